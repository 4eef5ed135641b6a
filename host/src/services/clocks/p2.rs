//! `wasi:clocks@0.2`.

use wasmtime::component::{HasSelf, Resource};
use wasmtime::{Result, bail};

use self::wasi::clocks::monotonic_clock;
use self::wasi::clocks::wall_clock::{self, Datetime};
use super::timer::Timer;
use super::{RESOLUTION, monotonic_time, wall_time};
use crate::runtime::guest::Guest;
use crate::services::Link;
use crate::services::io::Pollable;

wasmtime::component::bindgen!({
    path: ["wit/wasi/io-0.2.wit", "wit/wasi/clocks-0.2.wit"],
    interfaces: "
        import wasi:clocks/monotonic-clock@0.2.12;
        import wasi:clocks/wall-clock@0.2.12;
    ",
    imports: {
        "wasi:clocks/monotonic-clock.now": async | trappable,
        "wasi:clocks/wall-clock.now": async | trappable,
        default: trappable,
    },
    with: { "wasi:io": crate::services::io::p2::wasi::io },
});

const MONOTONIC: &str = "wasi:clocks/monotonic-clock@0.2";
const WALL: &str = "wasi:clocks/wall-clock@0.2";

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    let add = match link.interface() {
        MONOTONIC => monotonic_clock::add_to_linker_instance::<_, HasSelf<Guest>>,
        WALL => wall_clock::add_to_linker_instance::<_, HasSelf<Guest>>,
        other => bail!("`{other}` is not part of wasi:clocks"),
    };
    add(link.linker(), |guest| guest)
}

impl monotonic_clock::Host for Guest {
    async fn now(&mut self) -> Result<u64> {
        monotonic_time(self, MONOTONIC).await
    }

    fn resolution(&mut self) -> Result<u64> {
        Ok(RESOLUTION.into())
    }

    fn subscribe_instant(&mut self, when: u64) -> Result<Resource<Pollable>> {
        let timer = Timer::at(self.share_provider(MONOTONIC)?, when);
        self.table.push(Pollable(timer))
    }

    fn subscribe_duration(&mut self, nanoseconds: u64) -> Result<Resource<Pollable>> {
        let timer = Timer::after(self.share_provider(MONOTONIC)?, nanoseconds);
        self.table.push(Pollable(timer))
    }
}

impl wall_clock::Host for Guest {
    async fn now(&mut self) -> Result<Datetime> {
        let (seconds, nanoseconds) = wall_time(self, WALL).await?;
        // This version cannot say a time before the epoch.
        let (seconds, nanoseconds) = u64::try_from(seconds).map_or((0, 0), |seconds| (seconds, nanoseconds));
        Ok(Datetime { seconds, nanoseconds })
    }

    fn resolution(&mut self) -> Result<Datetime> {
        Ok(Datetime { seconds: 0, nanoseconds: RESOLUTION })
    }
}
