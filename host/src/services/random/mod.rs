//! `wasi:random`: the system's randomness, or a stream from a seed.

mod p2;
mod p3;

use std::collections::BTreeMap;

use parking_lot::Mutex;
use rand::Rng;
use wasmtime::Result;

use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::runtime::guest::Guest;
use crate::runtime::handle::{Random, derive_random};

const WIT: &[&str] =
    &[include_str!("../../../wit/wasi/random-0.2.wit"), include_str!("../../../wit/wasi/random-0.3.wit")];

pub(super) enum Kind {
    System,
    Seeded(i64),
    Null,
}

pub(super) enum Source {
    System,
    Seeded(Box<Mutex<Random>>),
}

/// How many sources each owner has. One that binds interfaces apart must not get the same stream twice.
#[derive(Default)]
struct SourcesMade(Mutex<BTreeMap<String, u64>>);

/// What `insecure-seed` gives a store, each time that it asks.
struct HashSeed(u64, u64);

pub(super) struct Randomness;

impl Service for Randomness {
    type Settings = Kind;
    type Provider = Source;

    fn about(&self) -> About {
        About::new("wasi:random", WIT, &["system", "seeded", "null"]).default_provider("system")
    }

    fn configure(&self, provider: &str, options: &mut Options<'_>) -> Kind {
        match provider {
            "system" => Kind::System,
            "seeded" => Kind::Seeded(options.integer("seed").unwrap_or(0)),
            _ => Kind::Null,
        }
    }

    fn create(&self, kind: &Kind, context: &Context<'_>) -> anyhow::Result<Source> {
        let seed = match kind {
            Kind::System if !context.is_simulated() => return Ok(Source::System),
            Kind::System | Kind::Null => 0,
            Kind::Seeded(seed) => *seed,
        };
        let made = context.world.states.get_or(SourcesMade::default);
        let serial = *made.0.lock().entry(context.owner.to_owned()).and_modify(|count| *count += 1).or_default();
        let purpose = format!("wasi:random {seed} {serial} {}", context.owner);
        let stream = match kind {
            Kind::System | Kind::Seeded(_) if context.is_simulated() => context.world.runtime.random(&purpose),
            _ => derive_random(&[], &purpose),
        };
        Ok(Source::Seeded(Box::new(Mutex::new(stream))))
    }

    fn link(&self, link: Link<'_, '_>) -> Result<()> {
        if link.interface().ends_with("@0.2") { p2::link(link) } else { p3::link(link) }
    }
}

fn fill(guest: &Guest, interface: &str, bytes: &mut [u8]) -> Result<()> {
    match guest.provider(interface)? {
        Source::System => rand::rng().fill_bytes(bytes),
        Source::Seeded(stream) => stream.lock().fill_bytes(bytes),
    }
    Ok(())
}

/// The caller has bounded `length`.
fn bytes(guest: &Guest, interface: &str, length: u64) -> Result<Vec<u8>> {
    let mut bytes = vec![0; length as usize];
    fill(guest, interface, &mut bytes).map(|()| bytes)
}

fn number(guest: &Guest, interface: &str) -> Result<u64> {
    let mut bytes = [0; 8];
    fill(guest, interface, &mut bytes).map(|()| u64::from_le_bytes(bytes))
}

fn hash_seed(guest: &mut Guest, interface: &str) -> Result<(u64, u64)> {
    let drawn = HashSeed(number(guest, interface)?, number(guest, interface)?);
    let HashSeed(low, high) = *guest.local(|_| drawn);
    Ok((low, high))
}
