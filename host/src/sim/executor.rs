//! A single-threaded executor whose order and time depend only on a seed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::Waker;
use std::time::Duration;

use async_task::Runnable;
use parking_lot::Mutex;
use rand::RngExt;

use super::timers::{TimerId, Timers};
use crate::runtime::handle::{Random, derive_random};

/// A task that wakes itself more often than this in a row really wants to give way.
const MOST_POLLS_AGAIN: u32 = 16;

pub(crate) struct Executor {
    pub seed: u64,
    /// The wall clock when the run begins, since the Unix epoch.
    pub start_time: Duration,
    nanoseconds: AtomicU64,
    steps: AtomicU64,
    queue: Arc<Queue>,
    timers: Mutex<Timers>,
}

struct Queue {
    ready: Mutex<Ready>,
    /// Saves a lock each time that all tasks wait for the clock.
    is_empty: AtomicBool,
}

struct Ready {
    tasks: Vec<Runnable>,
    order: Random,
    /// The executor is gone, so a task that wakes is dropped.
    is_closed: bool,
}

impl Queue {
    fn push(&self, task: Runnable) {
        let mut ready = self.ready.lock();
        if !ready.is_closed {
            ready.tasks.push(task);
            self.is_empty.store(false, Relaxed);
        }
    }

    fn pick(&self) -> Option<Runnable> {
        if self.is_empty.load(Relaxed) {
            return None;
        }
        let Ready { tasks, order, .. } = &mut *self.ready.lock();
        self.is_empty.store(tasks.len() <= 1, Relaxed);
        match tasks.len() {
            0 | 1 => tasks.pop(),
            count => Some(tasks.swap_remove(order.random_range(0..count as u32) as usize)),
        }
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        let mut ready = self.queue.ready.lock();
        ready.is_closed = true;
        let tasks = std::mem::take(&mut ready.tasks);
        drop((ready, tasks));
    }
}

impl Executor {
    pub fn new(seed: u64, start_time: Duration) -> Arc<Executor> {
        let order = derive_random(&seed.to_le_bytes(), "scheduling");
        Arc::new(Executor {
            seed,
            start_time,
            nanoseconds: AtomicU64::new(0),
            steps: AtomicU64::new(0),
            queue: Arc::new(Queue {
                ready: Mutex::new(Ready { tasks: Vec::new(), order, is_closed: false }),
                is_empty: AtomicBool::new(true),
            }),
            timers: Mutex::default(),
        })
    }

    pub fn now(&self) -> Duration {
        Duration::from_nanos(self.nanoseconds.load(Relaxed))
    }

    /// How many times a task has had its turn.
    pub fn steps(&self) -> u64 {
        self.steps.load(Relaxed)
    }

    pub fn spawn<T: Send + 'static>(&self, future: impl Future<Output = T> + Send + 'static) -> async_task::Task<T> {
        let queue = self.queue.clone();
        let (runnable, task) = async_task::spawn(future, move |task| queue.push(task));
        runnable.schedule();
        task
    }

    pub fn set_timer(&self, replaces: Option<TimerId>, deadline: Duration, waker: &Waker) -> TimerId {
        // A deadline past the end of the clock never comes.
        let deadline = u64::try_from(deadline.as_nanos()).ok().filter(|deadline| *deadline < u64::MAX);
        let mut timers = self.timers.lock();
        let replaced = replaces.and_then(|timer| timers.remove(timer));
        let timer = timers.set(deadline, waker.clone());
        drop(timers);
        drop(replaced);
        timer
    }

    pub fn cancel_timer(&self, timer: TimerId) {
        let waker = self.timers.lock().remove(timer);
        drop(waker);
    }

    /// Polls one ready task, chosen by the seed. Returns false if none is ready.
    pub fn step(&self) -> bool {
        let Some(task) = self.queue.pick() else { return false };
        self.steps.store(self.steps() + 1, Relaxed);
        // The engine wakes a task that it has just suspended once more for each store that the task is in, and a
        // trace or a spy adds stores. Those polls belong to this step, or they would change what the seed picks next.
        let mut woke_itself = task.run();
        for _ in 0..MOST_POLLS_AGAIN {
            let again = woke_itself.then(|| self.queue.ready.lock().tasks.pop()).flatten();
            let Some(task) = again else { break };
            woke_itself = task.run();
        }
        true
    }

    /// Jumps to the next timer, and wakes all that are due then. Returns false if none is due by `limit`.
    pub fn advance(&self, limit: Duration) -> bool {
        let mut limit = u64::try_from(limit.as_nanos()).unwrap_or(u64::MAX);
        let mut due = smallvec::SmallVec::<[Waker; 8]>::new();
        let mut timers = self.timers.lock();
        while let Some((deadline, waker)) = timers.take_due(limit) {
            limit = deadline.max(self.nanoseconds.load(Relaxed));
            self.nanoseconds.store(limit, Relaxed);
            due.push(waker);
        }
        drop(timers);
        let woke = !due.is_empty();
        due.into_iter().for_each(Waker::wake);
        woke
    }

    /// Moves the clock to `time`, or only as far as a timer that is due before it.
    pub fn advance_towards(&self, time: Duration) {
        if !self.advance(time) {
            self.nanoseconds.fetch_max(u64::try_from(time.as_nanos()).unwrap_or(u64::MAX - 1), Relaxed);
        }
    }

    /// Whether time alone could wake a task.
    pub fn has_timers(&self) -> bool {
        self.timers.lock().will_ring()
    }
}
