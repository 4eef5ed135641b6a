//! Runs a draft's test in a simulation, and fits the draft to what happens.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use parking_lot::Mutex;

use super::draft::Draft;
use super::text;
use crate::cli::session::DEFAULT_MANIFEST;
use crate::diagnostic::{Problem, Problems};
use crate::link::loader::Loader;
use crate::manifest::{Manifest, Selection, Variables};
use crate::plan::Purpose;
use crate::runtime::prepare::{Mode, Prepared, Workshop};
use crate::runtime::run::{Conditions, Outcome};
use crate::sim;
use crate::trace::event::Ending;
use crate::trace::{Event, EventKind, Observer};

/// In real time, which is all that passes for a guest that computes for ever.
const PATIENCE: Duration = Duration::from_secs(20);
/// Making one instance a daemon can change how another ends.
const MOST_TRIALS: usize = 4;

#[derive(Default)]
struct Endings(Mutex<HashMap<Arc<str>, Ending>>);

impl Observer for Endings {
    fn observe(&self, event: &Event) {
        if let EventKind::Ended(ending) = &event.kind {
            self.0.lock().insert(event.instance.clone(), ending.clone());
        }
    }
}

/// Fails with the reasons why the test of the draft, as it is left, does not pass.
pub(super) fn settle(draft: &mut Draft, workshop: &Workshop, loader: &Loader) -> Result<(), Problems> {
    let mut trials = 0;
    loop {
        let text = text::manifest(draft);
        let manifest = Manifest::parse(DEFAULT_MANIFEST, &text, ".".as_ref())?;
        let described =
            manifest.describe(Selection { profile: None, test: Some(text::TEST) }, &Variables::new(|_| None));
        let plan = workshop.plan(described, loader, Purpose::Run)?;
        let prepared = workshop.prepare(&plan, Mode { simulated: true, ..Mode::default() })?;
        let endings = Arc::new(Endings::default());
        let outcome = simulate(&prepared, endings.clone());
        if outcome.was_interrupted {
            let problem = Problem::new(format!("the test was still computing after {PATIENCE:?}"));
            return Err(problem.help("give the programs the `args` with which they end").into());
        }

        trials += 1;
        if trials < MOST_TRIALS {
            let mut endings = endings.0.lock();
            for instance in &mut draft.instances {
                instance.ending = endings.remove(instance.name.as_str());
            }
        }
        if text::manifest(draft) != text {
            continue;
        }
        if outcome.succeeded() {
            return Ok(());
        }
        let failures =
            outcome.failed.iter().map(|(name, ending)| Problem::new(format!("`{name}` {}", ending.summary())));
        return Err(Problems::new(manifest.source(), failures.chain(outcome.halted).chain(outcome.unmet)));
    }
}

fn simulate(prepared: &Arc<Prepared>, endings: Arc<Endings>) -> Outcome {
    let timeout = prepared.plan.description.scenario.timeout;
    let conditions = Conditions { observers: vec![endings], timeout, ..Conditions::default() };
    let interrupt = conditions.interrupt.clone();
    let (_running, ended) = mpsc::channel::<()>();
    std::thread::spawn(move || {
        if ended.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
            interrupt.raise();
        }
    });
    sim::simulate(prepared, 0, conditions)
}
