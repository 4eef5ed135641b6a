//! Reads what selects calls and requests: `[[mocks]]`, `[[http]]` and `[[expect]]`.

use super::field::{Field, Fields};
use super::reader::Reader;
use super::scenario::{CallPattern, CannedReply, Count, Expectation, ExpectationKind, Mock, RequestPattern, Wave};
use super::values::{self, quoted};
use crate::diagnostic::{Problem, Spanned};

const COUNTS: [&str; 3] = ["times", "at-least", "at-most"];
const OUTCOMES: [&str; 3] = ["stdout", "stderr", "exit"];

/// `None` if the key is there but unreadable. Taking it as absent would change the meaning of the rest.
fn optional<T>(fields: Fields<'_>, key: &str, read: impl FnOnce(Field<'_>) -> Option<T>) -> Option<Option<T>> {
    fields.get(key).map_or(Some(None), |field| read(field).map(Some))
}

pub(super) fn mock(fields: Fields<'_>, reader: &mut Reader<'_>) -> Option<Mock> {
    let pattern = call_pattern(fields, reader);
    reader.one_of(fields, &["returns", "trap"], "a mock either returns or traps");
    let returns = optional(fields, "returns", |field| wave(field, reader));
    let trap = fields.get("trap").map(|field| reader.string(field).unwrap_or_default());
    let times = reader.number(fields, "times");
    let delay = optional(fields, "delay", |field| Some(reader.spanned(field, values::duration)?.value));
    let (returns, delay) = (returns?, delay?);
    let trap = trap.filter(|_| returns.is_none());
    Some(Mock { pattern: pattern?, times, delay, returns, trap })
}

pub(super) fn canned_reply(fields: Fields<'_>, reader: &mut Reader<'_>) -> Option<CannedReply> {
    let request = request_pattern(fields, reader);
    let status = reader.number(fields, "status").unwrap_or(200);
    let headers = headers(fields, reader);
    let body = fields.get("body").and_then(|field| reader.string(field)).unwrap_or_default();
    let times = reader.number(fields, "times");
    let delay = reader.parse(fields, "delay", values::duration);
    Some(CannedReply { request: request?, status, headers, body, times, delay })
}

pub(super) fn expectation(fields: Fields<'_>, reader: &mut Reader<'_>) -> Option<Expectation> {
    const HELP: &str = "an expectation is about calls, about requests, or about an instance's output and exit";
    let Some(&subject) = fields.among(&[&["call", "request"], &OUTCOMES[..]].concat()).first() else {
        let problem = Problem::new("this expectation expects nothing").at(fields.span, "what must hold?");
        reader.report(problem.help("add `call`, `request`, `stdout`, `stderr` or `exit`"));
        return None;
    };
    let fits = |key: &str| match subject.name {
        "call" => ["call", "args"].contains(&key) || COUNTS.contains(&key),
        "request" => ["request", "headers", "body"].contains(&key) || COUNTS.contains(&key),
        _ => OUTCOMES.contains(&key),
    };
    let misfits: Vec<&str> = fields.record.names().filter(|key| *key != "instance" && !fits(key)).collect();
    for misfit in fields.among(&misfits) {
        reader.conflict(subject, misfit, HELP);
    }
    let [body, stdout, stderr] = ["body", "stdout", "stderr"].map(|key| reader.parse(fields, key, sought_text));
    let kind = match subject.name {
        "call" => {
            let count = count(fields, reader);
            ExpectationKind::Call { pattern: call_pattern(fields, reader)?, count }
        }
        "request" => {
            let (headers, count) = (headers(fields, reader), count(fields, reader));
            ExpectationKind::Request { pattern: request_pattern(fields, reader)?, headers, body, count }
        }
        _ => {
            let exit = reader.number(fields, "exit");
            ExpectationKind::Instance { instance: instance(fields, reader)?, stdout, stderr, exit }
        }
    };
    Some(Expectation { span: fields.span, kind })
}

fn sought_text(text: &str) -> Result<String, String> {
    match text.is_empty() {
        true => Err("this is text to look for, and an empty one is always found".to_owned()),
        false => Ok(text.to_owned()),
    }
}

fn instance(fields: Fields<'_>, reader: &mut Reader<'_>) -> Option<Option<Spanned<String>>> {
    optional(fields, "instance", |field| reader.instance(field))
}

fn call_pattern(fields: Fields<'_>, reader: &mut Reader<'_>) -> Option<CallPattern> {
    let call = reader.require(fields, "call").and_then(|field| reader.spanned(field, values::call));
    let args = fields.get("args").and_then(|field| wave(field, reader));
    Some(CallPattern { instance: instance(fields, reader)?, call: call?, args })
}

fn request_pattern(fields: Fields<'_>, reader: &mut Reader<'_>) -> Option<RequestPattern> {
    let request = reader.require(fields, "request").and_then(|field| reader.spanned(field, values::request));
    let instance = instance(fields, reader)?;
    let (method, url) = request?.value;
    Some(RequestPattern { method, url, instance })
}

fn wave(field: Field<'_>, reader: &mut Reader<'_>) -> Option<Wave> {
    let text = reader.string(field)?;
    let inside = reader.inside_quotes(&text, field.span());
    Some(Wave { exact: inside.is_some(), span: inside.map_or(field.span(), Into::into), text })
}

/// With names in lower case.
fn headers(fields: Fields<'_>, reader: &mut Reader<'_>) -> Vec<(String, String)> {
    let header = |entry: Field<'_>| {
        let value = reader.spanned(entry, |text| match http::HeaderValue::from_str(text) {
            Ok(_) => Ok(text.to_owned()),
            Err(_) => Err("a header's value has no line break or other control character".to_owned()),
        });
        let Ok(name) = entry.name.parse::<http::HeaderName>() else {
            let problem = Problem::new(format!("{} cannot name an HTTP header", quoted(entry.name)));
            reader.report(problem.at(entry.key_span, "expected a name such as `content-type`"));
            return None;
        };
        Some((name.to_string(), value?.value))
    };
    fields.entries("headers").filter_map(header).collect()
}

fn count(fields: Fields<'_>, reader: &mut Reader<'_>) -> Count {
    for bound in ["at-least", "at-most"] {
        reader.one_of(fields, &["times", bound], "give an exact count, or bounds");
    }
    let [times, at_least, at_most] = COUNTS.map(|key| reader.number::<u64>(fields, key));
    let flaw = match (at_least, at_most) {
        (Some(least), Some(most)) if least > most => Some("more than `at-most`, so this can never hold"),
        (Some(0), _) if fields.get("at-most").is_none() => Some("this always holds; for no call, write `times = 0`"),
        _ => None,
    };
    if let (Some(flaw), Some(field)) = (flaw, fields.get("at-least")) {
        reader.reject::<()>(field, flaw);
    }
    let at_most = times.or(at_most);
    Count { at_least: times.or(at_least).unwrap_or(if at_most.is_some() { 0 } else { 1 }), at_most }
}
