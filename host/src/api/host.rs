//! Compiles and runs systems.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use super::report::Recorder;
use super::{Report, Session, System};
use crate::diagnostic::{Problem, Problems};
use crate::link::loader::Loader;
use crate::manifest::scenario::ExpectationKind;
use crate::plan::Purpose;
use crate::runtime::cache::{self, Cache};
use crate::runtime::handle::start_threads;
use crate::runtime::prepare::{Mode, Workshop};
use crate::runtime::run::{Conditions, Driver, Outcome, run_real};
use crate::services::{self, Service};
use crate::sim;

const SIMULATION_TIMEOUT: Duration = Duration::from_secs(600);

/// Runs systems, and remembers what it has compiled. Two hosts share nothing but the cache on disk.
///
/// Its methods block, and any thread may call them, an async runtime's too: each run has threads of its own.
pub struct Host {
    workshop: Workshop,
    cache: Option<PathBuf>,
}

impl Default for Host {
    fn default() -> Host {
        Host::new()
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Real,
    Simulated { seed: u64, twice: bool },
}

impl Host {
    /// A host with the built-in services and the `envhost` command's compile cache.
    pub fn new() -> Host {
        Host::with_cache(cache::default_folder().as_deref())
    }

    /// A host whose cache of compiled code and downloads is in this folder, or nowhere.
    pub fn with_cache(folder: Option<&Path>) -> Host {
        Host {
            workshop: Workshop::new(services::builtin(), Cache::open(folder), None),
            cache: folder.map(Path::to_owned),
        }
    }

    /// Adds a host service, which bindings then name as they do the built-in ones.
    #[must_use]
    pub fn service(self, service: impl Service) -> Host {
        Host { workshop: self.workshop.with_service(service), ..self }
    }

    /// Runs it to its end, on the real clock and with its real providers.
    pub fn run(&self, system: &System) -> Result<Report, Problems> {
        self.complete(system, Kind::Real)
    }

    /// Simulates it to its end. The seed decides everything.
    pub fn simulate(&self, system: &System, seed: u64) -> Result<Report, Problems> {
        self.complete(system, Kind::Simulated { seed, twice: false })
    }

    /// Simulates it twice. If the runs differ, the report fails and shows the first event that does.
    pub fn check_determinism(&self, system: &System, seed: u64) -> Result<Report, Problems> {
        self.complete(system, Kind::Simulated { seed, twice: true })
    }

    /// Starts it on the real clock, for Rust to call its exports.
    pub fn start(&self, system: &System) -> Result<Session, Problems> {
        self.open(system, Kind::Real)
    }

    /// Starts a simulation of it, for Rust to call its exports.
    pub fn start_simulated(&self, system: &System, seed: u64) -> Result<Session, Problems> {
        self.open(system, Kind::Simulated { seed, twice: false })
    }

    fn complete(&self, system: &System, kind: Kind) -> Result<Report, Problems> {
        self.begin(system, kind, recorder(system), None).map(join)
    }

    fn open(&self, system: &System, kind: Kind) -> Result<Session, Problems> {
        let recorder = recorder(system);
        Session::new(recorder.clone(), |driver| self.begin(system, kind, recorder, Some(driver)))
    }

    fn begin(
        &self,
        system: &System,
        kind: Kind,
        recorder: Arc<Recorder>,
        driver: Option<Driver>,
    ) -> Result<JoinHandle<Report>, Problems> {
        let description = &system.description;
        let loader = Loader::new(&description.folder).caching_in(self.cache.as_deref());
        let purpose = if driver.is_some() { Purpose::Embed } else { Purpose::Run };
        let plan = self.workshop.plan((description.clone(), Vec::new()), &loader, purpose)?;
        let simulated = matches!(kind, Kind::Simulated { .. });
        let traced = system.has_spies || matches!(kind, Kind::Simulated { twice: true, .. });
        let prepared = self
            .workshop
            .prepare(&plan, Mode { simulated, traced, embedded: system.embedded.clone(), driver, ..Mode::default() })?;

        let timeout = description.scenario.timeout.or(simulated.then_some(SIMULATION_TIMEOUT));
        let mut conditions = Conditions { observers: vec![recorder.clone()], timeout, ..Conditions::default() };
        let source = description.source.clone();
        let run = move || {
            let outcome = match kind {
                Kind::Real => match start_threads() {
                    Ok(threads) => threads.block_on(run_real(&prepared, conditions)),
                    Err(error) => Outcome { halted: Some(no_threads(error)), ..Outcome::default() },
                },
                Kind::Simulated { seed, twice } => {
                    conditions.faults = sim::chaos::faults(&prepared, seed);
                    let (mut outcome, difference) = match twice {
                        true => sim::determinism::simulate_twice(&prepared, seed, conditions),
                        false => (sim::simulate(&prepared, seed, conditions), None),
                    };
                    outcome.unmet.extend(difference);
                    outcome
                }
            };
            Report { events: std::mem::take(&mut recorder.events.lock()), outcome, source }
        };
        Ok(std::thread::Builder::new().name("envhost-run".to_owned()).spawn(run).map_err(no_threads)?)
    }
}

fn no_threads(error: std::io::Error) -> Problem {
    Problem::new(format!("cannot start the run's threads: {error}"))
}

fn recorder(system: &System) -> Arc<Recorder> {
    let spied = system.description.scenario.expect.iter().filter_map(|expectation| match &expectation.kind {
        ExpectationKind::Call { pattern, .. } => Some(pattern.call.value.clone()),
        _ => None,
    });
    Arc::new(Recorder { spied: spied.collect(), ..Recorder::default() })
}

/// A panic in the embedder's provider, such as a failed assertion, goes on in the embedder's thread.
pub(super) fn join(run: JoinHandle<Report>) -> Report {
    run.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
