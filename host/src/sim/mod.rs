//! Runs a system from a seed.

pub(crate) mod chaos;
pub(crate) mod determinism;
pub(crate) mod executor;
pub(crate) mod faults;
pub(crate) mod shrink;
pub(crate) mod sweep;
pub(crate) mod timers;

use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures::FutureExt;
use futures::channel::oneshot;

use self::executor::Executor;
use crate::plan::Program;
use crate::runtime::handle::Runtime;
use crate::runtime::prepare::Prepared;
use crate::runtime::run::{Conditions, Halt, Outcome, conduct};
use crate::runtime::system::System;

/// 2025-01-01T00:00:00Z, which is late enough for a clock to be skewed backwards.
const DEFAULT_START_TIME: Duration = Duration::from_secs(1_735_689_600);

/// The instances that the scenario runs, and then the shared components.
pub(crate) fn running(prepared: &Prepared) -> impl Iterator<Item = &Program> {
    let wired = prepared.plan.instances.iter().zip(&prepared.wirings.instances);
    wired.filter(|(_, wiring)| wiring.is_some()).map(|(program, _)| program).chain(&prepared.plan.shared)
}

/// Runs on this thread, which must not be one of tokio's: its cooperative budget would reorder the run.
pub(crate) fn simulate(prepared: &Arc<Prepared>, seed: u64, conditions: Conditions) -> Outcome {
    let Conditions { observers, interrupt, faults, timeout } = conditions;
    let executor = Executor::new(seed, prepared.plan.description.scenario.start_time.unwrap_or(DEFAULT_START_TIME));
    let system = System::new(prepared, Runtime::Simulated(executor.clone()), observers, interrupt.clone());
    let (halt, halted) = oneshot::channel();
    let mut halt = Some(halt);
    let mut run = executor.spawn(conduct(system, faults, halted.map(|halt| halt.unwrap_or(Halt::Interrupted))));
    let mut limit = timeout.unwrap_or(Duration::MAX);
    let mut busy_steps = 0;
    while !run.is_finished() {
        let reason = if halt.is_some() && interrupt.is_raised() {
            Halt::Interrupted
        } else if executor.step() {
            busy_steps += 1;
            let Some(cost) = cost_of_work(busy_steps) else { continue };
            if executor.now() < limit {
                executor.advance_towards(executor.now().saturating_add(cost).min(limit));
                continue;
            }
            Halt::Timeout(limit)
        } else if executor.advance(limit) {
            busy_steps = 0;
            continue;
        } else if executor.has_timers() {
            executor.advance_towards(limit);
            Halt::Timeout(limit)
        } else {
            Halt::Deadlock
        };
        limit = Duration::MAX;
        match halt.take() {
            Some(halt) => drop(halt.send(reason)),
            // The timeout came while the run was shutting down, which time may go on for.
            None if matches!(reason, Halt::Timeout(_)) => {}
            None => break,
        }
    }
    // Cancelled tasks are freed when they are next run.
    while executor.step() {}
    match run.poll_unpin(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => Outcome {
            halted: Some(crate::diagnostic::Problem::new("the simulation could not shut down")),
            ..Outcome::default()
        },
    }
}

/// Guests that wake each other with no latency would hold the clock still for ever, and no timer or timeout would
/// come. So a long stretch of work takes some time now and then, and more the longer it goes on.
fn cost_of_work(busy_steps: u64) -> Option<Duration> {
    const STRETCH: u64 = 4096;
    busy_steps.is_multiple_of(STRETCH).then(|| Duration::from_micros((busy_steps / STRETCH).saturating_pow(2)))
}
