//! One provider's time, as an offset from the run's.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::Waker;
use std::time::Duration;

use parking_lot::Mutex;
use slab::Slab;

use crate::runtime::handle::Runtime;

/// The monotonic clock's first reading. Go's runtime aborts if it reads zero.
const FIRST_INSTANT: u64 = 1_000_000_000;

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    System,
    Virtual { skew: i64 },
    Null,
}

pub(crate) struct Clock {
    pub runtime: Runtime,
    /// The run's time when this clock started.
    began: Duration,
    /// The wall time when this clock started. Without one, the wall time is the run's.
    origin: Option<Duration>,
    skew: i64,
    /// Only a virtual clock in a real run jumps by itself. A simulation jumps for everybody.
    pub(super) jumps: Option<Jumps>,
}

#[derive(Default)]
pub(super) struct Jumps {
    nanoseconds: AtomicU64,
    /// The tasks whose alarms a jump makes late.
    pub sleepers: Mutex<Slab<Waker>>,
}

impl Clock {
    pub fn new(kind: Kind, runtime: Runtime, start_time: Option<Duration>) -> Clock {
        let simulated = runtime.is_simulated();
        let origin = match kind {
            Kind::System | Kind::Virtual { .. } if simulated => None,
            Kind::System => start_time,
            Kind::Virtual { .. } | Kind::Null => Some(start_time.unwrap_or_default()),
        };
        let jumps = (!simulated && !matches!(kind, Kind::System)).then(Jumps::default);
        let began = if jumps.is_some() { runtime.now() } else { Duration::ZERO };
        let skew = if let Kind::Virtual { skew } = kind { skew } else { 0 };
        Clock { runtime, began, origin, skew, jumps }
    }

    fn jumped(&self) -> u64 {
        self.jumps.as_ref().map_or(0, |jumps| jumps.nanoseconds.load(Relaxed))
    }

    fn elapsed(&self) -> u64 {
        u64::try_from(self.runtime.now().saturating_sub(self.began).as_nanos()).unwrap_or(u64::MAX)
    }

    /// In nanoseconds.
    pub fn monotonic(&self) -> u64 {
        self.elapsed().saturating_add(self.jumped()).saturating_add(FIRST_INSTANT)
    }

    /// Nanoseconds since the Unix epoch.
    pub fn wall(&self) -> i128 {
        let time = match self.origin {
            Some(origin) => origin.saturating_add(Duration::from_nanos(self.monotonic() - FIRST_INSTANT)),
            None => self.runtime.wall_time(),
        };
        time.as_nanos() as i128 + i128::from(self.skew)
    }

    /// The run's time at which this clock reads `instant`, unless it jumps before.
    pub fn run_time_of(&self, instant: u64) -> Duration {
        self.began + Duration::from_nanos(instant.saturating_sub(FIRST_INSTANT).saturating_sub(self.jumped()))
    }

    /// Moves a clock that jumps forward to `instant`. It never goes back.
    pub fn jump_to(&self, instant: u64) {
        let Some(jumps) = &self.jumps else { return };
        let needed = instant.saturating_sub(FIRST_INSTANT).saturating_sub(self.elapsed());
        if jumps.nanoseconds.fetch_max(needed, Relaxed) < needed {
            jumps.sleepers.lock().iter().for_each(|(_, waker)| waker.wake_by_ref());
        }
    }
}
