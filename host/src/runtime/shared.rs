//! A shared component: one store, which callers take turns at in the order that they came.
//!
//! Dropping a suspended call would poison the store, so a call belongs to the
//! provider. The caller runs it only as far as it goes without waiting, which is
//! usually to its end, and then hands it to a task that outlives the caller.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::sync::{Mutex, OwnedMutexGuard, oneshot};
use wasmtime::{Result, bail, format_err};

use super::handle::Task;
use super::instance::call_back;
use super::restart::Backoff;
use super::stall::Occupancy;
use super::system::{Seat, System, ending_of};
use super::world::Member;
use crate::link::linked::Export;
use crate::link::message::{Foreign, Home, Message};
use crate::link::units::Live;
use crate::services::filesystem;
use crate::services::io::Ready;
use crate::services::scheduler::Schedule;
use crate::trace::EventKind;
use crate::trace::event::Ending;

#[derive(Clone)]
pub(crate) struct SharedComponent {
    pub seat: Arc<Seat>,
    state: Arc<Mutex<State>>,
    status: Arc<Status>,
}

/// What others can see without waiting for a turn.
#[derive(Default)]
struct Status {
    /// That of the store that is running. A handle with any other is stale.
    home: parking_lot::Mutex<Option<Arc<Home>>>,
    occupancy: Occupancy,
}

/// By their index in the plan. `None` is one that runs in another process, which nothing here indexes.
pub(crate) struct SharedComponents(pub(super) Vec<Option<SharedComponent>>);

impl SharedComponents {
    /// Those that run here.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &SharedComponent> {
        self.0.iter().flatten()
    }
}

impl std::ops::Index<usize> for SharedComponents {
    type Output = SharedComponent;

    fn index(&self, index: usize) -> &SharedComponent {
        self.0[index].as_ref().expect("routes, seats and homes name only the shared components that run here")
    }
}

#[derive(Default)]
struct State {
    running: Option<Running>,
    status: Arc<Status>,
    backoff: Backoff,
    /// The earliest time for its next start.
    starts_at: Duration,
    /// How it ended, if that was for good.
    ended: Option<Ending>,
}

struct Running {
    live: Live,
    schedule: Arc<Schedule>,
    began: Duration,
    _attendant: Task<()>,
}

enum Job {
    Call(Export, Message),
    /// Runs the destructors and a callback that are due.
    Attend,
    Destroy,
}

type Turn = OwnedMutexGuard<State>;

impl SharedComponent {
    pub fn new(seat: Arc<Seat>) -> SharedComponent {
        seat.member.record_waits();
        let state = State::default();
        SharedComponent { seat, status: state.status.clone(), state: Arc::new(Mutex::new(state)) }
    }

    pub fn call(
        &self,
        system: &Arc<System>,
        caller: &Member,
        export: Export,
        params: Message,
    ) -> impl Future<Output = Result<Message>> {
        self.submit(system, Some(caller), Job::Call(export, params))
    }

    /// A provider that fails in a destructor is reported by itself, and the caller has lost nothing.
    pub async fn destroy_dropped(&self, system: &Arc<System>, caller: &Member) {
        drop(self.submit(system, Some(caller), Job::Destroy).await);
    }

    /// What is rare is boxed, here and in [`work`]: copying large futures would be most of a call's cost.
    async fn submit(&self, system: &Arc<System>, caller: Option<&Member>, job: Job) -> Result<Message> {
        let maker = system.maker_of_shared(self.seat.index).clone();
        let answer = match self.state.clone().try_lock_owned() {
            Ok(turn) => {
                let mut work = Box::pin(work(maker, self.seat.index, turn, job));
                if let Poll::Ready(result) = poll_fn(|cx| Poll::Ready(work.poll_unpin(cx))).await {
                    return result;
                }
                self.status.occupancy.begin(&self.seat.member, caller.map(|caller| caller.name.clone()));
                let (sender, answer) = oneshot::channel();
                system.world.spawn(async move { drop(sender.send(work.await)) });
                answer
            }
            Err(_) => {
                let (sender, answer) = oneshot::channel();
                let caller = caller.map(|caller| caller.name.clone());
                let mut queued = self.clone().queue(maker, caller, job, sender).boxed();
                // The first poll takes its place in the queue, which a spawn would leave to chance.
                if poll_fn(|cx| Poll::Ready(queued.poll_unpin(cx))).await.is_pending() {
                    system.world.spawn(queued);
                }
                answer
            }
        };
        Box::pin(self.wait_for(answer, system, caller)).await
    }

    async fn wait_for(
        &self,
        answer: oneshot::Receiver<Result<Message>>,
        system: &System,
        caller: Option<&Member>,
    ) -> Result<Message> {
        let member = &self.seat.member;
        let _waiting = caller.map(|caller| caller.waiting([Arc::new(Answer(member.name.clone())) as Arc<dyn Ready>]));
        let answer = match deadline(system, member) {
            Some(limit) => member.world.runtime.timeout(limit, answer).await.ok_or_else(|| timed_out(member, limit))?,
            None => answer.await,
        };
        answer.map_err(|_| format_err!("the shared component `{}` has stopped", member.name))?
    }

    /// Waits for a turn and takes it. A caller that dies first leaves the queue at once, with all that its job holds.
    async fn queue(
        self,
        system: Arc<System>,
        caller: Option<Arc<str>>,
        job: Job,
        mut answer: oneshot::Sender<Result<Message>>,
    ) {
        let (member, occupancy) = (&self.seat.member, &self.status.occupancy);
        let is_watched = !member.world.runtime.is_simulated() && !system.prepared.mode.debug;
        let watch = async {
            match caller.as_ref().filter(|_| is_watched) {
                Some(caller) => occupancy.watch(member, caller).await,
                None => pending().await,
            }
        };
        let turn = tokio::select! {
            biased;
            () = answer.closed() => return,
            turn = self.state.clone().lock_owned() => turn,
            () = watch => return,
        };
        occupancy.begin(member, caller);
        drop(answer.send(work(system, self.seat.index, turn, job).await));
    }

    /// Whether `home` is that of a store of its that has ended.
    fn has_left(&self, home: &Arc<Home>) -> bool {
        self.status.home.lock().as_ref().is_none_or(|current| !Arc::ptr_eq(current, home))
    }

    fn is_down(&self) -> bool {
        self.state.try_lock().is_ok_and(|state| state.running.is_none())
    }

    /// Takes it down, and keeps callers waiting until the turn that this returns is dropped.
    pub async fn crash(&self, comes_back: bool) -> impl Send + use<> {
        drop(self.seat.gate.crash(true));
        let mut turn = self.state.clone().lock_owned().await;
        self.status.occupancy.forget();
        if turn.running.is_some() {
            turn.end(&self.seat.member, Ending::Crashed);
        }
        if !comes_back {
            turn.plan_restart(&self.seat.member, Ending::Crashed, Duration::ZERO, true);
        }
        turn
    }

    /// Lets it destroy what its consumers left, unless that takes too long, and drops its store.
    pub async fn stop(&self, system: &Arc<System>) {
        const GRACE: Duration = Duration::from_secs(1);
        let member = &self.seat.member;
        member.world.runtime.timeout(GRACE, self.submit(system, None, Job::Destroy)).await;
        member.states.get_or(|| Stopping);
        drop(self.seat.gate.crash(true));
        let mut turn = self.state.lock().await;
        if turn.running.is_some() {
            turn.end(member, Ending::Stopped);
        }
        turn.ended = Some(Ending::Stopped);
    }
}

/// Marks a member whose work is cancelled because the run is over.
struct Stopping;

/// A breakpoint may last for minutes, so there is none under a debugger.
fn deadline(system: &System, member: &Member) -> Option<Duration> {
    member.budget.limits.call_timeout.filter(|_| !system.prepared.mode.debug)
}

fn timed_out(member: &Member, limit: Duration) -> wasmtime::Error {
    format_err!("`{}` did not answer within its deadline of {limit:?}; `limits.call-timeout` raises it", member.name)
}

async fn work(system: Arc<System>, index: usize, mut turn: Turn, job: Job) -> Result<Message> {
    let seat = &system.shared[index].seat;
    let member = &seat.member;
    let is_call = matches!(job, Job::Call(..));
    if let Some(ending) = &turn.ended {
        bail!("the shared component `{}` {}", member.name, ending.summary());
    }
    if !is_call && turn.running.is_none() {
        return Ok(Message::default());
    }
    if let Job::Call(_, params) = &job {
        // Whoever made it: this component would fail when it used the handle, for what is its caller's fault.
        let is_stale = |home: &Arc<Home>| home.shared.is_some_and(|maker| system.shared[maker].has_left(home));
        let mut handles = params.handles.iter().filter_map(|held| held.object.downcast_ref::<Foreign>());
        if let Some(Foreign { home, .. }) = handles.find(|handle| is_stale(&handle.home)) {
            bail!("the handle is stale: the shared component `{}` made it, and has restarted since", home.owner);
        }
    }
    let began =
        turn.running.as_ref().map_or_else(|| member.world.runtime.now().max(turn.starts_at), |running| running.began);
    let outcome = match deadline(&system, member).is_none() && turn.running.is_some() {
        true => seat.gate.run(pin!(turn.attempt(&system, seat, job))).await,
        false => seat.gate.run(Box::pin(turn.attempt_in_time(&system, seat, job))).await,
    };
    let (ending, may_restart) = match outcome {
        Some(Ok(result)) => return Ok(result),
        Some(Err(error)) => match ending_of(&error, member) {
            (Ending::Exited(code), _) => {
                (Ending::Failed(format!("it exited with code {code}, and a provider must not exit")), true)
            }
            ending => ending,
        },
        None if member.states.get::<Stopping>().is_some() => (Ending::Stopped, false),
        None => (Ending::Crashed, true),
    };
    turn.end(member, ending.clone());
    if ending != Ending::Crashed
        && !turn.plan_restart(member, ending.clone(), began, may_restart)
        && ending.is_failure()
    {
        system.note_failure(member, &ending);
    }
    bail!("the shared component `{}` {}", member.name, ending.summary())
}

impl State {
    async fn attempt_in_time(&mut self, system: &Arc<System>, seat: &Arc<Seat>, job: Job) -> Result<Message> {
        let member = &seat.member;
        // The back-off is no part of its own deadline, or a long one would fail it again before it had started.
        if self.running.is_none() {
            member.world.runtime.sleep_until(self.starts_at).await;
        }
        let attempt = pin!(self.attempt(system, seat, job));
        match deadline(system, member) {
            Some(limit) => {
                member.world.runtime.timeout(limit, attempt).await.unwrap_or_else(|| Err(timed_out(member, limit)))
            }
            None => attempt.await,
        }
    }

    async fn attempt(&mut self, system: &Arc<System>, seat: &Arc<Seat>, job: Job) -> Result<Message> {
        let running = match &mut self.running {
            Some(running) => running,
            empty => empty.insert(Box::pin(Running::start(system, seat)).await?),
        };
        if running.live.has_dropped()? {
            Box::pin(running.live.destroy_dropped()).await?;
        }
        match job {
            Job::Call(export, params) => return running.live.call(export, params).await,
            Job::Attend => Box::pin(call_back(&mut running.live, &running.schedule)).await?,
            Job::Destroy => {}
        }
        Ok(Message::default())
    }

    fn end(&mut self, member: &Member, ending: Ending) {
        self.running = None;
        *self.status.home.lock() = None;
        if ending == Ending::Crashed {
            filesystem::crash(member);
        }
        member.emit(EventKind::Ended(ending));
    }

    /// Returns whether a later call will start it again.
    fn plan_restart(&mut self, member: &Member, ending: Ending, began: Duration, may_restart: bool) -> bool {
        match may_restart.then(|| self.backoff.delay(member, &ending, began)).flatten() {
            Some(delay) => self.starts_at = member.world.runtime.now() + delay,
            None => self.ended = Some(ending),
        }
        self.ended.is_none()
    }
}

impl Running {
    async fn start(system: &Arc<System>, seat: &Arc<Seat>) -> Result<Running> {
        let runtime = &seat.member.world.runtime;
        seat.member.emit(EventKind::Started);
        let mut live = system.instantiate(seat).await?;
        let home = live.store.data().links()?.home.clone();
        *system.shared[seat.index].status.home.lock() = Some(home.clone());
        let schedule = Schedule::of(live.store.data_mut());
        let attendant = runtime.spawn(attend(system.clone(), seat.index, home, schedule.clone()));
        Ok(Running { live, schedule, began: runtime.now(), _attendant: attendant })
    }
}

/// Gives the component a turn when a callback is due, or a caller died and left handles.
fn attend(system: Arc<System>, index: usize, home: Arc<Home>, schedule: Arc<Schedule>) -> BoxFuture<'static, ()> {
    Box::pin(async move {
        loop {
            tokio::select! {
                biased;
                () = poll_fn(|cx| schedule.poll_ready(cx)) => {}
                () = home.dropped.added.notified() => if home.dropped.is_empty() { continue },
            }
            drop(system.shared[index].submit(&system, None, Job::Attend).await);
            // Its store's end cancels this task, but only at the next wait.
            if system.shared[index].is_down() {
                return;
            }
        }
    })
}

/// What a caller waits for, in the report of a deadlock.
struct Answer(Arc<str>);

impl Ready for Answer {
    fn poll_ready(&self, _: &mut Context<'_>) -> Poll<()> {
        Poll::Pending
    }

    fn describe(&self) -> String {
        format!("an answer from the shared component `{}`", self.0)
    }
}
