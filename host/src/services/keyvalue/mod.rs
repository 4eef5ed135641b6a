//! `wasi:keyvalue`, in memory, in a SQLite file or on a Redis server.

mod bucket;
mod common;
mod draft;
mod draft2;
mod memory;
pub(super) mod redis;
mod sqlite;
mod store;

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use self::bucket::Provider;
use self::memory::Memory;
use self::redis::{Redis, Server};
use self::sqlite::Sqlite;
use self::store::Store;
use super::{About, Context, Link, Service};
use crate::manifest::options::Options;

const WIT: &[&str] = &[
    include_str!("../../../wit/wasi/keyvalue-0.2.0-draft.wit"),
    include_str!("../../../wit/wasi/keyvalue-0.2.0-draft2.wit"),
];

pub(super) enum Place {
    Memory,
    File(PathBuf),
    Server(Box<Server>),
}

/// The one connection, or in a simulation the one stand-in, that a run has for each file or URL.
#[derive(Default)]
struct Stores(Mutex<BTreeMap<String, Arc<dyn Store>>>);

pub(super) struct KeyValue;

impl Service for KeyValue {
    type Settings = Place;
    type Provider = Provider;

    fn about(&self) -> About {
        About::new("wasi:keyvalue", WIT, &["memory", "sqlite", "redis"]).default_provider("memory")
    }

    fn configure(&self, provider: &str, options: &mut Options<'_>) -> Place {
        let place = match provider {
            "sqlite" => {
                options.require("path");
                options.path("path").map(Place::File)
            }
            "redis" => {
                options.require("url");
                options.parse("url", Server::parse).map(|server| Place::Server(Box::new(server)))
            }
            _ => None,
        };
        // A mistake in the keys is already reported, and then nothing runs.
        place.unwrap_or(Place::Memory)
    }

    fn create(&self, place: &Place, context: &Context<'_>) -> anyhow::Result<Provider> {
        let stores = context.world.states.get_or(Stores::default);
        let store_of = |identity: String, real: &dyn Fn() -> Arc<dyn Store>| {
            let make = || if context.is_simulated() { Arc::new(Memory::new()) } else { real() };
            stores.0.lock().entry(identity).or_insert_with(make).clone()
        };
        Ok(Provider::new(match place {
            Place::Memory => Arc::new(Memory::new()),
            Place::File(path) => {
                let absolute = std::path::absolute(path)?;
                let runtime = &context.world.runtime;
                store_of(identity_of(&absolute), &|| Arc::new(Sqlite::new(path, &absolute, runtime.clone())))
            }
            Place::Server(server) => {
                // A real connection belongs to its credentials too.
                let identity = if context.is_simulated() { &server.name } else { &server.url };
                store_of(identity.clone(), &|| Arc::new(Redis::new(server)))
            }
        }))
    }

    fn link(&self, link: Link<'_, '_>) -> wasmtime::Result<()> {
        if link.interface().ends_with("-draft") { draft::link(link) } else { draft2::link(link) }
    }
}

/// The same for each spelling of a path, whether or not the file exists yet.
fn identity_of(absolute: &Path) -> String {
    let mut resolved = PathBuf::new();
    for component in absolute.components() {
        match component {
            Component::ParentDir => drop(resolved.pop()),
            other => resolved.push(other),
        }
        resolved = resolved.canonicalize().unwrap_or(resolved);
    }
    resolved.display().to_string()
}
