//! Lets several tasks wait for something that remembers only one.

use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use parking_lot::Mutex;

use crate::services::io::Waiters;

/// Tokio's sockets and hyper's bodies wake only the last task that polled them. Through this they wake all.
#[derive(Default)]
pub(crate) struct Fanout(Arc<Tasks>);

#[derive(Default)]
struct Tasks(Mutex<Waiters>);

impl Wake for Tasks {
    fn wake(self: Arc<Self>) {
        let mut waiters = std::mem::take(&mut *self.0.lock());
        waiters.wake();
    }
}

impl Fanout {
    pub fn poll<T>(&self, cx: &Context<'_>, poll: impl FnOnce(&mut Context<'_>) -> Poll<T>) -> Poll<T> {
        self.0.0.lock().add(cx);
        poll(&mut Context::from_waker(&Waker::from(self.0.clone())))
    }

    pub fn wake(&self) {
        self.0.wake_by_ref();
    }
}

/// For a poll that only looks, and will not wait.
pub(crate) fn idle() -> Context<'static> {
    Context::from_waker(Waker::noop())
}
