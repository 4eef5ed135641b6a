//! `wasi:clocks`: the system's time, or a virtual one.

mod clock;
pub(crate) mod p2;
pub(crate) mod p3;
mod timer;

use std::sync::Arc;

use parking_lot::Mutex;
use wasmtime::Result;

use self::clock::{Clock, Kind};
use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::manifest::values::signed_nanoseconds;
use crate::runtime::guest::Guest;
use crate::runtime::world::Member;

const WIT: &[&str] =
    &[include_str!("../../../wit/wasi/clocks-0.2.wit"), include_str!("../../../wit/wasi/clocks-0.3.wit")];

const NANOSECONDS_A_SECOND: i128 = 1_000_000_000;
/// In nanoseconds, for every clock.
const RESOLUTION: u32 = 1;

pub(super) struct Clocks;

impl Service for Clocks {
    type Settings = Kind;
    type Provider = Clock;

    fn about(&self) -> About {
        About::new("wasi:clocks", WIT, &["system", "virtual", "null"]).default_provider("system")
    }

    fn configure(&self, provider: &str, options: &mut Options<'_>) -> Kind {
        match provider {
            "system" => Kind::System,
            "virtual" => Kind::Virtual { skew: options.parse("skew", signed_nanoseconds).unwrap_or(0) },
            _ => Kind::Null,
        }
    }

    fn create(&self, kind: &Kind, context: &Context<'_>) -> anyhow::Result<Clock> {
        Ok(Clock::new(*kind, context.world.runtime.clone(), context.world.description.scenario.start_time))
    }

    fn link(&self, link: Link<'_, '_>) -> Result<()> {
        if link.interface().ends_with("@0.2") { p2::link(link) } else { p3::link(link) }
    }
}

/// The nanoseconds by which faults have moved one member's wall clock.
#[derive(Default)]
struct FaultSkew(Mutex<i128>);

/// Moves the clock back when it is dropped.
#[must_use]
pub(crate) struct Skewed {
    total: Arc<FaultSkew>,
    by: i128,
}

/// Moves `member`'s wall clock while the guard lives. Skews that overlap add up.
pub(crate) fn skew(member: &Member, nanoseconds: i64) -> Skewed {
    let skewed = Skewed { total: member.states.get_or(FaultSkew::default), by: nanoseconds.into() };
    *skewed.total.0.lock() += skewed.by;
    skewed
}

impl Drop for Skewed {
    fn drop(&mut self) {
        *self.total.0.lock() -= self.by;
    }
}

async fn monotonic_time(guest: &mut Guest, interface: &str) -> Result<u64> {
    guest.pace().await;
    Ok(guest.provider::<Clock>(interface)?.monotonic())
}

/// Signed seconds since the Unix epoch, and the nanoseconds after that second.
async fn wall_time(guest: &mut Guest, interface: &str) -> Result<(i64, u32)> {
    guest.pace().await;
    let skew = *guest.local(|member| member.states.get_or(FaultSkew::default)).0.lock();
    let time = guest.provider::<Clock>(interface)?.wall() + skew;
    let seconds = i64::try_from(time.div_euclid(NANOSECONDS_A_SECOND)).unwrap_or(i64::MAX);
    Ok((seconds, time.rem_euclid(NANOSECONDS_A_SECOND) as u32))
}
