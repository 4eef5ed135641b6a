//! Prints results in the order of tests and seeds.
//!
//! Times are on each run's own clock, so the report of simulated tests is the same on every machine.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

use super::explain;
use super::junit::{Junit, Verdict};
use super::progress::Progress;
use super::runner::{Run, Runner};
use super::suite::{Case, Suite};
use super::traces;
use crate::diagnostic::Problems;
use crate::sim::chaos;

/// Of one test's failing seeds, unless all output is asked for.
const MOST_LISTED: u64 = 20;
const GREEN: &str = "1;32";
const RED: &str = "1;31";
const YELLOW: &str = "1;33";

pub(super) struct Report<'r, 'a> {
    runner: &'r Runner<'r>,
    suite: &'a Suite,
    junit: Option<Junit>,
    progress: Progress,
    /// The test whose runs are coming in.
    current: Option<(&'a Case, Tally)>,
    passed: Vec<&'a Case>,
    /// The last line of each test that failed.
    failed: Vec<String>,
    is_unread: bool,
    /// The file of `--trace`. It gets the first run, and then the first failure for good.
    trace: Option<&'r Path>,
    trace_problems: Option<Problems>,
}

#[derive(Default)]
struct Tally {
    runs: u64,
    failures: u64,
    first_unlisted: Option<u64>,
    elapsed: Duration,
    verdict: Verdict,
}

impl<'r, 'a> Report<'r, 'a> {
    pub fn begin(runner: &'r Runner<'r>, suite: &'a Suite, junit: Option<Junit>) -> Report<'r, 'a> {
        let runs: u128 = suite.cases.iter().map(|case| u128::from(case.seeds.count)).sum();
        let progress = Progress::new(runs);
        let mut report = Report {
            runner,
            suite,
            junit,
            progress,
            current: None,
            passed: Vec::new(),
            failed: Vec::new(),
            is_unread: false,
            trace: runner.options.tracing.trace.as_deref(),
            trace_problems: None,
        };
        let mut text = counted(suite.cases.len() as u128, "test");
        if runner.options.seeds.get() > 1 {
            text += &format!(" in {}", counted(runs, "run"));
        }
        if suite.skipped() > 0 {
            text += &format!(" ({} skipped)", suite.skipped());
        }
        report.print(&report.line(GREEN, "Starting", &text));
        for case in suite.cases.iter().filter(|case| chaos::is_idle(&case.prepared)) {
            let text =
                "its chaos has nothing to strike: a crash needs a daemon or a `restart`, and a partition two hosts";
            report.print(&report.line(YELLOW, "Warning", &format!("{}: {text}", case.name)));
        }
        report.progress.update();
        report
    }

    /// Breaks when nobody reads the report any more.
    pub fn add(&mut self, mut run: Run<'a>) -> ControlFlow<()> {
        let (case, options) = (run.case, self.runner.options);
        let mut tally = self.current.take().map(|(_, tally)| tally).unwrap_or_default();
        let is_sweep = self.is_sweep(case);
        let title = match is_sweep || case.is_simulated() && run.failure.is_some() {
            true => format!("{} (seed {})", case.name, run.seed),
            false => case.name.clone(),
        };
        if let Some(path) = self.trace.filter(|_| self.passed.is_empty() && tally.runs == 0 && run.failure.is_none()) {
            self.trace_problems = traces::keep(self.runner, &run, path).err();
        }
        if run.failure.is_some() && tally.failures >= MOST_LISTED && !options.show_output {
            tally.first_unlisted.get_or_insert(run.seed);
            tally.failures += 1;
        } else if let Some(failure) = &run.failure {
            self.print(&self.result(case, false, run.elapsed, &format!("{title}: {failure}")));
            if tally.failures == 0 {
                self.print(&run.output);
                let details = explain::in_full(self.runner, self.suite, &run, self.trace.take());
                self.print(&format!("{details}\n"));
                tally.verdict.fail(failure, details, std::mem::take(&mut run.output));
            } else {
                let replay = explain::replay(self.runner, self.suite, &run);
                self.print(&format!("{}{replay}", if options.show_output { &run.output } else { "" }));
                tally.verdict.fail_again(&replay);
            }
            tally.failures += 1;
        } else if !is_sweep || options.show_output {
            self.print(&(self.result(case, true, run.elapsed, &title) + &run.output));
            tally.verdict.pass(run.output);
        }
        tally.runs += 1;
        tally.elapsed = tally.elapsed.saturating_add(run.elapsed);
        tally.verdict.time += run.real_time;
        match tally.runs == case.seeds.count {
            true => self.conclude(case, tally),
            false => self.current = Some((case, tally)),
        }
        self.progress.count(run.failure.is_some());
        self.progress.update();
        if self.is_unread { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// Returns the tests that passed.
    pub fn end(mut self) -> Result<Vec<&'a Case>, Problems> {
        if let Some((case, tally)) = self.current.take().filter(|(_, tally)| tally.failures > 0) {
            self.conclude(case, tally);
        }
        let (passed, failed) = (self.passed.len(), self.failed.len());
        let unfinished = &self.suite.cases[passed + failed..];
        let mut text = format!("{}\n{}", "─".repeat(12), self.failed.concat());
        if !unfinished.is_empty() {
            text +=
                &self.line(YELLOW, "Interrupted", &format!("with {} to go", counted(unfinished.len() as u128, "test")));
        }
        let summary = format!("{} run: {passed} passed, {failed} failed", counted((passed + failed) as u128, "test"));
        text += &self.line(if failed > 0 { RED } else { GREEN }, "Summary", &summary);
        self.print(&text);
        self.junit.map(|junit| junit.finish(unfinished.iter().map(|case| case.name.as_str()))).transpose()?;
        self.trace_problems.map_or(Ok(self.passed), Err)
    }

    fn is_sweep(&self, case: &Case) -> bool {
        case.is_simulated() && self.runner.options.seeds.get() > 1
    }

    fn conclude(&mut self, case: &'a Case, tally: Tally) {
        let Tally { runs, failures, first_unlisted, elapsed, verdict } = tally;
        if let Some(seed) = first_unlisted {
            let more = failures - MOST_LISTED;
            self.print(&format!("  and {more} more, from seed {seed} on; `--show-output` lists them all\n"));
        }
        let seeds = match failures {
            _ if !self.is_sweep(case) => String::new(),
            0 => format!(" ({})", counted(runs.into(), "seed")),
            _ => format!(" ({failures} of {})", counted(runs.into(), "seed")),
        };
        let line = self.result(case, failures == 0, elapsed, &format!("{}{seeds}", case.name));
        if failures > 0 {
            self.failed.push(line);
        } else {
            self.passed.push(case);
            self.print(if seeds.is_empty() { "" } else { &line });
        }
        if let Some(junit) = &mut self.junit {
            junit.add(&case.name, verdict);
        }
    }

    fn result(&self, case: &Case, passed: bool, elapsed: Duration, text: &str) -> String {
        let (colour, word) = if passed { (GREEN, "PASS") } else { (RED, "FAIL") };
        let clock = if case.is_simulated() { "simulated" } else { "real time" };
        self.line(colour, word, &format!("[{:>8.3}s {clock}] {text}", elapsed.as_secs_f64()))
    }

    fn line(&self, colour: &str, word: &str, text: &str) -> String {
        match self.runner.colour {
            true => format!("\x1b[{colour}m{word:>12}\x1b[0m {text}\n"),
            false => format!("{word:>12} {text}\n"),
        }
    }

    fn print(&mut self, text: &str) {
        self.progress.wipe();
        self.is_unread |= std::io::stdout().write_all(text.as_bytes()).is_err();
    }
}

fn counted(count: u128, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
