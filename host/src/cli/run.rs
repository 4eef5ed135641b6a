//! `envhost run`.

use std::path::PathBuf;
use std::sync::Arc;

use super::session::{self, DEFAULT_MANIFEST, Project, Threads, TraceOptions};
use super::{FAILED, Status, terminal};
use crate::diagnostic::{Problem, Problems, Span, Spanned};
use crate::link::loader::Loader;
use crate::manifest::Selection;
use crate::manifest::description::{Binding, Description, Instance, Location, Provider, Settings};
use crate::manifest::options::{Table, Value};
use crate::plan::{Plan, Purpose};
use crate::runtime::prepare::{Mode, Workshop};
use crate::runtime::run::{Conditions, run_real};
use crate::sim;
use crate::trace::console::{Console, Lines};
use crate::trace::event::Ending;
use crate::trace::file::Header;
use crate::trace::{Event, EventKind, Observer};
use crate::types::ServiceKey;

/// Runs a manifest, or one program without one.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  envhost run\n  envhost run system.toml --profile production\n  envhost run --seed 7\n  envhost run tool.wasm --dir data::/data --env LEVEL=2 -- --verbose"
)]
pub(super) struct Run {
    /// A manifest, or a `.wasm` or `.wat` program
    #[arg(default_value = DEFAULT_MANIFEST, value_name = "MANIFEST|FILE.wasm")]
    file: PathBuf,
    /// The program's arguments
    args: Vec<String>,
    /// Lays this profile over the manifest
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// Runs only these instances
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
}

impl Run {
    pub fn execute(self) -> Status {
        let workshop = session::workshop();
        let is_program = self.is_program();
        let plan = if is_program { self.plan_program(&workshop)? } else { self.plan_manifest(&workshop)? };
        let scenario = &plan.description.scenario;
        let simulated = self.simulate || self.seed.is_some() || scenario.simulate == Some(true);
        let traced = self.tracing.trace.is_some();
        let prepared =
            workshop.prepare(&plan, Mode { simulated, traced, inherits_streams: is_program, ..Mode::default() })?;
        let header = || Header::new(&plan, &scenario.faults, simulated.then(|| self.seed.unwrap_or(0)), None);
        let trace = self.tracing.trace.as_ref().map(|path| self.tracing.create(path, &plan, header())).transpose()?;

        let threads = Threads::start()?;
        let lines = Lines::new(plan.programs().map(|program| &*program.name), terminal::colour());
        let console = Console { lines, interrupt: threads.interrupt.clone() };
        let observer: Arc<dyn Observer> = if is_program { Arc::new(Quiet(console)) } else { Arc::new(console) };
        let conditions = Conditions {
            observers: [observer].into_iter().chain(trace.clone().map(|trace| trace as _)).collect(),
            interrupt: threads.interrupt.clone(),
            faults: scenario.faults.clone(),
            timeout: scenario.timeout,
        };
        let outcome = match simulated {
            true => sim::simulate(&prepared, self.seed.unwrap_or(0), conditions),
            false => threads.handle.block_on(run_real(&prepared, conditions)),
        };

        let problems = Problems::new(&plan.description.source, outcome.halted.iter().chain(&outcome.unmet).cloned());
        if !problems.list.is_empty() {
            terminal::report(&problems);
        }
        trace.map(|trace| trace.finish(&outcome)).transpose()?;
        Ok(match outcome.failed.as_slice() {
            [(_, Ending::Exited(code))] if is_program => *code,
            _ if !outcome.succeeded() => FAILED,
            _ if outcome.was_interrupted && is_program => super::INTERRUPTED,
            _ => 0,
        })
    }

    fn is_program(&self) -> bool {
        let has_header = || {
            let mut header = [0; 4];
            std::fs::File::open(&self.file)
                .and_then(|mut file| std::io::Read::read_exact(&mut file, &mut header))
                .is_ok()
                && header == *b"\0asm"
        };
        self.file.extension().is_some_and(|extension| extension == "wasm" || extension == "wat")
            || self.file.is_file() && has_header()
    }

    fn plan_manifest(&self, workshop: &Workshop) -> Result<Arc<Plan>, Problems> {
        if !self.args.is_empty() || !self.dir.is_empty() || !self.env.is_empty() {
            let problem = Problem::new("arguments, `--dir` and `--env` are for one `.wasm` program");
            return Err(problem.help("in a manifest, use `args`, a `wasi:filesystem` binding and `vars`").into());
        }
        let project = Project::open(&self.file)?;
        let (mut description, problems) =
            project.manifest.describe(Selection { profile: self.profile.as_deref(), test: None }, &project.variables);
        if !self.only.is_empty() {
            description.scenario.run = Some(self.only.iter().cloned().map(Spanned::from).collect());
        }
        workshop.plan((description, problems), &project.loader, Purpose::Run)
    }

    fn plan_program(&self, workshop: &Workshop) -> Result<Arc<Plan>, Problems> {
        if self.profile.is_some() || !self.only.is_empty() {
            return Err(Problem::new("`--profile` and `--only` need a manifest").into());
        }
        let vars = self.env.iter().filter_map(|setting| match setting.split_once('=') {
            Some((name, value)) => Some((name.to_owned(), value.to_owned())),
            None => Some((setting.clone(), std::env::var(setting).ok()?)),
        });
        let name = self.file.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let instance = Instance {
            span: Span::NONE,
            group: name.clone(),
            component: Location::File(self.file.clone()).into(),
            environment: None,
            bindings: self.mounts()?.into_iter().collect(),
            daemon: false,
            args: self.args.clone(),
            settings: Settings { vars: vars.collect(), ..Settings::default() },
        };
        let description = Description { instances: [(name, instance)].into(), ..Description::default() };
        workshop.plan((description, Vec::new()), &Loader::new("".as_ref()), Purpose::Run)
    }

    fn mounts(&self) -> Result<Option<Binding>, Problem> {
        let mut mounts = Vec::new();
        for dir in &self.dir {
            let (host, guest) = dir.split_once("::").unwrap_or((dir, dir));
            if !std::path::Path::new(host).is_dir() {
                return Err(Problem::new(format!("`--dir` names `{host}`, which is not a folder")));
            }
            let mount = Table::default()
                .with("path", Value::String(host.to_owned()))
                .with("at", Value::String(guest.to_owned()));
            mounts.push(Value::Table(mount).into());
        }
        let key: ServiceKey = "wasi:filesystem".parse().map_err(Problem::new)?;
        let mut binding = Binding::new(key.into(), Some(Provider::Named("dir".to_owned()).into()));
        binding.options = Arc::new(Table::default().with("mounts", Value::List(mounts)));
        Ok((!self.dir.is_empty()).then_some(binding))
    }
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
