//! `envhost:ids`: identifiers that are unique over a run.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use rand::RngExt;
use wasmtime::Result;
use wasmtime::component::HasSelf;

use self::envhost::ids::ids;
use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::runtime::guest::Guest;
use crate::runtime::handle::Random;

wasmtime::component::bindgen!({
    path: "wit/envhost/ids.wit",
    interfaces: "import envhost:ids/ids@0.1.0;",
    imports: { default: trappable },
});

const INTERFACE: &str = "envhost:ids/ids@0.1";

/// There is one for the whole run, however the service is bound.
pub(super) struct Issuer {
    next: AtomicU64,
    random: Mutex<Random>,
}

impl Issuer {
    fn new(mut random: Random) -> Issuer {
        // A drawn start keeps runs from repeating each other's numbers, and a low one keeps them exact in JSON.
        Issuer { next: AtomicU64::new(random.random_range(1..1 << 52)), random: Mutex::new(random) }
    }
}

/// Sets the version and the variant as RFC 9562 lays them out, and keeps the other bits.
fn uuid_v4(bits: u128) -> String {
    let bits = (bits & !(0xf << 76) & !(0b11 << 62)) | (4 << 76) | (0b10 << 62);
    let hex = format!("{bits:032x}");
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
}

pub(super) struct Ids;

impl Service for Ids {
    type Settings = ();
    type Provider = Arc<Issuer>;

    fn about(&self) -> About {
        About::new("envhost:ids", &[include_str!("../../../wit/envhost/ids.wit")], &["builtin"])
            .default_provider("builtin")
    }

    fn configure(&self, _: &str, _: &mut Options<'_>) {}

    fn create(&self, _: &(), context: &Context<'_>) -> anyhow::Result<Arc<Issuer>> {
        Ok(context.world.states.get_or(|| Issuer::new(context.world.runtime.random("ids"))))
    }

    fn link(&self, link: Link<'_, '_>) -> Result<()> {
        ids::add_to_linker_instance::<_, HasSelf<Guest>>(link.linker(), |guest| guest)
    }
}

impl ids::Host for Guest {
    fn next(&mut self) -> Result<u64> {
        Ok(self.provider::<Arc<Issuer>>(INTERFACE)?.next.fetch_add(1, Relaxed))
    }

    fn uuid(&mut self) -> Result<String> {
        Ok(uuid_v4(self.provider::<Arc<Issuer>>(INTERFACE)?.random.lock().random()))
    }
}

#[cfg(test)]
mod tests {
    use super::uuid_v4;

    #[test]
    fn a_uuid_fixes_only_its_version_and_variant() {
        assert_eq!(uuid_v4(0), "00000000-0000-4000-8000-000000000000");
        assert_eq!(uuid_v4(u128::MAX), "ffffffff-ffff-4fff-bfff-ffffffffffff");
    }
}
