//! `wasi:random@0.2`.

use wasmtime::component::HasSelf;
use wasmtime::{Result, bail, ensure};

use self::wasi::random::{insecure, insecure_seed, random};
use super::{bytes, hash_seed, number};
use crate::runtime::guest::Guest;
use crate::runtime::limits::Limit;
use crate::services::Link;

wasmtime::component::bindgen!({
    path: "wit/wasi/random-0.2.wit",
    interfaces: "
        import wasi:random/random@0.2.12;
        import wasi:random/insecure@0.2.12;
        import wasi:random/insecure-seed@0.2.12;
    ",
    imports: { default: trappable },
});

const RANDOM: &str = "wasi:random/random@0.2";
const INSECURE: &str = "wasi:random/insecure@0.2";
const INSECURE_SEED: &str = "wasi:random/insecure-seed@0.2";

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    let add = match link.interface() {
        RANDOM => random::add_to_linker_instance::<_, HasSelf<Guest>>,
        INSECURE => insecure::add_to_linker_instance::<_, HasSelf<Guest>>,
        INSECURE_SEED => insecure_seed::add_to_linker_instance::<_, HasSelf<Guest>>,
        other => bail!("`{other}` is not part of wasi:random"),
    };
    add(link.linker(), |guest| guest)
}

/// This version allows no short answer, so too long a request can only trap.
fn exactly(guest: &Guest, interface: &str, length: u64) -> Result<Vec<u8>> {
    const MOST_MIB: u64 = 64;
    ensure!(
        length <= MOST_MIB << 20,
        "{length} random bytes were asked for, and one call gives at most {MOST_MIB} MiB"
    );
    let budget = &guest.member.budget;
    if length > budget.limits.get(Limit::Memory) {
        return Err(budget.refuse(Limit::Memory).into());
    }
    bytes(guest, interface, length)
}

impl random::Host for Guest {
    fn get_random_bytes(&mut self, length: u64) -> Result<Vec<u8>> {
        exactly(self, RANDOM, length)
    }

    fn get_random_u64(&mut self) -> Result<u64> {
        number(self, RANDOM)
    }
}

impl insecure::Host for Guest {
    fn get_insecure_random_bytes(&mut self, length: u64) -> Result<Vec<u8>> {
        exactly(self, INSECURE, length)
    }

    fn get_insecure_random_u64(&mut self) -> Result<u64> {
        number(self, INSECURE)
    }
}

impl insecure_seed::Host for Guest {
    fn insecure_seed(&mut self) -> Result<(u64, u64)> {
        hash_seed(self, INSECURE_SEED)
    }
}
