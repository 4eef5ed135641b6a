//! `envhost:registry`: values that programs publish for each other by name.

pub(super) mod entries;

use std::ops::Bound;

use parking_lot::Mutex;
use wasmtime::Result;
use wasmtime::component::HasSelf;

use self::entries::Entries;
use self::envhost::registry::registry;
use super::{About, Catalog, Context, Link, Service};
use crate::manifest::options::Options;
use crate::runtime::guest::Guest;
use crate::runtime::limits::Limit;

wasmtime::component::bindgen!({
    path: "wit/envhost/registry.wit",
    interfaces: "import envhost:registry/registry@0.1.0;",
    imports: { default: async | trappable },
});

type Published = Mutex<Entries<String>>;

pub(super) fn register(catalog: &mut Catalog) {
    catalog.add(Registry);
}

struct Registry;

impl Service for Registry {
    type Settings = ();
    type Provider = Published;

    fn about(&self) -> About {
        About::new("envhost:registry", &[include_str!("../../../wit/envhost/registry.wit")], &["builtin"])
            .default_provider("builtin")
            .shared_by_default()
    }

    fn configure(&self, _: &str, _: &mut Options<'_>) {}

    fn create(&self, _: &(), _: &Context<'_>) -> anyhow::Result<Published> {
        Ok(Mutex::new(Entries::new(Limit::Registry)))
    }

    fn link(&self, link: Link<'_, '_>) -> Result<()> {
        registry::add_to_linker_instance::<_, HasSelf<Guest>>(link.linker(), |guest| guest)
    }
}

fn published(guest: &Guest) -> Result<&Published> {
    guest.provider("envhost:registry/registry@0.1")
}

impl registry::Host for Guest {
    async fn register(&mut self, name: String, value: String) -> Result<Option<String>> {
        self.pace().await;
        Ok(published(self)?.lock().insert(name, value, &self.member.budget)?)
    }

    async fn lookup(&mut self, name: String) -> Result<Option<String>> {
        self.pace().await;
        Ok(published(self)?.lock().get(&name).cloned())
    }

    async fn list(&mut self, prefix: String) -> Result<Vec<String>> {
        self.pace().await;
        let entries = published(self)?.lock();
        Ok(entries.keys_from(Bound::Included(&prefix)).take_while(|name| name.starts_with(&prefix)).cloned().collect())
    }

    async fn remove(&mut self, name: String) -> Result<Option<String>> {
        self.pace().await;
        Ok(published(self)?.lock().remove(&name))
    }
}
