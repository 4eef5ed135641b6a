//! Waits for an instant on a clock.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::clock::Clock;
use crate::runtime::handle::Alarm;
use crate::services::io::Ready;

/// Guests wait for this, or for a duration that reaches it, to wait forever.
const NEVER: u64 = u64::MAX;

pub(super) struct Timer {
    clock: Arc<Clock>,
    instant: u64,
    sleepers: Mutex<SmallVec<[Sleeper; 1]>>,
}

/// A task that waits for the timer. An alarm wakes only one, so each has its own.
struct Sleeper {
    waker: Waker,
    alarm: Alarm,
    set_for: Option<Duration>,
    /// Its place among those that a jump wakes.
    slot: Option<usize>,
}

impl Timer {
    pub fn at(clock: Arc<Clock>, instant: u64) -> Arc<Timer> {
        Arc::new(Timer { clock, instant, sleepers: Mutex::default() })
    }

    pub fn after(clock: Arc<Clock>, nanoseconds: u64) -> Arc<Timer> {
        let instant = clock.monotonic().saturating_add(nanoseconds);
        Timer::at(clock, instant)
    }

    pub fn time_left(&self) -> Duration {
        Duration::from_nanos(self.instant.saturating_sub(self.clock.monotonic()))
    }

    fn wake_when_due(&self, waker: &Waker) {
        let mut sleepers = self.sleepers.lock();
        let index = sleepers.iter().position(|sleeper| sleeper.waker.will_wake(waker)).unwrap_or_else(|| {
            let slot = self.clock.jumps.as_ref().map(|jumps| jumps.sleepers.lock().insert(waker.clone()));
            sleepers.push(Sleeper { waker: waker.clone(), alarm: self.clock.runtime.alarm(), set_for: None, slot });
            sleepers.len() - 1
        });
        // Read after the slot is taken, so that no jump goes unseen.
        let due = self.clock.run_time_of(self.instant);
        if sleepers[index].set_for.replace(due) != Some(due) {
            sleepers[index].alarm.set(due, waker);
        }
    }
}

impl Ready for Timer {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        if self.clock.monotonic() >= self.instant {
            return Poll::Ready(());
        }
        if self.instant != NEVER && !cx.waker().will_wake(Waker::noop()) {
            self.wake_when_due(cx.waker());
        }
        Poll::Pending
    }

    fn describe(&self) -> String {
        match self.instant {
            NEVER => "a timer that is never due".to_owned(),
            _ => format!("a timer that is due in {}", humantime::format_duration(self.time_left())),
        }
    }

    fn skippable(&self) -> Option<Duration> {
        self.clock.jumps.as_ref().map(|_| self.time_left())
    }

    fn skip(&self) {
        if self.instant != NEVER {
            self.clock.jump_to(self.instant);
        }
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        let Some(jumps) = &self.clock.jumps else { return };
        for slot in self.sleepers.get_mut().iter().filter_map(|sleeper| sleeper.slot) {
            jumps.sleepers.lock().remove(slot);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;

    use super::super::clock::Kind;
    use super::*;
    use crate::runtime::handle::Runtime;
    use crate::sim::executor::Executor;

    const DAY: u64 = 86_400 * 1_000_000_000;

    async fn wait(timer: Arc<Timer>) {
        poll_fn(|cx| timer.poll_ready(cx)).await
    }

    #[test]
    fn a_timer_wakes_every_task_that_waits_for_it() {
        let executor = Executor::new(0, Duration::ZERO);
        let timer = Timer::after(Arc::new(Clock::new(Kind::System, Runtime::Simulated(executor.clone()), None)), DAY);
        let tasks = [executor.spawn(wait(timer.clone())), executor.spawn(wait(timer))];
        while executor.step() || executor.advance(Duration::MAX) {}
        assert!(tasks.iter().all(|task| task.is_finished()));
        assert_eq!(executor.now(), Duration::from_nanos(DAY));
    }

    #[tokio::test]
    async fn a_jump_wakes_the_others_on_a_shared_clock() {
        let runtime = Runtime::real(tokio::runtime::Handle::current());
        let clock = Arc::new(Clock::new(Kind::Null, runtime.clone(), None));
        let other = runtime.spawn(wait(Timer::after(clock.clone(), DAY)));
        tokio::task::yield_now().await;
        Timer::after(clock.clone(), 2 * DAY).skip();
        assert_eq!(runtime.timeout(Duration::from_secs(60), other).await, Some(()));
        assert!(clock.jumps.as_ref().unwrap().sleepers.lock().is_empty());
    }

    #[tokio::test]
    async fn a_clock_jumps_neither_back_nor_to_the_end_of_time() {
        let clock = Arc::new(Clock::new(Kind::Null, Runtime::real(tokio::runtime::Handle::current()), None));
        for instant in [2 * DAY, DAY, NEVER] {
            Timer::at(clock.clone(), instant).skip();
            assert_eq!(clock.monotonic() / DAY, 2);
        }
    }
}
