//! Runs one test with one seed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Test;
use super::capture::Capture;
use super::suite::Case;
use super::traces::{self, Temporary};
use crate::cli::session::Threads;
use crate::cli::terminal;
use crate::diagnostic::Problem;
use crate::runtime::prepare::Workshop;
use crate::runtime::run::{Conditions, Outcome, run_real};
use crate::sim::determinism::simulate_twice;
use crate::sim::{chaos, simulate};
use crate::trace::console::{Lines, escape};

pub(super) struct Runner<'a> {
    pub options: &'a Test,
    pub workshop: &'a Workshop,
    pub threads: &'a Threads,
    pub colour: bool,
    /// Tests inherit the manifest's exposed ports, which only one run at a time can have.
    real_ports: Mutex<()>,
}

pub(super) struct Run<'a> {
    pub case: &'a Case,
    pub seed: u64,
    /// Why it failed, in one line.
    pub failure: Option<String>,
    /// What the output does not already say.
    pub problems: Vec<Problem>,
    pub is_repeatable: bool,
    pub was_interrupted: bool,
    /// Empty unless it is to be shown.
    pub output: String,
    /// Only a real run has one.
    pub trace: Option<Result<Temporary, Problem>>,
    /// On the run's own clock.
    pub elapsed: Duration,
    pub real_time: Duration,
}

impl<'a> Runner<'a> {
    pub fn new(options: &'a Test, workshop: &'a Workshop, threads: &'a Threads) -> Runner<'a> {
        Runner { options, workshop, threads, colour: terminal::colour()[0], real_ports: Mutex::new(()) }
    }

    pub fn conditions(&self, case: &Case, seed: u64) -> Conditions {
        Conditions {
            interrupt: self.threads.interrupt.clone(),
            faults: chaos::faults(&case.prepared, seed),
            timeout: case.timeout(),
            ..Conditions::default()
        }
    }

    pub fn run<'c>(&self, case: &'c Case, seed: u64) -> Run<'c> {
        let plan = &case.prepared.plan;
        let capture =
            Arc::new(Capture::new(Lines::new(plan.programs().map(|program| &*program.name), [self.colour; 2])));
        let conditions = Conditions { observers: vec![capture.clone()], ..self.conditions(case, seed) };
        let (began, mut trace) = (Instant::now(), None);
        let (outcome, difference) = match case.is_simulated() {
            true if self.options.check_determinism => simulate_twice(&case.prepared, seed, conditions),
            true => (simulate(&case.prepared, seed, conditions), None),
            false => {
                let _ports = (!plan.description.network.expose.is_empty()).then(|| self.real_ports.lock());
                let (outcome, temporary) = traces::while_running(self, case, |mut observers| {
                    observers.push(capture.clone());
                    self.threads.handle.block_on(run_real(&case.prepared, Conditions { observers, ..conditions }))
                });
                trace = Some(temporary);
                (outcome, None)
            }
        };
        let failure = difference.as_ref().map(|problem| problem.message.clone()).or_else(|| headline(&outcome));
        Run {
            case,
            seed,
            is_repeatable: case.is_simulated() && difference.is_none(),
            output: if failure.is_some() || self.options.show_output { capture.take() } else { String::new() },
            failure,
            problems: difference.into_iter().chain(outcome.halted).chain(outcome.unmet).collect(),
            was_interrupted: outcome.was_interrupted,
            trace,
            elapsed: outcome.elapsed,
            real_time: began.elapsed(),
        }
    }
}

/// The likeliest cause of a failure: an instance that fails often leaves others waiting, and expectations unmet.
fn headline(outcome: &Outcome) -> Option<String> {
    const LONGEST: usize = 200;
    let ended = outcome.failed.first().map(|(name, ending)| format!("`{name}` {}", ending.summary()));
    let whole =
        ended.or_else(|| outcome.halted.iter().chain(&outcome.unmet).next().map(|first| first.message.clone()))?;
    let start = escape(&whole[..whole.floor_char_boundary(LONGEST)]);
    Some(if whole.len() > LONGEST { format!("{start}…") } else { start.into_owned() })
}
