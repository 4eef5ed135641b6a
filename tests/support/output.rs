//! What a run printed, and assertions that show all of it when they fail.

use std::fmt;

#[derive(Debug, PartialEq, Eq)]
pub struct Output {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    /// Standard output as it was written, even if that is not UTF-8.
    pub stdout_bytes: Vec<u8>,
}

impl Output {
    /// What `instance` wrote to stdout, without the `NAME | ` before each line.
    pub fn lines(&self, instance: &str) -> Vec<&str> {
        lines_of(&self.stdout, instance)
    }

    /// What `instance` wrote to stderr, without the `NAME | ` before each line.
    pub fn stderr_lines(&self, instance: &str) -> Vec<&str> {
        lines_of(&self.stderr, instance)
    }

    #[track_caller]
    pub fn assert_success(&self) -> &Output {
        self.assert_code(0)
    }

    #[track_caller]
    pub fn assert_code(&self, code: i32) -> &Output {
        assert!(self.code == Some(code), "expected exit code {code}\n{self}");
        self
    }

    /// Stdout contains `text`.
    #[track_caller]
    pub fn assert_stdout(&self, text: &str) -> &Output {
        assert!(self.stdout.contains(text), "expected {text:?} on stdout\n{self}");
        self
    }

    /// Stderr contains `text`.
    #[track_caller]
    pub fn assert_stderr(&self, text: &str) -> &Output {
        assert!(self.stderr.contains(text), "expected {text:?} on stderr\n{self}");
        self
    }

    /// Neither stream contains `text`.
    #[track_caller]
    pub fn assert_absent(&self, text: &str) -> &Output {
        assert!(!self.stdout.contains(text) && !self.stderr.contains(text), "expected no {text:?}\n{self}");
        self
    }

    /// `instance` wrote exactly these lines to stdout.
    #[track_caller]
    pub fn assert_lines(&self, instance: &str, lines: &[&str]) -> &Output {
        assert_eq!(self.lines(instance), lines, "the lines of {instance}\n{self}");
        self
    }
}

fn lines_of<'a>(stream: &'a str, instance: &str) -> Vec<&'a str> {
    stream
        .lines()
        .filter_map(|line| line.split_once(" |"))
        .filter(|(name, _)| name.trim() == instance)
        .map(|(_, text)| text.strip_prefix(' ').unwrap_or(text))
        .collect()
}

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "--- exit code: {:?}\n--- stdout\n{}--- stderr\n{}", self.code, self.stdout, self.stderr)
    }
}
