//! One run of a system, from its first instance's start to its last provider's stop.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::channel::{mpsc, oneshot};

use super::control::Interrupt;
use super::handle::{Runtime, Task};
use super::instance::supervise;
use super::prepare::Prepared;
use super::stall::waits_of;
use super::system::{Seat, System};
use crate::diagnostic::Problem;
use crate::manifest::scenario::Fault;
use crate::plan::Role;
use crate::sim::faults;
use crate::trace::event::Ending;
use crate::trace::{EventKind, Observer};

/// What differs between runs of one prepared system.
#[derive(Clone, Default)]
pub(crate) struct Conditions {
    pub observers: Vec<Arc<dyn Observer>>,
    pub interrupt: Interrupt,
    /// The scenario's own faults, or those that chaos or shrinking chose.
    pub faults: Vec<Fault>,
    /// On the run's own clock.
    pub timeout: Option<Duration>,
}

/// Works the system from outside once its instances have started. The run lasts until this ends.
pub(crate) type Driver = Arc<dyn Fn(Arc<System>) -> futures::future::BoxFuture<'static, ()> + Send + Sync>;

#[derive(Default)]
pub(crate) struct Outcome {
    /// The members whose failure no restart or expectation covers. Observers have seen their endings.
    pub failed: Vec<(Arc<str>, Ending)>,
    /// A deadlock, a timeout, a port that could not be exposed, or a bus that could not be joined.
    pub halted: Option<Problem>,
    pub unmet: Vec<Problem>,
    pub was_interrupted: bool,
    /// On the run's own clock.
    pub elapsed: Duration,
}

impl Outcome {
    pub fn succeeded(&self) -> bool {
        self.failed.is_empty() && self.halted.is_none() && self.unmet.is_empty()
    }
}

/// Why a run is cut short.
pub(crate) enum Halt {
    Interrupted,
    Timeout(Duration),
    Deadlock,
}

/// Runs on the real clock, network and cores. It needs a tokio runtime with several threads.
pub(crate) async fn run_real(prepared: &Arc<Prepared>, conditions: Conditions) -> Outcome {
    let Conditions { observers, interrupt, faults, timeout } = conditions;
    let runtime = Runtime::real(tokio::runtime::Handle::current());
    let system = System::new(prepared, runtime.clone(), observers, interrupt.clone());
    if let Err(problem) = system.open().await {
        system.close().await;
        return Outcome { halted: Some(problem), ..Outcome::default() };
    }
    let halt = async {
        let limit = timeout.unwrap_or(Duration::MAX);
        runtime.timeout(limit, interrupt.raised()).await.map_or(Halt::Timeout(limit), |()| Halt::Interrupted)
    };
    conduct(system, faults, halt).await
}

pub(crate) async fn conduct(system: Arc<System>, faults: Vec<Fault>, halt: impl Future<Output = Halt>) -> Outcome {
    let runtime = &system.world.runtime;
    let faults: Vec<Task<()>> =
        faults.into_iter().map(|fault| runtime.spawn(faults::inject(system.clone(), fault))).collect();
    let mut tasks = Vec::new();
    let halt = tokio::select! {
        biased;
        halt = halt => Some(halt),
        () = start_and_wait(&system, &mut tasks) => None,
    };
    let elapsed = runtime.now();
    let was_interrupted = matches!(halt, Some(Halt::Interrupted));
    // Daemons alone never end, so idleness or the time limit is their normal end, unless a driver has work left.
    let is_endless = system.prepared.mode.driver.is_none() && only_daemons(&system);
    let halted = halt.filter(|_| !is_endless).and_then(|halt| explain(&system, &halt, &tasks));

    // Nothing that a fault holds back may wake, so the instances stop first. Consumers stop before providers.
    stop_instances(tasks).await;
    for fault in faults {
        fault.cancel().await;
    }
    for shared in system.shared.iter().rev() {
        shared.stop(&system).await;
    }
    system.close().await;

    let expectations = &system.doubles.expectations;
    let mut failed = system.take_failures();
    failed.retain(|(name, ending)| !expectations.covers(name, ending));
    let mut outcome = Outcome { failed, halted, unmet: expectations.unmet(), was_interrupted, elapsed };
    hide_secrets(&system, &mut outcome);
    outcome
}

fn hide_secrets(system: &System, Outcome { failed, halted, unmet, .. }: &mut Outcome) {
    let secrets = &system.world.description.secrets;
    halted.iter_mut().chain(unmet).for_each(|problem| secrets.hide_in(problem));
    for (_, ending) in failed {
        if let Ending::Failed(report) = ending {
            secrets.hide(report);
        }
    }
}

/// All at once, so that none sees another vanish, and no spinner makes each of the others wait for a turn.
async fn stop_instances(tasks: Vec<(Arc<Seat>, Task<()>)>) {
    let (ended, running): (Vec<_>, Vec<_>) = tasks.into_iter().rev().partition(|(_, task)| task.is_finished());
    let (seats, running): (Vec<_>, Vec<_>) = running.into_iter().unzip();
    futures::future::join_all(running.into_iter().map(Task::cancel)).await;
    for seat in seats {
        seat.member.emit(EventKind::Ended(Ending::Stopped));
    }
    for (_, task) in ended {
        // This passes on a panic, which only an embedder's provider should cause.
        task.await;
    }
}

/// Manifest order, except that HTTP handlers come first. Their start runs no guest code, and only opens their port.
pub(crate) fn in_starting_order(system: &System) -> impl Iterator<Item = &Arc<Seat>> {
    let is_handler = |seat: &&Arc<Seat>| matches!(system.program(seat).role, Role::Handler(_));
    let seats = system.instances.iter().filter(|seat| system.program(seat).role != Role::Provider);
    seats.clone().filter(is_handler).chain(seats.filter(move |seat| !is_handler(seat)))
}

fn only_daemons(system: &System) -> bool {
    system.instances.iter().all(|seat| system.program(seat).daemon)
}

async fn start_and_wait(system: &Arc<System>, tasks: &mut Vec<(Arc<Seat>, Task<()>)>) {
    let is_daemon = |seat: &Arc<Seat>| system.program(seat).daemon;
    let only_daemons = only_daemons(system);
    // Nothing is sent: the channel closes when the last instance that holds it has ended.
    let (awaited, mut all_ended) = mpsc::unbounded::<()>();
    for seat in in_starting_order(system) {
        let awaited = (only_daemons || !is_daemon(seat)).then(|| awaited.clone());
        let (under_way, is_under_way) = oneshot::channel::<()>();
        let (own_system, own_seat) = (system.clone(), seat.clone());
        let task = system.world.runtime.spawn(async move {
            let _awaited = awaited;
            // Made in place, because a future that is moved in takes its room twice.
            let (mut life, mut under_way) = (pin!(supervise(own_system, own_seat)), Some(under_way));
            // The next instance starts when this one first waits, or ends.
            poll_fn(|cx| (life.as_mut().poll(cx), drop(under_way.take())).0).await
        });
        tasks.push((seat.clone(), task));
        is_under_way.await.ok();
    }
    drop(awaited);
    match &system.prepared.mode.driver {
        Some(driver) => driver(system.clone()).await,
        None => all_ended.next().await.unwrap_or(()),
    }
}

fn explain(system: &System, halt: &Halt, tasks: &[(Arc<Seat>, Task<()>)]) -> Option<Problem> {
    const MOST_SHOWN: usize = 50;
    let problem = Problem::new(match halt {
        Halt::Interrupted => return None,
        Halt::Timeout(limit) => format!("timeout: the run timed out after {}", humantime::format_duration(*limit)),
        Halt::Deadlock => format!("deadlock: nothing can ever run again, at {:?}", system.world.runtime.now()),
    });
    let running = tasks.iter().filter(|(_, task)| !task.is_finished()).map(|(seat, _)| seat);
    let busy = system.shared.iter().map(|shared| &shared.seat).filter(|seat| !seat.member.waits().is_empty());
    let notes = running.chain(busy).map(|seat| {
        let name = &seat.member.name;
        match (seat.gate.is_paused(), waits_of(&seat.member), system.program(seat).role) {
            (true, ..) => format!("`{name}` is paused"),
            (_, Some(waits), _) => format!("`{name}` waits for {waits}"),
            (.., Role::Handler(_)) => format!("`{name}` waits for a request"),
            _ => format!("`{name}` has not ended"),
        }
    });
    Some(notes.take(MOST_SHOWN).fold(problem, Problem::note))
}
