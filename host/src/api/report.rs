//! What a run did.

use std::fmt;
use std::time::Duration;

use parking_lot::Mutex;

use crate::diagnostic::{Problems, Source};
use crate::runtime::run::Outcome;
use crate::trace::console::{Lines, log_line};
use crate::trace::event::{Call, Stream};
use crate::trace::{Event, EventKind, Observer};
use crate::types::{ServiceKey, ServiceName};

/// Keeps the events that a report shows.
#[derive(Default)]
pub(super) struct Recorder {
    pub events: Mutex<Vec<Event>>,
    /// Each spied function, as `package:name/interface#function`, or with only the package.
    pub spied: Vec<String>,
}

fn names(call: &Call, wanted: &str) -> bool {
    let Some((key, function)) = wanted.split_once('#') else { return false };
    *call.function == *function
        && key.parse::<ServiceKey>().is_ok_and(|key| key.matches(&ServiceName::new(&call.service)))
}

impl Observer for Recorder {
    fn observe(&self, event: &Event) {
        if !matches!(&event.kind, EventKind::Call(call) if !self.spied.iter().any(|wanted| names(call, wanted))) {
            self.events.lock().push(event.clone());
        }
    }
}

/// One call that a spy saw. Values are WAVE, and long ones are cut.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Spied {
    /// The instance that called.
    pub instance: String,
    /// A tuple.
    pub args: String,
    /// The result, which is empty if the function has none, or the message of its trap or its cancellation.
    pub result: Result<String, String>,
}

pub(super) fn calls(events: &[Event], wanted: &str) -> Vec<Spied> {
    let spied = events.iter().filter_map(|event| match &event.kind {
        EventKind::Call(call) if names(call, wanted) => {
            let result = if call.is_cancelled { Err("the call was cancelled".to_owned()) } else { call.result.clone() };
            Some(Spied { instance: event.instance.to_string(), args: call.args.clone(), result })
        }
        _ => None,
    });
    spied.collect()
}

/// A finished run. `Display` and `Debug` print it as `envhost run` would.
pub struct Report {
    pub(super) events: Vec<Event>,
    pub(super) outcome: Outcome,
    pub(super) source: Source,
}

impl Report {
    /// Whether no instance failed, nothing timed out or deadlocked, and every expectation held.
    pub fn succeeded(&self) -> bool {
        self.outcome.succeeded()
    }

    /// Panics with the whole report unless the run succeeded.
    #[track_caller]
    pub fn assert_success(&self) -> &Report {
        assert!(self.succeeded(), "the run failed:\n{self}");
        self
    }

    /// The lines that an instance or a shared component wrote to stdout.
    pub fn stdout(&self, instance: &str) -> Vec<String> {
        self.lines(instance, Stream::Stdout)
    }

    /// The lines that it wrote to stderr or logged.
    pub fn stderr(&self, instance: &str) -> Vec<String> {
        self.lines(instance, Stream::Stderr)
    }

    fn lines(&self, instance: &str, wanted: Stream) -> Vec<String> {
        let lines = self.of(instance).filter_map(|kind| match kind {
            EventKind::Output { stream, line } if *stream == wanted => Some(line.clone()),
            EventKind::Log { level, context, message } if wanted == Stream::Stderr => {
                Some(log_line(level, context, message))
            }
            _ => None,
        });
        lines.collect()
    }

    /// Its last exit code, which is 1 for a trap. `None` if it was still running at the end.
    pub fn exit_code(&self, instance: &str) -> Option<u8> {
        self.of(instance)
            .rev()
            .find_map(|kind| if let EventKind::Ended(ending) = kind { Some(ending.code()) } else { None })?
    }

    /// The calls to a function that [`System::spy`](crate::System::spy) named, in the order that they returned.
    /// A decorator's own call to what it wraps is one of them.
    pub fn calls(&self, call: &str) -> Vec<Spied> {
        calls(&self.events, call)
    }

    /// How long it took on its own clock.
    pub fn elapsed(&self) -> Duration {
        self.outcome.elapsed
    }

    fn of(&self, instance: &str) -> impl DoubleEndedIterator<Item = &EventKind> {
        self.events.iter().filter(move |event| *event.instance == *instance).map(|event| &event.kind)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = Lines::new(self.events.iter().map(|event| &*event.instance), [false; 2]);
        self.events.iter().filter_map(|event| lines.of(event)).try_for_each(|(_, text)| f.write_str(&text))?;
        Problems::new(&self.source, self.outcome.halted.iter().chain(&self.outcome.unmet).cloned()).fmt(f)
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
