//! Who is told of a run as it goes, and of how it ended.

use std::sync::Arc;

use super::Run;
use crate::cli::{FAILED, INTERRUPTED, Status, terminal};
use crate::diagnostic::Problems;
use crate::manifest::scenario::Fault;
use crate::runtime::control::Interrupt;
use crate::runtime::prepare::Prepared;
use crate::runtime::run::Outcome;
use crate::trace::console::{Console, Lines};
use crate::trace::event::Ending;
use crate::trace::file::{Header, TraceFile};
use crate::trace::spans::{self, Spans};
use crate::trace::{Event, EventKind, Observer};

pub(super) struct Witnesses {
    console: Arc<dyn Observer>,
    trace: Option<Arc<TraceFile>>,
    spans: Option<Arc<Spans>>,
}

impl Witnesses {
    pub fn new(run: &Run, prepared: &Prepared, faults: &[Fault], interrupt: &Interrupt) -> Result<Witnesses, Problems> {
        let (plan, seed) = (&prepared.plan, run.seed_of(prepared));
        let header = || Header::new(plan, faults, seed, None);
        let trace = run.tracing.trace.as_ref().map(|path| run.tracing.create(path, plan, header())).transpose()?;
        let spans = spans::are_asked_for().then(|| Spans::start(seed).inspect_err(|reason| say("warning", reason)));
        let lines = Lines::new(plan.programs().map(|program| &*program.name), terminal::colour());
        let console = Console { lines, interrupt: interrupt.clone() };
        Ok(Witnesses {
            console: if prepared.mode.inherits_streams { Arc::new(Quiet(console)) } else { Arc::new(console) },
            trace,
            spans: spans.and_then(Result::ok),
        })
    }

    pub fn observers(&self) -> Vec<Arc<dyn Observer>> {
        let (trace, spans) = (self.trace.clone().map(|trace| trace as _), self.spans.clone().map(|spans| spans as _));
        [Some(self.console.clone()), trace, spans].into_iter().flatten().collect()
    }

    pub fn conclude(self, prepared: &Prepared, outcome: &Outcome) -> Status {
        let source = &prepared.plan.description.source;
        let problems = Problems::new(source, outcome.halted.iter().chain(&outcome.unmet).cloned());
        if !problems.list.is_empty() {
            terminal::report(&problems);
        }
        if let Some(Err(reason)) = self.spans.map(|spans| spans.finish(outcome)) {
            say("warning", &reason);
        }
        self.trace.map(|trace| trace.finish(outcome)).transpose()?;
        let is_program = prepared.mode.inherits_streams;
        Ok(match outcome.failed.as_slice() {
            [(_, Ending::Exited(code))] if is_program => *code,
            _ if !outcome.succeeded() => FAILED,
            _ if outcome.was_interrupted && is_program => INTERRUPTED,
            _ => 0,
        })
    }
}

/// envhost's own words, outside any run.
pub(super) fn say(heading: &str, text: &str) {
    terminal::print_error(&Lines::new([], terminal::colour()).own(heading, text));
}

/// A lone program's exit code speaks for itself.
struct Quiet(Console);

impl Observer for Quiet {
    fn observe(&self, event: &Event) {
        if !matches!(event.kind, EventKind::Ended(Ending::Exited(_))) {
            self.0.observe(event);
        }
    }
}
