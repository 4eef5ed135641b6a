//! The timers and watches of one store, which end with it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use parking_lot::Mutex;

use crate::runtime::guest::Guest;
use crate::runtime::handle::{Alarm, Runtime};
use crate::runtime::limits::{Budget, Charge, Exceeded, Limit};
use crate::services::io::{Ready, Waiters};

/// Ready when a callback is due.
pub(crate) struct Schedule {
    runtime: Runtime,
    budget: Arc<Budget>,
    state: Mutex<State>,
}

struct State {
    timers: BTreeMap<u64, Timer>,
    deadlines: BTreeSet<(Duration, u64)>,
    watches: BTreeMap<u64, Watch>,
    /// Watches take turns, and alternate with timers, so that one which is always ready starves nothing.
    last_watch: u64,
    watch_goes_first: bool,
    alarm: Alarm,
    waiters: Waiters,
}

struct Timer {
    caller: usize,
    deadline: Duration,
    period: Option<Duration>,
    _charge: Charge,
}

struct Watch {
    caller: usize,
    source: Arc<dyn Ready>,
    _charge: Charge,
}

pub(crate) struct Due {
    pub id: u64,
    /// The node that set it.
    pub caller: usize,
    pub is_watch: bool,
}

impl Schedule {
    pub fn of(guest: &mut Guest) -> Arc<Schedule> {
        let schedule = guest.local(|member| {
            let runtime = member.world.runtime.clone();
            let state = State {
                timers: BTreeMap::new(),
                deadlines: BTreeSet::new(),
                watches: BTreeMap::new(),
                last_watch: 0,
                watch_goes_first: false,
                alarm: runtime.alarm(),
                waiters: Waiters::default(),
            };
            Arc::new(Schedule { runtime, budget: member.budget.clone(), state: Mutex::new(state) })
        });
        schedule.clone()
    }

    pub(super) fn set_timer(&self, id: u64, caller: usize, delay: Duration, repeats: bool) -> Result<(), Exceeded> {
        let deadline = self.runtime.now().saturating_add(delay);
        let timer = Timer {
            caller,
            deadline,
            period: repeats.then_some(delay),
            _charge: self.budget.charge(Limit::Timers, 1)?,
        };
        let mut state = self.state.lock();
        state.timers.insert(id, timer);
        state.deadlines.insert((deadline, id));
        state.waiters.wake();
        Ok(())
    }

    pub(super) fn watch(&self, id: u64, caller: usize, source: Arc<dyn Ready>) -> Result<(), Exceeded> {
        let watch = Watch { caller, source, _charge: self.budget.charge(Limit::Timers, 1)? };
        let mut state = self.state.lock();
        state.watches.insert(id, watch);
        state.waiters.wake();
        Ok(())
    }

    pub(super) fn cancel(&self, id: u64) -> bool {
        let mut state = self.state.lock();
        match state.timers.remove(&id) {
            Some(timer) => state.deadlines.remove(&(timer.deadline, id)),
            None => state.watches.remove(&id).is_some(),
        }
    }

    pub fn is_empty(&self) -> bool {
        let state = self.state.lock();
        state.timers.is_empty() && state.watches.is_empty()
    }

    pub fn take_due(&self) -> Option<Due> {
        let (now, mut state) = (self.runtime.now(), self.state.lock());
        let due = match state.watch_goes_first {
            true => state.take_watch().or_else(|| state.take_timer(now)),
            false => state.take_timer(now).or_else(|| state.take_watch()),
        }?;
        state.watch_goes_first = !due.is_watch;
        Some(due)
    }
}

impl State {
    fn take_timer(&mut self, now: Duration) -> Option<Due> {
        let (deadline, id) = self.deadlines.first().copied().filter(|(deadline, _)| *deadline <= now)?;
        self.deadlines.pop_first();
        let mut timer = self.timers.remove(&id)?;
        let due = Due { id, caller: timer.caller, is_watch: false };
        if let Some(period) = timer.period {
            // The next tick keeps to the first one's beat, and skips those that have passed.
            let into_period = Duration::from_nanos(((now - deadline).as_nanos() % period.as_nanos()) as u64);
            timer.deadline = (now - into_period).saturating_add(period);
            self.deadlines.insert((timer.deadline, id));
            self.timers.insert(id, timer);
        }
        Some(due)
    }

    fn take_watch(&mut self) -> Option<Due> {
        let mut in_turn = self.watches.range(self.last_watch + 1..).chain(self.watches.range(..=self.last_watch));
        let (id, watch) =
            in_turn.find(|(_, watch)| watch.source.poll_ready(&mut Context::from_waker(Waker::noop())).is_ready())?;
        self.last_watch = *id;
        Some(Due { id: *id, caller: watch.caller, is_watch: true })
    }
}

impl Ready for Schedule {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        let mut state = self.state.lock();
        match state.deadlines.first().copied() {
            Some((deadline, _)) if state.alarm.poll_until(deadline, cx).is_ready() => return Poll::Ready(()),
            Some(_) => {}
            None => state.alarm.clear(),
        }
        if state.watches.values().any(|watch| watch.source.poll_ready(cx).is_ready()) {
            return Poll::Ready(());
        }
        state.waiters.add(cx);
        Poll::Pending
    }

    fn describe(&self) -> String {
        let state = self.state.lock();
        let timer = state.deadlines.first().map(|(deadline, _)| format!("a timer at {deadline:?}"));
        let waits: indexmap::IndexSet<String> =
            state.watches.values().take(8).map(|watch| watch.source.describe()).chain(timer).collect();
        Vec::from_iter(waits).join(", or ")
    }
}
