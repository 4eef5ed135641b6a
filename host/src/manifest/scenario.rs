//! What a test adds to a system: doubles, faults and expectations.
//!
//! The planner checks the instance names here, because only it knows the shared
//! components. A name may also be a group of replicas.

use std::time::Duration;

use crate::diagnostic::{Span, Spanned};

#[derive(Clone, Debug, Default)]
pub(crate) struct Scenario {
    /// The instances to run. `None` is all.
    pub run: Option<Vec<Spanned<String>>>,
    pub timeout: Option<Duration>,
    /// Time since the Unix epoch.
    pub start_time: Option<Duration>,
    pub simulate: Option<bool>,
    pub mocks: Vec<Mock>,
    pub http: Vec<CannedReply>,
    pub faults: Vec<Fault>,
    pub chaos: Vec<Chaos>,
    pub expect: Vec<Expectation>,
}

/// WAVE text. If `exact`, byte `n` of it is byte `n` of the span, so an error can point inside.
#[derive(Clone, Debug, Default)]
pub(crate) struct Wave {
    pub text: String,
    pub span: Span,
    pub exact: bool,
}

/// Selects calls, for a mock or an expectation.
#[derive(Clone, Debug, Default)]
pub(crate) struct CallPattern {
    /// `package:name/interface#function`.
    pub call: Spanned<String>,
    pub instance: Option<Spanned<String>>,
    pub args: Option<Wave>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Mock {
    pub pattern: CallPattern,
    pub times: Option<u64>,
    pub delay: Option<Duration>,
    pub returns: Option<Wave>,
    pub trap: Option<String>,
}

/// Selects HTTP requests, written `"METHOD URL"`.
#[derive(Clone, Debug, Default)]
pub(crate) struct RequestPattern {
    pub method: String,
    pub url: String,
    pub instance: Option<Spanned<String>>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct CannedReply {
    pub request: RequestPattern,
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: String,
    pub times: Option<u64>,
    pub delay: Option<Duration>,
}

#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub at: Duration,
    /// The manifest's `for`. `None` never heals.
    pub lasts: Option<Duration>,
    pub kind: FaultKind,
}

#[derive(Clone, Debug)]
pub(crate) enum FaultKind {
    /// Nothing passes between two groups. With `one-way`, only traffic to a later group stops.
    Partition {
        groups: Vec<Vec<Spanned<String>>>,
        one_way: bool,
    },
    Crash(Spanned<String>),
    Pause(Spanned<String>),
    DiskFull(Spanned<String>),
    /// The whole network's latency is in this range.
    Latency(Duration, Duration),
    /// The whole network loses this share of its packets.
    Loss(f64),
    /// `skew = { instance = "login", by = "-5s" }` moves a wall clock, by signed nanoseconds.
    Skew {
        instance: Spanned<String>,
        by: i64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Chaos {
    Partition,
    Crash,
    Pause,
    DiskFull,
    Latency,
    Loss,
    Skew,
}

#[derive(Clone, Debug)]
pub(crate) struct Expectation {
    pub span: Span,
    pub kind: ExpectationKind,
}

#[derive(Clone, Debug)]
pub(crate) enum ExpectationKind {
    Call {
        pattern: CallPattern,
        count: Count,
    },
    /// Each header must be equal, and the body must contain `body`.
    Request {
        pattern: RequestPattern,
        headers: Vec<(String, String)>,
        body: Option<String>,
        count: Count,
    },
    /// The streams must contain these texts. With no instance, any one may print them.
    Instance {
        instance: Option<Spanned<String>>,
        stdout: Option<String>,
        stderr: Option<String>,
        exit: Option<u8>,
    },
}

/// `times`, `at-least` and `at-most`. With none of them, at least once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Count {
    pub at_least: u64,
    pub at_most: Option<u64>,
}
