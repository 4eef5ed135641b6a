//! `envhost run`.

mod changes;
mod live;
mod program;
mod watch;
mod witnesses;

use std::path::PathBuf;
use std::sync::Arc;

use self::witnesses::Witnesses;
use super::Status;
use super::session::{self, DEFAULT_MANIFEST, Project, Threads, TraceOptions, Watch};
use crate::diagnostic::{Problem, Problems, Spanned};
use crate::link::loader::Loader;
use crate::manifest::Selection;
use crate::plan::{Plan, Purpose};
use crate::runtime::control::Interrupt;
use crate::runtime::prepare::{Mode, Prepared, Workshop};
use crate::runtime::run::{Conditions, run_real};
use crate::sim;
use crate::trace::spans;

/// Runs a manifest, or one program without one.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  envhost run\n  envhost run system.toml --profile production\n  envhost run --seed 7 --trace run.jsonl\n  envhost run tool.wasm --dir data::/data --env LEVEL=2 -- --verbose"
)]
pub(super) struct Run {
    /// A manifest, or a program: a `.wasm` or `.wat` file, or an `oci://` reference
    #[arg(default_value = DEFAULT_MANIFEST, value_name = "MANIFEST|FILE.wasm")]
    file: PathBuf,
    /// The program's arguments
    args: Vec<String>,
    /// Lays this profile over the manifest
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// Runs only these instances and, with a `bus`, these shared components
    #[arg(long, value_name = "NAME", num_args = 1.., value_delimiter = ',')]
    only: Vec<String>,
    /// Runs on virtual time, and changes and contacts nothing real
    #[arg(long)]
    simulate: bool,
    /// Simulates from this seed
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Gives the program a folder
    #[arg(long, value_name = "HOST[::GUEST]")]
    dir: Vec<String>,
    /// Gives the program a variable; without a value, the host's own
    #[arg(long, value_name = "NAME[=VALUE]")]
    env: Vec<String>,
    #[command(flatten)]
    tracing: TraceOptions,
    /// When a component or the manifest changes, restarts what depends on it
    #[arg(long)]
    watch: bool,
    /// Lets GDB or LLDB stop at a guest's source lines
    #[arg(long)]
    debug: bool,
}

impl Run {
    pub fn execute(self) -> Status {
        let is_program = program::is_program(&self.file);
        self.check_options(is_program)?;
        let workshop = session::workshop();
        // A file that is not there at all is more likely misspelt than about to be written.
        if self.watch && self.file.exists() {
            return watch::watch(&self, &workshop, is_program);
        }
        let prepared = self.prepare(&workshop, is_program, None)?;
        let threads = Threads::start()?;
        let status = self.once(&prepared, &threads, &threads.interrupt);
        // The process ends next, and would only unmap the code piece by piece.
        std::mem::forget((prepared, workshop));
        status
    }

    fn check_options(&self, is_program: bool) -> Result<(), Problem> {
        if is_program && (self.profile.is_some() || !self.only.is_empty()) {
            return Err(Problem::new("`--profile` and `--only` need a manifest"));
        }
        if !is_program && (!self.args.is_empty() || !self.dir.is_empty() || !self.env.is_empty()) {
            let problem = Problem::new("arguments, `--dir` and `--env` are for one `.wasm` program");
            return Err(problem.help("in a manifest, use `args`, a `wasi:filesystem` binding and `vars`"));
        }
        Ok(())
    }

    fn prepare(
        &self,
        workshop: &Workshop,
        is_program: bool,
        watch: Option<&mut Watch>,
    ) -> Result<Arc<Prepared>, Problems> {
        let plan = match is_program {
            true => {
                let loader = Loader::new("".as_ref()).showing_downloads(super::project::download_progress());
                workshop.plan((program::describe(self)?, Vec::new()), &loader, Purpose::Run)?
            }
            false => self.plan_manifest(workshop, watch)?,
        };
        let mode = Mode {
            simulated: self.simulate || self.seed.is_some() || plan.description.scenario.simulate == Some(true),
            traced: self.tracing.trace.is_some() || spans::are_asked_for(),
            debug: self.debug,
            inherits_streams: is_program,
            runs_at_once: (!self.watch).then_some(1),
            ..Mode::default()
        };
        if !mode.simulated && !plan.description.scenario.chaos.is_empty() {
            let problem = Problem::new("`chaos` needs a simulation, because a seed chooses its faults");
            return Err(problem.help("add `--simulate` or `--seed N`").into());
        }
        workshop.prepare(&plan, mode)
    }

    fn plan_manifest(&self, workshop: &Workshop, watch: Option<&mut Watch>) -> Result<Arc<Plan>, Problems> {
        let project = Project::open(&self.file)?;
        let (mut description, problems) =
            project.manifest.describe(Selection { profile: self.profile.as_deref(), test: None }, &project.variables);
        if !self.only.is_empty() {
            description.scenario.run = Some(self.only.iter().cloned().map(Spanned::from).collect());
        }
        if let Some(watch) = watch {
            watch.follow(&description);
        }
        workshop.plan((description, problems), &project.loader, Purpose::Run)
    }

    /// `None` for a real run.
    fn seed_of(&self, prepared: &Prepared) -> Option<u64> {
        prepared.mode.simulated.then(|| self.seed.unwrap_or(0))
    }

    /// Runs the system to its end, and reports on it.
    fn once(&self, prepared: &Arc<Prepared>, threads: &Threads, interrupt: &Interrupt) -> Status {
        let scenario = &prepared.plan.description.scenario;
        let seed = self.seed_of(prepared);
        let faults = seed.map_or_else(|| scenario.faults.clone(), |seed| sim::chaos::faults(prepared, seed));
        let witnesses = Witnesses::new(self, prepared, &faults, interrupt)?;
        let conditions = Conditions {
            observers: witnesses.observers(),
            interrupt: interrupt.clone(),
            faults,
            timeout: scenario.timeout,
        };
        let outcome = match seed {
            Some(seed) => sim::simulate(prepared, seed, conditions),
            None => threads.handle.block_on(run_real(prepared, conditions)),
        };
        witnesses.conclude(prepared, &outcome)
    }
}
