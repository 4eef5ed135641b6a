//! Parses TOML, and puts the parser's errors in a manifest's terms.

use std::collections::HashMap;
use std::ops::Range;

use toml::de::{DeTable, DeValue, Error};

use super::bounds;
use super::values::quoted;
use crate::diagnostic::{Problem, Span};

/// After this many, errors of syntax are more likely echoes than news.
const MOST_REPORTED: usize = 20;

/// A repeated key leaves the rest readable, so it comes back beside the document.
pub(super) fn parse(text: &str) -> Result<(DeTable<'_>, Vec<Problem>), Vec<Problem>> {
    let (document, errors) = DeTable::parse_recoverable(text);
    let (repeats, errors): (Vec<Error>, Vec<Error>) =
        errors.into_iter().partition(|error| error.message() == "duplicate key");
    if !errors.is_empty() {
        return Err(malformed(text, errors));
    }
    Ok((document.into_inner(), repeated(text, repeats.iter().filter_map(Error::span).collect())))
}

fn malformed(text: &str, mut errors: Vec<Error>) -> Vec<Problem> {
    if let Some(error) = errors.iter().find(|error| error.message().contains("recurs")) {
        return vec![bounds::too_deep(error.span().map_or(Span::NONE, Span::from))];
    }
    errors.sort_by_key(|error| error.span().map(|span| span.start));
    let mut problems = Vec::new();
    let mut next_line = 0;
    for error in &errors {
        let span = error.span().unwrap_or_default();
        let start = text.floor_char_boundary(span.start);
        if start < next_line {
            continue;
        }
        let line_start = text[..start].rfind('\n').map_or(0, |end| end + 1);
        let line_end = text[start..].find('\n').map_or(text.len(), |length| start + length);
        next_line = line_end + 1;
        let (what, expected) = error.message().split_once(", ").unwrap_or((error.message(), "here"));
        // Inside a bracket that was left open, the parser no longer knows where it is.
        let is_lost =
            !what.contains("dotted") && ["array", "inline table", "multi-line"].iter().any(|w| what.contains(w));
        if is_lost && !problems.is_empty() {
            break;
        }
        let (what, expected) = reworded(what, text.get(span.clone()).unwrap_or_default()).unwrap_or((what, expected));
        let span = visible(text, start..span.end, line_start..line_end);
        let mut problem = Problem::new(format!("the manifest is not valid TOML: {what}")).at(span.into(), expected);
        problem.help = advice(what, &text[line_start..line_end]).map(str::to_owned);
        problems.push(problem);
        if is_lost || problems.len() == MOST_REPORTED {
            break;
        }
    }
    problems
}

/// The part of `span` on `line`, or if that is empty the nearest character.
fn visible(text: &str, span: Range<usize>, line: Range<usize>) -> Range<usize> {
    let start =
        if span.start == line.end { text.floor_char_boundary(span.start.saturating_sub(1)) } else { span.start };
    start..text.ceil_char_boundary(span.end.min(line.end).max(start + 1))
}

/// The parser takes a bare word for the keyword that starts with the same letter, and `5s` for a number.
fn reworded(what: &str, written: &str) -> Option<(&'static str, &'static str)> {
    let is_keyword = ["true", "false", "nan", "inf"].iter().any(|keyword| written.eq_ignore_ascii_case(keyword));
    let is_bare = ["float", "boolean", "must be quoted"].iter().any(|guess| what.contains(guess));
    match what {
        _ if is_bare && written.is_empty() => Some(("a value is missing", "expected one after this")),
        _ if is_bare && !is_keyword => Some(("a string needs quotes", "put this in \"…\"")),
        "invalid basic string" => Some(("a string is never closed", "expected `\"` after this")),
        "invalid literal string" => Some(("a string is never closed", "expected `'` after this")),
        "missing escaped value" => Some(("unknown escape", "this cannot follow `\\`")),
        _ => None,
    }
}

fn advice(what: &str, line: &str) -> Option<&'static str> {
    let key = line.split('=').next().unwrap_or_default();
    if line.contains(['“', '”', '‘', '’']) {
        Some("TOML takes only straight quotes, \" and '")
    } else if line.contains('\u{a0}') {
        Some("this line has a no-break space; type a plain one")
    } else if line.contains('\\') && (what.contains("escape") || what.contains("unicode")) {
        Some("in \"…\" a backslash starts an escape; write a Windows path with `/`, or in single quotes")
    } else if line.contains('=') && key.contains(':') && !key.contains(['"', '\'']) {
        Some("a service's name needs quotes, as in \"wasi:http\" = \"deny\"")
    } else if what == "missing comma between array elements" {
        Some("add the comma, or the `]` that ends the list before this")
    } else if what.contains("inline table with a dotted key") {
        Some("a table in { } is complete; move this key into it")
    } else {
        None
    }
}

/// The parser gives only the second place of a repeated key. To find the first,
/// each repeat gets a name of its own, and a second parse shows the table that it is in.
fn repeated(text: &str, mut repeats: Vec<Range<usize>>) -> Vec<Problem> {
    if repeats.is_empty() {
        return Vec::new();
    }
    repeats.sort_by_key(|span| span.start);
    repeats.dedup();
    let mut renamed = String::new();
    // Where each new name ends, in the renamed text and in the real one.
    let mut ends = vec![(0, 0)];
    let mut by_start = HashMap::new();
    for span in &repeats {
        renamed += text.get(ends[ends.len() - 1].1..span.start).unwrap_or_default();
        by_start.insert(renamed.len(), span);
        renamed += &format!("\"repeat at {}\"", span.start);
        ends.push((renamed.len(), span.end));
    }
    renamed += &text[ends[ends.len() - 1].1..];
    let real = |span: Range<usize>| {
        let (from, to) = ends[ends.partition_point(|(end, _)| *end <= span.start) - 1];
        span.start - from + to..span.end - from + to
    };

    let document = DeValue::Table(DeTable::parse_recoverable(&renamed).0.into_inner());
    let mut problems = Vec::new();
    let mut pending = vec![("", &document)];
    while let Some((parent, value)) = pending.pop() {
        pending.extend(value.as_array().into_iter().flatten().map(|item| (parent, item.get_ref())));
        let Some(table) = value.as_table() else { continue };
        for (key, value) in table {
            pending.push((key.get_ref(), value.get_ref()));
            let Some(&again) = by_start.get(&key.span().start) else { continue };
            let name = key_name(&text[again.clone()]);
            // With no first place here, it only repeats a key of a table that is itself a repeat.
            if let Some((first, _)) = table.get_key_value(name.as_str()) {
                let (first, again) = (real(first.span()).into(), again.clone().into());
                problems.push(match parent {
                    "services" => bound_twice(&name, first, again),
                    _ => written_twice(&name, again).at(first, "first here"),
                });
            }
        }
    }
    if problems.is_empty() {
        problems.extend(repeats.iter().map(|span| written_twice(&key_name(&text[span.clone()]), span.clone().into())));
    }
    problems
}

fn key_name(written: &str) -> String {
    let decoded = DeValue::parse(written).ok().and_then(|value| value.get_ref().as_str().map(str::to_owned));
    decoded.unwrap_or_else(|| written.to_owned())
}

fn written_twice(name: &str, again: Span) -> Problem {
    Problem::new(format!("{} is written twice", quoted(name))).at(again, "again here")
}

pub(super) fn bound_twice(service: &str, first: Span, again: Span) -> Problem {
    Problem::new(format!("{} is bound twice in one environment", quoted(service)))
        .at(again, "again here")
        .at(first, "first here")
        .help("keep one, or move the other to an environment or an instance that needs it")
}
