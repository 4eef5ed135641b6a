//! Wakes waiting tasks, now or at a time that is already known.

use std::task::{Context, Poll, Waker};
use std::time::Duration;

use smallvec::SmallVec;

use crate::runtime::handle::{Alarm, Runtime};

pub(super) const NEVER: Duration = Duration::MAX;

#[derive(Default)]
pub(super) struct Signal(SmallVec<[Waiter; 1]>);

/// It stays after its alarm rings, so a task that waits again and again is registered once.
struct Waiter {
    waker: Waker,
    alarm: Alarm,
    due: Duration,
}

impl Signal {
    /// Ready once `due` has come. Until then `wake_at` may bring it forward.
    pub fn poll_until(&mut self, due: Duration, runtime: &Runtime, cx: &Context<'_>) -> Poll<()> {
        if due != NEVER && due <= runtime.now() {
            return Poll::Ready(());
        }
        self.wait(due, runtime, cx);
        Poll::Pending
    }

    pub fn wait(&mut self, due: Duration, runtime: &Runtime, cx: &Context<'_>) {
        let waker = cx.waker();
        if waker.will_wake(Waker::noop()) {
            return;
        }
        // `will_wake` may deny that a task is the same, and one that polls an idle socket would pile up here.
        let index = self.0.iter().position(|waiter| waiter.waker.data() == waker.data()).unwrap_or_else(|| {
            self.0.push(Waiter { waker: waker.clone(), alarm: runtime.alarm(), due: NEVER });
            self.0.len() - 1
        });
        let waiter = &mut self.0[index];
        if due != waiter.due && due != NEVER {
            waiter.alarm.set(due, waker);
        }
        waiter.due = due;
    }

    pub fn wake(&mut self) {
        while let Some(waiter) = self.0.pop() {
            waiter.waker.wake();
        }
    }

    pub fn wake_at(&mut self, due: Duration, now: Duration) {
        self.0.retain(|waiter| {
            if due.min(waiter.due) <= now {
                waiter.waker.wake_by_ref();
                return false;
            }
            if due < waiter.due {
                waiter.alarm.set(due, &waiter.waker);
                waiter.due = due;
            }
            true
        });
    }
}
