//! A run as people read it: guest output in whole lines as `NAME | text`, and envhost's own words.

use std::borrow::Cow;
use std::io::Write;

use super::event::{Ending, Stream};
use super::{Event, EventKind, Observer};
use crate::runtime::control::Interrupt;

/// Makes control characters visible, so that guest text cannot drive a terminal or start a line of its own.
pub(crate) fn escape(text: &str) -> Cow<'_, str> {
    let is_unsafe =
        |c: char| c.is_control() && c != '\t' || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return text.into();
    }
    text.chars().map(|c| if is_unsafe(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

pub(crate) fn log_line(level: &str, context: &str, message: &str) -> String {
    let level = level.to_uppercase();
    if context.is_empty() { format!("{level} {message}") } else { format!("{level} {context}: {message}") }
}

/// Turns events into text.
#[derive(Clone, Copy)]
pub(crate) struct Lines {
    width: usize,
    colour: [bool; 2],
}

impl Lines {
    /// `colour` says for stdout and for stderr whether it is wanted.
    pub fn new<'a>(names: impl IntoIterator<Item = &'a str>, colour: [bool; 2]) -> Lines {
        const WIDEST: usize = 24;
        Lines { width: names.into_iter().map(str::len).max().unwrap_or(0).min(WIDEST), colour }
    }

    /// Whole lines, and the stream that they are for.
    pub fn of(&self, event: &Event) -> Option<(Stream, String)> {
        let name = &*event.instance;
        let words = match &event.kind {
            EventKind::Output { stream, line } => return Some((*stream, self.guest(*stream, name, line))),
            EventKind::Log { level, context, message } => {
                return Some((
                    Stream::Stderr,
                    log_line(level, context, message)
                        .lines()
                        .map(|line| self.guest(Stream::Stderr, name, line))
                        .collect(),
                ));
            }
            EventKind::Ended(Ending::Exited(code @ 1..)) => {
                self.own("error", &format!("`{name}` exited with code {code}"))
            }
            EventKind::Ended(Ending::Failed(report)) => self.own("error", &format!("`{name}` failed: {report}")),
            EventKind::Fault { description, begins } => self
                .own("fault", &format!("{description} {} at {:?}", if *begins { "begins" } else { "ends" }, event.at)),
            EventKind::Notice(text) if name.is_empty() => self.own("envhost", text),
            EventKind::Notice(text) => self.own("envhost", &format!("`{name}`: {text}")),
            _ => return None,
        };
        Some((Stream::Stderr, words))
    }

    fn guest(&self, stream: Stream, name: &str, line: &str) -> String {
        let (width, line) = (self.width, escape(line));
        if !self.colour[stream as usize] {
            return format!("{name:width$} | {line}\n");
        }
        let hue = [32, 33, 34, 35, 36, 92, 94, 95, 96][name.bytes().map(usize::from).sum::<usize>() % 9];
        format!("\x1b[{hue}m{name:width$} |\x1b[0m {line}\n")
    }

    /// Later lines are marked, because a guest may have written them.
    pub fn own(&self, heading: &str, text: &str) -> String {
        let text = text.lines().map(escape).collect::<Vec<_>>().join("\n  │ ");
        match (self.colour[Stream::Stderr as usize], heading) {
            (true, "error") => format!("\x1b[1;31m{heading}\x1b[0m: {text}\n"),
            (true, _) => format!("\x1b[1m{heading}\x1b[0m: {text}\n"),
            (false, _) => format!("{heading}: {text}\n"),
        }
    }
}

/// Prints a run as it happens.
pub(crate) struct Console {
    pub lines: Lines,
    /// A run whose stdout nobody reads any more is stopped.
    pub interrupt: Interrupt,
}

impl Observer for Console {
    fn observe(&self, event: &Event) {
        match self.lines.of(event) {
            Some((Stream::Stdout, text)) if std::io::stdout().write_all(text.as_bytes()).is_err() => {
                self.interrupt.raise()
            }
            Some((Stream::Stderr, text)) => drop(std::io::stderr().write_all(text.as_bytes())),
            _ => {}
        }
    }
}
