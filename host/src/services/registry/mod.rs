//! `envhost:registry`: values that programs publish for each other by name.

pub(super) mod entries;
mod redis;

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use parking_lot::Mutex;
use wasmtime::Result;
use wasmtime::component::HasSelf;

use self::entries::Entries;
use self::envhost::registry::registry;
use self::redis::Hash;
use super::keyvalue::redis::Server;
use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::runtime::guest::Guest;
use crate::runtime::limits::{Budget, Limit};

wasmtime::component::bindgen!({
    path: "wit/envhost/registry.wit",
    interfaces: "import envhost:registry/registry@0.1.0;",
    imports: { default: async | trappable },
});

pub(super) enum Published {
    Memory(Mutex<Entries<String>>),
    Redis(Box<Hash>),
}

/// A hash on a Redis server.
pub(super) struct Place {
    server: Server,
    key: String,
}

/// The one connection, or in a simulation the one stand-in, that a run has for each server and key.
#[derive(Default)]
struct Places(Mutex<BTreeMap<(String, String), Arc<Published>>>);

pub(super) struct Registry;

impl Service for Registry {
    type Settings = Option<Place>;
    type Provider = Arc<Published>;

    fn about(&self) -> About {
        About::new("envhost:registry", &[include_str!("../../../wit/envhost/registry.wit")], &["builtin", "redis"])
            .default_provider("builtin")
            .shared_by_default()
    }

    fn configure(&self, provider: &str, options: &mut Options<'_>) -> Option<Place> {
        if provider != "redis" {
            return None;
        }
        options.require("url");
        let key = options.string("key").unwrap_or_else(|| "envhost:registry".to_owned());
        options.parse("url", Server::parse).map(|server| Place { server, key })
    }

    fn create(&self, place: &Option<Place>, context: &Context<'_>) -> anyhow::Result<Arc<Published>> {
        let in_memory = || Published::Memory(Mutex::new(Entries::new(Limit::Registry)));
        let Some(Place { server, key }) = place else { return Ok(Arc::new(in_memory())) };
        let places = context.world.states.get_or(Places::default);
        let (identity, published) = match context.is_simulated() {
            true => (&server.name, in_memory()),
            false => (&server.url, Published::Redis(Box::new(Hash::new(server, key)))),
        };
        Ok(places.0.lock().entry((identity.clone(), key.clone())).or_insert_with(|| Arc::new(published)).clone())
    }

    fn link(&self, link: Link<'_, '_>) -> Result<()> {
        registry::add_to_linker_instance::<_, HasSelf<Guest>>(link.linker(), |guest| guest)
    }
}

async fn published(guest: &mut Guest) -> Result<(&Published, &Arc<Budget>)> {
    guest.pace().await;
    Ok((guest.provider::<Arc<Published>>("envhost:registry/registry@0.1")?, &guest.member.budget))
}

impl registry::Host for Guest {
    async fn register(&mut self, name: String, value: String) -> Result<Option<String>> {
        match published(self).await? {
            (Published::Memory(entries), budget) => Ok(entries.lock().insert(name, value, budget)?),
            (Published::Redis(hash), budget) => hash.replace(&name, Some(&value), budget).await,
        }
    }

    async fn lookup(&mut self, name: String) -> Result<Option<String>> {
        match published(self).await?.0 {
            Published::Memory(entries) => Ok(entries.lock().get(&name).cloned()),
            Published::Redis(hash) => hash.get(&name).await,
        }
    }

    async fn list(&mut self, prefix: String) -> Result<Vec<String>> {
        match published(self).await? {
            (Published::Memory(entries), _) => {
                let entries = entries.lock();
                let from_prefix = entries.keys_from(Bound::Included(&prefix));
                Ok(from_prefix.take_while(|name| name.starts_with(&prefix)).cloned().collect())
            }
            (Published::Redis(hash), budget) => hash.list(&prefix, budget).await,
        }
    }

    async fn remove(&mut self, name: String) -> Result<Option<String>> {
        match published(self).await? {
            (Published::Memory(entries), _) => Ok(entries.lock().remove(&name)),
            (Published::Redis(hash), budget) => hash.replace(&name, None, budget).await,
        }
    }
}
