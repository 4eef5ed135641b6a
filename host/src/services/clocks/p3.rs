//! `wasi:clocks@0.3`.

use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use wasmtime::component::{Accessor, HasSelf};
use wasmtime::{Result, bail};

use self::wasi::clocks::system_clock::{self, Instant};
use self::wasi::clocks::{monotonic_clock, types};
use super::clock::Clock;
use super::timer::Timer;
use super::{RESOLUTION, monotonic_time, wall_time};
use crate::runtime::guest::Guest;
use crate::services::Link;
use crate::services::cli::streams::Wait;

wasmtime::component::bindgen!({
    path: "wit/wasi/clocks-0.3.wit",
    interfaces: "
        import wasi:clocks/monotonic-clock@0.3.0;
        import wasi:clocks/system-clock@0.3.0;
    ",
    imports: {
        "wasi:clocks/monotonic-clock.now": async | trappable,
        "wasi:clocks/system-clock.now": async | trappable,
        default: trappable,
    },
});

const MONOTONIC: &str = "wasi:clocks/monotonic-clock@0.3";
const SYSTEM: &str = "wasi:clocks/system-clock@0.3";

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    let add = match link.interface() {
        "wasi:clocks/types@0.3" => types::add_to_linker_instance::<_, HasSelf<Guest>>,
        MONOTONIC => monotonic_clock::add_to_linker_instance::<_, HasSelf<Guest>>,
        SYSTEM => system_clock::add_to_linker_instance::<_, HasSelf<Guest>>,
        other => bail!("`{other}` is not part of wasi:clocks"),
    };
    add(link.linker(), |guest| guest)
}

impl types::Host for Guest {}

impl monotonic_clock::Host for Guest {
    async fn now(&mut self) -> Result<u64> {
        monotonic_time(self, MONOTONIC).await
    }

    fn get_resolution(&mut self) -> Result<u64> {
        Ok(RESOLUTION.into())
    }
}

/// Counts a guest's waits, at one simulated instant, that were over before they began.
#[derive(Default)]
struct Spin {
    instant: Duration,
    waits: u32,
}

impl Spin {
    /// A few must end at once, as on a real clock. More are a loop, which must not hold the simulation still.
    const FREE_WAITS: u32 = 64;
    const PAUSE: Duration = Duration::from_micros(1);

    /// Counts one, and returns whether it pauses.
    fn count(&mut self, now: Duration) -> bool {
        // The loop goes on after a pause of its own.
        let is_same_loop = now == self.instant || self.waits > Spin::FREE_WAITS && now == self.instant + Spin::PAUSE;
        *self = Spin { instant: now, waits: if is_same_loop { self.waits.saturating_add(1) } else { 1 } };
        self.waits > Spin::FREE_WAITS
    }
}

/// The engine does not say what else the guest waits for, so no clock jumps here.
async fn wait(store: &Accessor<Guest, HasSelf<Guest>>, timer: impl FnOnce(Arc<Clock>) -> Arc<Timer>) -> Result<()> {
    let (member, clock) = store.with(|mut store| (store.get().member.clone(), store.get().share_provider(MONOTONIC)));
    let timer = timer(clock?);
    let runtime = &member.world.runtime;
    let pauses = || store.with(|mut store| store.get().local(|_| Spin::default()).count(runtime.now()));
    if runtime.is_simulated() && timer.time_left().is_zero() && pauses() {
        runtime.sleep(Spin::PAUSE).await;
    }
    let mut wait = Wait::new(member, timer);
    poll_fn(|cx| wait.poll(cx)).await;
    Ok(())
}

impl monotonic_clock::HostWithStore<Guest> for HasSelf<Guest> {
    async fn wait_until(store: &Accessor<Guest, Self>, when: u64) -> Result<()> {
        wait(store, |clock| Timer::at(clock, when)).await
    }

    async fn wait_for(store: &Accessor<Guest, Self>, nanoseconds: u64) -> Result<()> {
        wait(store, |clock| Timer::after(clock, nanoseconds)).await
    }
}

impl system_clock::Host for Guest {
    async fn now(&mut self) -> Result<Instant> {
        wall_time(self, SYSTEM).await.map(|(seconds, nanoseconds)| Instant { seconds, nanoseconds })
    }

    fn get_resolution(&mut self) -> Result<u64> {
        Ok(RESOLUTION.into())
    }
}
