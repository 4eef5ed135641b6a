//! An event in one line, for reports.

use std::borrow::Cow;
use std::fmt;

use super::console::{escape, log_line};
use super::event::{Call, Ending, Packet, Stream};
use super::{Event, EventKind};

const LONGEST_PART: usize = 120;

/// The start of a long text, with its whole size.
pub(super) fn cut(text: &str, longest: usize) -> Cow<'_, str> {
    match text.len() <= longest {
        true => text.into(),
        false => format!("{}… ({} bytes)", &text[..text.floor_char_boundary(longest)], text.len()).into(),
    }
}

/// The start of a payload, if it reads as text. It may have been cut inside a character.
pub(super) fn payload_text(bytes: &[u8]) -> Option<&str> {
    let text = match str::from_utf8(bytes) {
        Ok(text) => text,
        Err(error) if error.error_len().is_none() && error.valid_up_to() > 0 && bytes.len() >= 256 => {
            str::from_utf8(&bytes[..error.valid_up_to()]).ok()?
        }
        Err(_) => return None,
    };
    (!text.bytes().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace())).then_some(text)
}

/// Such as `2.400000s client → store-1 datagram "request 7 0 1"`. Guest text is escaped and cut.
impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let gap = if self.instance.is_empty() { "" } else { " " };
        let words = self.kind.to_string();
        write!(f, "{}.{:06}s {}{gap}{}", self.at.as_secs(), self.at.subsec_micros(), self.instance, escape(&words))
    }
}

impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let short = |text: &str| cut(text, LONGEST_PART).into_owned();
        match self {
            EventKind::Started => f.write_str("started"),
            EventKind::Ended(Ending::Stopped) => f.write_str("was stopped"),
            EventKind::Ended(ending) => f.write_str(&short(&ending.summary())),
            EventKind::Output { stream: Stream::Stdout, line } => write!(f, "stdout: {}", short(line)),
            EventKind::Output { stream: Stream::Stderr, line } => write!(f, "stderr: {}", short(line)),
            EventKind::Log { level, context, message } => {
                write!(f, "log: {}", short(&log_line(level, context, message)))
            }
            EventKind::Call(Call { service, function, args, result, is_cancelled, .. }) => {
                let service = service.split('@').next().unwrap_or_default();
                write!(f, "calls {service}#{function}{}", short(args))?;
                match result {
                    _ if *is_cancelled => write!(f, " and cancels it"),
                    Ok(result) if result.is_empty() => Ok(()),
                    Ok(result) => write!(f, " -> {}", short(result)),
                    Err(trap) => write!(f, " traps: {}", short(trap)),
                }
            }
            EventKind::Packet(Packet { what, receiver, size, start, arrives, .. }) => {
                write!(f, "→ {receiver} {what}")?;
                match payload_text(start) {
                    Some("") => {}
                    Some(text) if text.len() == *size && *size <= LONGEST_PART => write!(f, " {text:?}")?,
                    Some(text) => write!(f, " {:?}… ({size} bytes)", &text[..text.floor_char_boundary(LONGEST_PART)])?,
                    None => write!(f, " of {size} bytes")?,
                }
                f.write_str(if arrives.is_none() && *what != "timeout" { " (not delivered)" } else { "" })
            }
            EventKind::Request(request) => write!(f, "requests {} {}", short(&request.method), short(&request.url)),
            EventKind::Fault { description, begins } => {
                write!(f, "fault: {description} {}", if *begins { "begins" } else { "ends" })
            }
            EventKind::Notice(text) => write!(f, "note: {}", short(text)),
        }
    }
}
