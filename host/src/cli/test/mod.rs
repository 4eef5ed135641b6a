//! `envhost test`.

mod capture;
mod explain;
mod junit;
mod last_events;
mod progress;
mod report;
mod runner;
mod share;
mod suite;
mod traces;
mod watch;

use std::num::{NonZeroU64, NonZeroUsize};
use std::ops::ControlFlow;
use std::path::PathBuf;

use self::junit::Junit;
use self::report::Report;
use self::runner::Runner;
use self::share::Shard;
use self::suite::{Case, Suite};
use self::traces::Tracer;
use super::session::{self, DEFAULT_MANIFEST, Threads, TraceOptions};
use super::{FAILED, INTERRUPTED, Status};
use crate::diagnostic::Problems;
use crate::runtime::prepare::Workshop;
use crate::sim::sweep::{all_cores, sweep};

/// Runs a manifest's tests, each from fresh state.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  envhost test\n  envhost test --filter login --seeds 1000\n  envhost test --shard 2/4 --junit junit.xml"
)]
pub(super) struct Test {
    /// A manifest, or the folder that holds it
    #[arg(default_value = DEFAULT_MANIFEST)]
    manifest: PathBuf,
    /// Runs only the tests whose name contains this; repeat it to select more
    #[arg(long, value_name = "TEXT")]
    filter: Vec<String>,
    /// A filter must be a test's whole name
    #[arg(long, requires = "filter")]
    exact: bool,
    /// The profile of the tests that name none
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// The first seed
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Runs each simulated test with this many seeds
    #[arg(long, value_name = "COUNT", default_value = "1")]
    seeds: NonZeroU64,
    /// Runs only the Ith of N shares of the tests and seeds, counted from 1
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// How many runs go on at once [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Also writes the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Shows guest output for the tests that pass, too
    #[arg(long)]
    show_output: bool,
    /// Runs each seed twice, and fails at the first event that differs
    #[arg(long)]
    check_determinism: bool,
    #[command(flatten)]
    tracing: TraceOptions,
    /// Runs tests again when the manifest or one of their components changes
    #[arg(long)]
    watch: bool,
    /// Lets LLDB or GDB stop in guests, and runs one test at a time
    #[arg(long, conflicts_with = "jobs")]
    debug: bool,
}

impl Test {
    pub fn execute(self) -> Status {
        let workshop = session::workshop();
        if self.watch {
            return watch::repeat(&self, &workshop);
        }
        let suite = Suite::load(&self, &workshop, None)?;
        let threads = Threads::start()?;
        let passed = self.run(&suite, &workshop, &threads)?;
        Ok(match threads.interrupt.is_raised() {
            true => INTERRUPTED,
            false if passed.len() < suite.cases.len() => FAILED,
            false => 0,
        })
    }

    fn jobs(&self) -> NonZeroUsize {
        if self.debug { NonZeroUsize::MIN } else { self.jobs.unwrap_or_else(all_cores) }
    }

    /// Returns the tests that passed.
    fn run<'a>(&self, suite: &'a Suite, workshop: &Workshop, threads: &Threads) -> Result<Vec<&'a Case>, Problems> {
        let runner = Runner::new(self, workshop, threads);
        let runs = || suite.cases.iter().flat_map(|case| case.seeds.iter().map(move |seed| (case, seed)));
        // The files are opened first, so that a bad path does not waste a sweep.
        let junit = self.junit.as_deref().map(|path| Junit::create(path, &suite.source.name)).transpose()?;
        if let Some((path, (case, seed))) = self.tracing.trace.as_deref().zip(runs().next()) {
            Tracer::start(&runner, case, seed, path)?;
        }
        let mut report = Report::begin(&runner, suite, junit);
        sweep(
            runs(),
            self.jobs(),
            |(case, seed)| runner.run(case, seed),
            |run| if run.was_interrupted { ControlFlow::Break(()) } else { report.add(run) },
        );
        report.end()
    }
}
