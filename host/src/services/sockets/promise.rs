//! Work that goes on while its guest does something else.

use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;

use crate::net::idle;
use crate::runtime::handle::{Runtime, Task};
use crate::services::io::Waiters;

/// A value to come, which several tasks may wait for. Dropping it cancels the work.
pub(crate) struct Promise<T> {
    outcome: Arc<Mutex<(Option<T>, Waiters)>>,
    _task: Option<Task<()>>,
}

impl<T: Send + 'static> Promise<T> {
    /// Work that is done at its first poll gets no task.
    pub fn start(runtime: &Runtime, work: impl Future<Output = T> + Send + 'static) -> Promise<T> {
        let outcome = Arc::new(Mutex::new((None, Waiters::default())));
        let shared = outcome.clone();
        let mut work = Box::pin(async move {
            let value = work.await;
            let (slot, waiters) = &mut *shared.lock();
            *slot = Some(value);
            waiters.wake();
        });
        let is_pending = work.as_mut().poll(&mut idle()).is_pending();
        Promise { outcome, _task: is_pending.then(|| runtime.spawn(work)) }
    }

    pub fn poll<U>(&self, cx: &Context<'_>, read: impl FnOnce(&mut T) -> U) -> Poll<U> {
        match &mut *self.outcome.lock() {
            (Some(value), _) => Poll::Ready(read(value)),
            (None, waiters) => {
                waiters.add(cx);
                Poll::Pending
            }
        }
    }

    pub fn peek<U>(&self, read: impl FnOnce(&mut T) -> U) -> Option<U> {
        self.outcome.lock().0.as_mut().map(read)
    }
}
