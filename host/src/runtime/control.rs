//! The ways to stop a run, and to pause or crash one of its members.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::task::Poll;

use futures::FutureExt;
use futures::task::AtomicWaker;
use tokio::sync::Notify;

use crate::trace::debugger::ThreadName;

/// Asks runs to shut down in order. Any thread may raise it.
#[derive(Clone, Default)]
pub(crate) struct Interrupt(Arc<(AtomicBool, Notify)>);

impl Interrupt {
    pub fn raise(&self) {
        self.0.0.store(true, SeqCst);
        self.0.1.notify_waiters();
    }

    pub fn is_raised(&self) -> bool {
        self.0.0.load(SeqCst)
    }

    pub async fn raised(&self) {
        let notified = self.0.1.notified();
        if !self.is_raised() {
            notified.await;
        }
    }
}

/// Stands between a member and its executor. One task at a time runs under it.
#[derive(Default)]
pub(crate) struct Gate {
    pauses: AtomicU32,
    outages: AtomicU32,
    crashes: AtomicU32,
    is_gone: AtomicBool,
    waker: AtomicWaker,
    /// What a debugger calls the thread that runs under it.
    label: Option<Arc<str>>,
}

/// Ends a pause or an outage when it is dropped.
pub(crate) struct Hold<'a>(&'a AtomicU32, &'a AtomicWaker);

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
        self.1.wake();
    }
}

impl Gate {
    pub fn labelled(label: Option<Arc<str>>) -> Gate {
        Gate { label, ..Gate::default() }
    }

    pub fn pause(&self) -> Hold<'_> {
        self.pauses.fetch_add(1, SeqCst);
        Hold(&self.pauses, &self.waker)
    }

    pub fn is_paused(&self) -> bool {
        self.pauses.load(SeqCst) > 0
    }

    /// Whether a crash came before anything ran under it, and still holds.
    pub fn is_down(&self) -> bool {
        self.outages.load(SeqCst) > 0 || self.is_gone.load(SeqCst)
    }

    /// Cancels what runs under the gate. With `comes_back`, it starts again when the hold is dropped.
    pub fn crash(&self, comes_back: bool) -> Hold<'_> {
        self.is_gone.fetch_or(!comes_back, SeqCst);
        self.outages.fetch_add(1, SeqCst);
        self.crashes.fetch_add(1, SeqCst);
        self.waker.wake();
        Hold(&self.outages, &self.waker)
    }

    /// Runs `future` except while paused. `None` if a crash cancels it.
    pub fn run<T>(&self, mut future: impl Future<Output = T> + Unpin) -> impl Future<Output = Option<T>> {
        let crashes = self.crashes.load(SeqCst);
        let has_crashed = move || self.crashes.load(SeqCst) != crashes;
        poll_fn(move |cx| {
            if has_crashed() {
                return Poll::Ready(None);
            }
            let was_paused = self.is_paused();
            let _named = self.label.as_deref().map(ThreadName::set);
            if !was_paused && let Poll::Ready(value) = future.poll_unpin(cx) {
                return Poll::Ready((!has_crashed()).then_some(value));
            }
            // Most calls to a shared component never get this far, so they do not pay for the waker.
            self.waker.register(cx.waker());
            if has_crashed() || was_paused && !self.is_paused() {
                cx.waker().wake_by_ref();
            }
            Poll::Pending
        })
    }

    /// Waits out every outage. Returns false if a crash was for good, which it then forgets.
    pub async fn comes_back(&self) -> bool {
        poll_fn(|cx| {
            self.waker.register(cx.waker());
            if self.outages.load(SeqCst) == 0 { Poll::Ready(!self.is_gone.swap(false, SeqCst)) } else { Poll::Pending }
        })
        .await
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use super::*;

    #[test]
    fn what_ends_while_it_is_crashed_has_crashed() {
        let gate = Gate::default();
        assert_eq!(gate.run(pin!(async { 7 })).now_or_never(), Some(Some(7)));
        assert_eq!(gate.run(pin!(async { drop(gate.crash(true)) })).now_or_never(), Some(None));
    }
}
