//! `wasi:random@0.3`.

use wasmtime::component::HasSelf;
use wasmtime::{Result, bail};

use self::wasi::random::{insecure, insecure_seed, random};
use super::{bytes, hash_seed, number};
use crate::runtime::guest::Guest;
use crate::services::Link;
use crate::services::io::MOST_BYTES_A_CALL;

wasmtime::component::bindgen!({
    path: "wit/wasi/random-0.3.wit",
    interfaces: "
        import wasi:random/random@0.3.0;
        import wasi:random/insecure@0.3.0;
        import wasi:random/insecure-seed@0.3.0;
    ",
    imports: { default: trappable },
});

const RANDOM: &str = "wasi:random/random@0.3";
const INSECURE: &str = "wasi:random/insecure@0.3";
const INSECURE_SEED: &str = "wasi:random/insecure-seed@0.3";

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    let add = match link.interface() {
        RANDOM => random::add_to_linker_instance::<_, HasSelf<Guest>>,
        INSECURE => insecure::add_to_linker_instance::<_, HasSelf<Guest>>,
        INSECURE_SEED => insecure_seed::add_to_linker_instance::<_, HasSelf<Guest>>,
        other => bail!("`{other}` is not part of wasi:random"),
    };
    add(link.linker(), |guest| guest)
}

fn at_most(guest: &Guest, interface: &str, length: u64) -> Result<Vec<u8>> {
    bytes(guest, interface, length.min(MOST_BYTES_A_CALL as u64))
}

impl random::Host for Guest {
    fn get_random_bytes(&mut self, length: u64) -> Result<Vec<u8>> {
        at_most(self, RANDOM, length)
    }

    fn get_random_u64(&mut self) -> Result<u64> {
        number(self, RANDOM)
    }
}

impl insecure::Host for Guest {
    fn get_insecure_random_bytes(&mut self, length: u64) -> Result<Vec<u8>> {
        at_most(self, INSECURE, length)
    }

    fn get_insecure_random_u64(&mut self) -> Result<u64> {
        number(self, INSECURE)
    }
}

impl insecure_seed::Host for Guest {
    fn get_insecure_seed(&mut self) -> Result<(u64, u64)> {
        hash_seed(self, INSECURE_SEED)
    }
}
