//! Every line of a trace after its first. Later releases must keep reading these shapes.

use std::borrow::Cow;
use std::fmt::Write;
use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::diagnostic::Problem;
use crate::runtime::run::Outcome;
use crate::trace::event::{Ending, Stream};
use crate::trace::text::{cut, payload_text};
use crate::trace::{Event, EventKind};

const LONGEST_TEXT: usize = 4096;
const LONGEST_VALUE: usize = 16 << 10;
const LONGEST_REPORT: usize = 64 << 10;
const LONGEST_BODY: usize = 1024;

type Text<'a> = Cow<'a, str>;

/// Times are nanoseconds since the run began.
#[derive(Serialize, Deserialize)]
pub(super) struct Record<'a> {
    at: u64,
    #[serde(default, skip_serializing_if = "str::is_empty")]
    instance: Text<'a>,
    #[serde(flatten)]
    pub what: What<'a>,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
pub(super) enum What<'a> {
    Started,
    Ended {
        how: Text<'a>,
        #[serde(skip_serializing_if = "Option::is_none")]
        code: Option<u8>,
        #[serde(skip_serializing_if = "Option::is_none")]
        report: Option<Text<'a>>,
    },
    Output {
        stream: Text<'a>,
        line: Text<'a>,
    },
    Log {
        level: Text<'a>,
        context: Text<'a>,
        message: Text<'a>,
    },
    Call {
        began: u64,
        service: Text<'a>,
        function: Text<'a>,
        provider: Text<'a>,
        args: Text<'a>,
        #[serde(skip_serializing_if = "Option::is_none")]
        result: Option<Text<'a>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        trap: Option<Text<'a>>,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        cancelled: bool,
    },
    Packet {
        what: Text<'a>,
        from: SocketAddr,
        to: SocketAddr,
        receiver: Text<'a>,
        arrives: Option<u64>,
        size: usize,
        #[serde(skip_serializing_if = "Option::is_none")]
        text: Option<Text<'a>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        hex: Option<String>,
    },
    Request {
        method: Text<'a>,
        url: Text<'a>,
        headers: Vec<(Text<'a>, Text<'a>)>,
        size: usize,
        #[serde(skip_serializing_if = "Option::is_none")]
        text: Option<Text<'a>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        hex: Option<String>,
    },
    Fault {
        description: Text<'a>,
        begins: bool,
    },
    Notice {
        message: Text<'a>,
    },
    Outcome {
        passed: bool,
        interrupted: bool,
        failures: Vec<Failure>,
    },
    /// A later release may add events without changing the format's version.
    #[serde(other)]
    Unknown,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Failure {
    #[serde(skip_serializing_if = "Option::is_none")]
    instance: Option<String>,
    message: String,
}

impl<'a> Record<'a> {
    pub fn of(event: &'a Event) -> Record<'a> {
        Record { at: nanoseconds(event.at), instance: Cow::Borrowed(&event.instance), what: What::of(&event.kind) }
    }

    /// `latest` is the time of the last event, since shutting down may take time too.
    pub fn outcome(outcome: &Outcome, latest: Duration) -> Record<'a> {
        let members = outcome.failed.iter().map(|(name, ending)| Failure {
            instance: Some(name.to_string()),
            message: cut(&format!("`{name}` {}", ending.summary()), LONGEST_TEXT).into_owned(),
        });
        let failures = members.chain(outcome.halted.iter().chain(&outcome.unmet).map(Failure::of_run)).collect();
        Record {
            at: nanoseconds(outcome.elapsed.max(latest)),
            instance: Cow::Borrowed(""),
            what: What::Outcome { passed: outcome.succeeded(), interrupted: outcome.was_interrupted, failures },
        }
    }
}

impl Failure {
    fn of_run(problem: &Problem) -> Failure {
        let lines: Vec<&str> = [&problem.message].into_iter().chain(&problem.notes).map(String::as_str).collect();
        Failure { instance: None, message: cut(&lines.join("\n"), LONGEST_REPORT).into_owned() }
    }
}

impl<'a> What<'a> {
    fn of(kind: &'a EventKind) -> What<'a> {
        let short = |text: &'a str| cut(text, LONGEST_TEXT);
        match kind {
            EventKind::Started => What::Started,
            EventKind::Ended(ending) => {
                let (how, code, report) = match ending {
                    Ending::Exited(code) => ("exited", Some(*code), None),
                    Ending::Failed(report) => ("failed", None, Some(cut(report, LONGEST_REPORT))),
                    Ending::Crashed => ("crashed", None, None),
                    Ending::Stopped => ("stopped", None, None),
                };
                What::Ended { how: how.into(), code, report }
            }
            EventKind::Output { stream, line } => {
                let stream = if *stream == Stream::Stdout { "stdout" } else { "stderr" };
                What::Output { stream: stream.into(), line: short(line) }
            }
            EventKind::Log { level, context, message } => {
                What::Log { level: Cow::Borrowed(level), context: short(context), message: short(message) }
            }
            EventKind::Call(call) => What::Call {
                began: nanoseconds(call.began),
                service: Cow::Borrowed(&call.service),
                function: Cow::Borrowed(&call.function),
                provider: Cow::Borrowed(&call.provider),
                args: cut(&call.args, LONGEST_VALUE),
                result: call.result.as_ref().ok().map(|result| cut(result, LONGEST_VALUE)),
                trap: call.result.as_ref().err().map(|trap| short(trap)),
                cancelled: call.is_cancelled,
            },
            EventKind::Packet(packet) => {
                let (text, hex) = text_or_hex(&packet.start);
                What::Packet {
                    what: packet.what.into(),
                    from: packet.from,
                    to: packet.to,
                    receiver: Cow::Borrowed(&packet.receiver),
                    arrives: packet.arrives.map(nanoseconds),
                    size: packet.size,
                    text,
                    hex,
                }
            }
            EventKind::Request(request) => {
                let (text, hex) = text_or_hex(&request.body[..request.body.len().min(LONGEST_BODY)]);
                What::Request {
                    method: short(&request.method),
                    url: short(&request.url),
                    headers: request.headers.iter().map(|(name, value)| (short(name), short(value))).collect(),
                    size: request.body.len(),
                    text,
                    hex,
                }
            }
            EventKind::Fault { description, begins } => {
                What::Fault { description: description.into(), begins: *begins }
            }
            EventKind::Notice(message) => What::Notice { message: short(message) },
        }
    }
}

fn text_or_hex(bytes: &[u8]) -> (Option<Text<'_>>, Option<String>) {
    match payload_text(bytes) {
        Some("") => (None, None),
        Some(text) => (Some(text.into()), None),
        None => {
            let mut hex = String::with_capacity(2 * bytes.len());
            bytes.iter().for_each(|byte| write!(hex, "{byte:02x}").unwrap_or_default());
            (None, Some(hex))
        }
    }
}

pub(super) fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}
