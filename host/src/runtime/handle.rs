//! The one source of time, tasks and randomness. A simulation swaps it, and nothing else.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant, SystemTime};

use futures::FutureExt;
use rand::SeedableRng;

use crate::sim::executor::Executor;
use crate::sim::timers::TimerId;

pub(crate) type Random = rand_chacha::ChaCha8Rng;

#[derive(Clone)]
pub(crate) enum Runtime {
    Real(Arc<Real>),
    Simulated(Arc<Executor>),
}

pub(crate) struct Real {
    tokio: tokio::runtime::Handle,
    started: Instant,
    seed: [u8; 32],
}

impl Runtime {
    pub fn real(tokio: tokio::runtime::Handle) -> Runtime {
        Runtime::Real(Arc::new(Real { tokio, started: Instant::now(), seed: rand::random() }))
    }

    pub fn is_simulated(&self) -> bool {
        matches!(self, Runtime::Simulated(_))
    }

    /// Time since the run began.
    pub fn now(&self) -> Duration {
        match self {
            Runtime::Real(real) => real.started.elapsed(),
            Runtime::Simulated(executor) => executor.now(),
        }
    }

    /// Time since the Unix epoch.
    pub fn wall_time(&self) -> Duration {
        match self {
            Runtime::Real(_) => SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
            Runtime::Simulated(executor) => executor.start_time.saturating_add(executor.now()),
        }
    }

    /// A stream of randomness for one purpose. Streams are independent, so a new
    /// user of randomness does not change what the others draw.
    pub fn random(&self, purpose: &str) -> Random {
        match self {
            Runtime::Real(real) => derive_random(&real.seed, purpose),
            Runtime::Simulated(executor) => derive_random(&executor.seed.to_le_bytes(), purpose),
        }
    }

    pub fn alarm(&self) -> Alarm {
        Alarm { runtime: self.clone(), armed: Armed::No }
    }

    pub async fn sleep_until(&self, deadline: Duration) {
        let mut alarm = self.alarm();
        std::future::poll_fn(|cx| alarm.poll_until(deadline, cx)).await
    }

    pub async fn sleep(&self, duration: Duration) {
        self.sleep_until(self.now().saturating_add(duration)).await
    }

    /// `None` if `future` is still pending after `limit`.
    pub async fn timeout<T>(&self, limit: Duration, future: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            value = future => Some(value),
            () = self.sleep(limit) => None,
        }
    }

    pub fn spawn<T: Send + 'static>(&self, future: impl Future<Output = T> + Send + 'static) -> Task<T> {
        Task(Some(match self {
            Runtime::Real(real) => Spawned::Real(real.tokio.spawn(future)),
            Runtime::Simulated(executor) => Spawned::Simulated(executor.spawn(future)),
        }))
    }

    /// Runs work that blocks a thread: aside in a real run, and in place in a simulation.
    pub async fn blocking<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        match self {
            Runtime::Real(real) => Task(Some(Spawned::Real(real.tokio.spawn_blocking(work)))).await,
            Runtime::Simulated(_) => work(),
        }
    }
}

/// The threads of real runs.
pub(crate) fn start_threads() -> std::io::Result<tokio::runtime::Runtime> {
    // Guests that hold every worker give way only at a tick, so timers and sockets are looked at as often.
    tokio::runtime::Builder::new_multi_thread().enable_all().event_interval(1).build()
}

pub(crate) fn derive_random(seed: &[u8], purpose: &str) -> Random {
    Random::from_seed(*blake3::Hasher::new().update(seed).update(purpose.as_bytes()).finalize().as_bytes())
}

/// Wakes a task at a time on the run's clock. Dropping it cancels that.
pub(crate) struct Alarm {
    runtime: Runtime,
    armed: Armed,
}

enum Armed {
    No,
    Real(Pin<Box<tokio::time::Sleep>>),
    Simulated(TimerId),
}

impl Alarm {
    /// Wakes `waker` at `deadline`, in place of what was set before.
    pub fn set(&mut self, deadline: Duration, waker: &Waker) {
        match &self.runtime {
            Runtime::Real(real) => {
                const FAR: Duration = Duration::from_secs(100 * 365 * 86_400);
                let _entered = real.tokio.enter();
                let mut sleep = Box::pin(tokio::time::sleep_until((real.started + deadline.min(FAR)).into()));
                if tokio::task::unconstrained(sleep.as_mut()).poll_unpin(&mut Context::from_waker(waker)).is_ready() {
                    waker.wake_by_ref();
                }
                self.armed = Armed::Real(sleep);
            }
            Runtime::Simulated(executor) => {
                let previous = match self.armed {
                    Armed::Simulated(timer) => Some(timer),
                    _ => None,
                };
                self.armed = Armed::Simulated(executor.set_timer(previous, deadline, waker));
            }
        }
    }

    pub fn clear(&mut self) {
        match (std::mem::replace(&mut self.armed, Armed::No), &self.runtime) {
            (Armed::Simulated(timer), Runtime::Simulated(executor)) => executor.cancel_timer(timer),
            (Armed::Real(sleep), _) => drop(sleep),
            _ => {}
        }
    }

    pub fn poll_until(&mut self, deadline: Duration, cx: &mut Context<'_>) -> Poll<()> {
        if self.runtime.now() >= deadline {
            return Poll::Ready(());
        }
        self.set(deadline, cx.waker());
        Poll::Pending
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        self.clear();
    }
}

/// A running task, which is cancelled when this is dropped.
#[must_use]
pub(crate) struct Task<T>(Option<Spawned<T>>);

enum Spawned<T> {
    Real(tokio::task::JoinHandle<T>),
    Simulated(async_task::Task<T>),
}

impl<T> Task<T> {
    pub fn is_finished(&self) -> bool {
        match &self.0 {
            Some(Spawned::Real(task)) => task.is_finished(),
            Some(Spawned::Simulated(task)) => task.is_finished(),
            None => true,
        }
    }

    /// Cancels the task, and waits until all that it held is dropped.
    pub async fn cancel(mut self) {
        match self.0.take() {
            Some(Spawned::Real(task)) => {
                task.abort();
                drop(task.await);
            }
            Some(Spawned::Simulated(task)) => drop(task.cancel().await),
            None => {}
        }
    }
}

impl<T> Future for Task<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        let output = match &mut self.0 {
            Some(Spawned::Real(task)) => match ready!(task.poll_unpin(cx)) {
                Ok(output) => Poll::Ready(output),
                Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
                // Tokio is shutting down, and drops the waiting task next.
                Err(_) => Poll::Pending,
            },
            Some(Spawned::Simulated(task)) => Poll::Ready(ready!(task.poll_unpin(cx))),
            None => Poll::Pending,
        };
        self.0 = None;
        output
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        if let Some(Spawned::Real(task)) = &self.0 {
            task.abort();
        }
    }
}
