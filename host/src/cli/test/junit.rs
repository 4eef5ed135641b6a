//! Writes results as JUnit XML, with one test case for each test.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use crate::diagnostic::Problem;

/// The whole report is in memory until it is written, and CI services refuse a large one.
const MOST_TEXT_BYTES: usize = 32 << 20;
const MOST_DETAIL_BYTES: usize = 64 << 10;

pub(super) struct Junit {
    path: PathBuf,
    file: File,
    suite: TestSuite,
    text_bytes: usize,
}

/// What the runs of one test come to. The output is that of its first failure, or else of its first run.
#[derive(Default)]
pub(super) struct Verdict {
    failure: Option<String>,
    details: String,
    output: Option<String>,
    /// Real time, which is what a CI service wants to know.
    pub time: Duration,
}

impl Verdict {
    pub fn pass(&mut self, output: String) {
        self.output.get_or_insert(output);
    }

    pub fn fail(&mut self, failure: &str, details: String, output: String) {
        (self.failure, self.details, self.output) = (Some(failure.to_owned()), details, Some(output));
    }

    pub fn fail_again(&mut self, replay: &str) {
        if self.details.len() < MOST_DETAIL_BYTES {
            self.details += replay;
        }
    }
}

impl Junit {
    pub fn create(path: &Path, manifest: &str) -> Result<Junit, Problem> {
        if path.exists() && path.extension().is_some_and(|end| ["toml", "wasm", "wat"].map(OsStr::new).contains(&end)) {
            let problem = Problem::new(format!("`--junit` would overwrite `{}`", path.display()));
            return Err(problem.help("name the report first, as in `--junit junit.xml envhost.toml`"));
        }
        let file = path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| File::create(path));
        let file = file.map_err(|error| unwritable(path, &error))?;
        Ok(Junit { path: path.to_owned(), file, suite: TestSuite::new(xml_text(manifest)), text_bytes: 0 })
    }

    pub fn add(&mut self, name: &str, verdict: Verdict) {
        let mut status = TestCaseStatus::success();
        if let Some(failure) = &verdict.failure {
            status = TestCaseStatus::non_success(NonSuccessKind::Failure);
            status.set_message(xml_text(failure)).set_description(xml_text(&verdict.details));
        }
        let mut case = self.case(name, status);
        case.set_time(verdict.time);
        if let Some(output) = verdict.output.filter(|output| !output.is_empty()) {
            self.text_bytes += output.len();
            let fits = self.text_bytes <= MOST_TEXT_BYTES;
            case.set_system_out(xml_text(if fits { &output } else { "(left out, to keep this file small)" }));
        }
        self.suite.add_test_case(case);
    }

    pub fn finish<'a>(mut self, unfinished: impl Iterator<Item = &'a str>) -> Result<(), Problem> {
        for name in unfinished {
            let mut status = TestCaseStatus::skipped();
            status.set_message("interrupted");
            self.suite.add_test_case(self.case(name, status));
        }
        let time = self.suite.test_cases.iter().filter_map(|case| case.time).sum();
        self.suite.set_time(time);
        let mut report = Report::new("envhost");
        report.set_time(time).add_test_suite(self.suite);
        let mut file = BufWriter::new(self.file);
        report.serialize(&mut file).map_err(|error| unwritable(&self.path, &error))?;
        file.flush().map_err(|error| unwritable(&self.path, &error))
    }

    fn case(&self, name: &str, status: TestCaseStatus) -> TestCase {
        let mut case = TestCase::new(xml_text(name), status);
        case.set_classname(self.suite.name.clone());
        case
    }
}

/// quick-junit removes colour and control characters. It also removes tabs, and lets through two that XML forbids.
fn xml_text(text: &str) -> String {
    text.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}").replace('\t', "    ")
}

fn unwritable(path: &Path, error: &dyn std::error::Error) -> Problem {
    Problem::new(format!("cannot write the JUnit report `{}`: {error}", path.display()))
}
