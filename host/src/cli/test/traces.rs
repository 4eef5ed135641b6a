//! Leaves the traces of runs on disk.
//!
//! Tracing is slow, so a simulated run is traced by running its seed again. A real run cannot be repeated, so it
//! always writes a temporary trace, which has calls only if `--trace` asks for them.

use std::fs::{self, DirBuilder};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::{NamedTempFile, TempPath};

use super::last_events::LastEvents;
use super::runner::{Run, Runner};
use super::suite::Case;
use crate::diagnostic::{Problem, Problems};
use crate::runtime::prepare::Mode;
use crate::runtime::run::{Conditions, Outcome};
use crate::sim::simulate;
use crate::trace::file::{Header, TraceFile};
use crate::trace::{Event, Observer};

/// A trace that is being written.
pub(super) struct Tracer {
    file: Arc<TraceFile>,
    last_events: Arc<LastEvents>,
}

/// The trace of a real run, which is deleted when this is dropped.
pub(super) struct Temporary {
    path: TempPath,
    last_events: Vec<Arc<Event>>,
}

impl Tracer {
    pub fn start(runner: &Runner<'_>, case: &Case, seed: u64, path: &Path) -> Result<Tracer, Problem> {
        let (plan, faults) = (&case.prepared.plan, runner.conditions(case, seed).faults);
        let header = Header::new(plan, &faults, case.is_simulated().then_some(seed), Some(&case.name));
        Ok(Tracer { file: runner.options.tracing.create(path, plan, header)?, last_events: Arc::default() })
    }

    fn observers(&self) -> Vec<Arc<dyn Observer>> {
        vec![self.file.clone(), self.last_events.clone()]
    }

    fn finish(self, outcome: &Outcome) -> Result<Vec<Arc<Event>>, Problem> {
        self.file.finish(outcome).map(|()| self.last_events.take(outcome))
    }
}

/// Calls `run` with the observers that trace it. It runs even if there can be no trace.
pub(super) fn while_running(
    runner: &Runner<'_>,
    case: &Case,
    run: impl FnOnce(Vec<Arc<dyn Observer>>) -> Outcome,
) -> (Outcome, Result<Temporary, Problem>) {
    let path = NamedTempFile::with_prefix("envhost-trace-").map(NamedTempFile::into_temp_path);
    let path = path.map_err(|error| unwritable(&std::env::temp_dir(), &error));
    let started = path.and_then(|path| Ok((Tracer::start(runner, case, 0, &path)?, path)));
    let outcome = run(started.as_ref().map(|(tracer, _)| tracer.observers()).unwrap_or_default());
    let trace = started.and_then(|(tracer, path)| Ok(Temporary { last_events: tracer.finish(&outcome)?, path }));
    (outcome, trace)
}

/// Puts the run's trace at `path`, and returns its last events.
pub(super) fn keep(runner: &Runner<'_>, run: &Run<'_>, path: &Path) -> Result<Vec<Arc<Event>>, Problems> {
    let Run { case, seed, .. } = *run;
    if let Some(temporary) = &run.trace {
        let temporary = temporary.as_ref().map_err(Problem::clone)?;
        let copy = || io::copy(&mut fs::File::open(&temporary.path)?, &mut fs::File::create(path)?);
        copy().map_err(|error| unwritable(path, &error))?;
        return Ok(temporary.last_events.clone());
    }
    let traced = runner.workshop.prepare(&case.prepared.plan, Mode { traced: true, ..case.prepared.mode.clone() })?;
    let tracer = Tracer::start(runner, case, seed, path)?;
    let outcome =
        simulate(&traced, seed, Conditions { observers: tracer.observers(), ..runner.conditions(case, seed) });
    Ok(tracer.finish(&outcome)?)
}

/// Where a failure's trace goes. It is outside the project, whose folders a guest may list: a trace there would
/// change the run that it is meant to show.
pub(super) fn default_path(run: &Run<'_>) -> Result<PathBuf, Problem> {
    const LONGEST_NAME: usize = 80;
    let user = rustix::process::geteuid().as_raw();
    let folder = std::env::temp_dir().join(format!("envhost-traces-{user}"));
    make_private(&folder, user).map_err(|error| unwritable(&folder, &error))?;

    let (description, name) = (&run.case.prepared.plan.description, &run.case.name);
    let manifest = Path::new(&*description.source.name);
    let manifest = manifest.canonicalize().unwrap_or_else(|_| manifest.to_owned());
    let digest =
        blake3::Hasher::new().update(manifest.as_os_str().as_encoded_bytes()).update(name.as_bytes()).finalize();
    let safe = name.chars().take(LONGEST_NAME).map(|c| if c.is_ascii_alphanumeric() { c } else { '-' });
    let seed = if run.case.is_simulated() { format!("-seed-{}", run.seed) } else { String::new() };
    Ok(folder.join(format!("{}{seed}-{}.jsonl", String::from_iter(safe), &digest.to_hex()[..8])))
}

/// A trace may hold secrets, and anybody can make a name in the temporary folder first.
fn make_private(folder: &Path, user: u32) -> io::Result<()> {
    match DirBuilder::new().mode(0o700).create(folder) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
        _ => {}
    }
    let found = folder.symlink_metadata()?;
    match found.is_dir() && found.uid() == user && found.mode() & 0o077 == 0 {
        true => Ok(()),
        false => Err(io::Error::other("it is not a folder that only this user can open")),
    }
}

fn unwritable(path: &Path, error: &io::Error) -> Problem {
    Problem::new(format!("cannot write a trace to `{}`: {error}", path.display()))
}
