//! What can happen in a run.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Event {
    /// Time since the run began.
    pub at: Duration,
    /// The instance or shared component that it happened in. Empty for the whole run.
    pub instance: Arc<str>,
    pub kind: EventKind,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum EventKind {
    Started,
    Ended(Ending),
    /// One whole line, without its line ending.
    Output {
        stream: Stream,
        line: String,
    },
    Log {
        level: &'static str,
        context: String,
        message: String,
    },
    /// A finished call across a binding.
    Call(Call),
    Packet(Packet),
    /// An outgoing HTTP request, once its body has been sent.
    Request(Request),
    Fault {
        description: String,
        begins: bool,
    },
    /// envhost's own words to the user.
    Notice(String),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Ending {
    Exited(u8),
    /// A trap, or another failure, with its whole report.
    Failed(String),
    /// A fault took it down.
    Crashed,
    /// The run ended first.
    Stopped,
}

impl Ending {
    /// Its exit code. A trap counts as 1.
    pub fn code(&self) -> Option<u8> {
        match self {
            Ending::Exited(code) => Some(*code),
            Ending::Failed(_) => Some(1),
            Ending::Crashed | Ending::Stopped => None,
        }
    }

    pub fn is_failure(&self) -> bool {
        self.code().is_some_and(|code| code != 0)
    }

    /// Completes "it …", in one line.
    pub fn summary(&self) -> String {
        match self {
            Ending::Exited(code) => format!("exited with code {code}"),
            Ending::Failed(report) => format!("failed: {}", report.lines().next().unwrap_or_default()),
            Ending::Crashed => "was crashed by a fault".to_owned(),
            Ending::Stopped => "was still running at the end".to_owned(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stream {
    Stdout,
    Stderr,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Call {
    pub began: Duration,
    pub service: Arc<str>,
    pub function: Arc<str>,
    pub provider: Arc<str>,
    /// A WAVE tuple.
    pub args: String,
    /// WAVE, empty for no result, or the trap's message.
    pub result: Result<String, String>,
    /// Its caller gave it up, so its result is empty.
    pub is_cancelled: bool,
}

/// Something that the event's instance sends on the virtual network.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Packet {
    /// `connect`, `accept`, `refuse`, `data`, `close`, `reset`, `timeout` or `datagram`.
    pub what: &'static str,
    pub from: SocketAddr,
    pub to: SocketAddr,
    /// The name of the host at `to`.
    pub receiver: Arc<str>,
    pub size: usize,
    /// The first 256 bytes of the payload.
    pub start: Vec<u8>,
    /// `None` if it is lost, or a partition holds it.
    pub arrives: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Request {
    pub method: String,
    pub url: String,
    pub headers: Vec<(String, String)>,
    /// The first MiB.
    pub body: Vec<u8>,
}
