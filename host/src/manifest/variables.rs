//! `${VAR}`, `${VAR:-default}` and the escape `$${`.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::bounds;

type Lookup = dyn Fn(&str) -> Option<String> + Send + Sync;

/// Where `${VAR}` is looked up. Collect one from pairs of strings, or give a closure.
#[derive(Clone)]
pub(crate) struct Variables {
    lookup: Arc<Lookup>,
    lenient: bool,
}

impl Variables {
    /// For the process environment: `Variables::new(|name| std::env::var(name).ok())`.
    pub fn new(lookup: impl Fn(&str) -> Option<String> + Send + Sync + 'static) -> Variables {
        Variables { lookup: Arc::new(lookup), lenient: false }
    }

    /// The same, but an unset variable is no error: it makes the description `incomplete`.
    pub fn lenient(&self) -> Variables {
        Variables { lenient: true, ..self.clone() }
    }

    pub(super) fn is_lenient(&self) -> bool {
        self.lenient
    }

    pub(super) fn get(&self, name: &str) -> Option<String> {
        (self.lookup)(name)
    }
}

impl Default for Variables {
    fn default() -> Variables {
        Variables::new(|_| None)
    }
}

impl<K: Into<String>, V: Into<String>> FromIterator<(K, V)> for Variables {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Variables {
        let map: HashMap<String, String> = pairs.into_iter().map(|(name, value)| (name.into(), value.into())).collect();
        Variables::new(move |name| map.get(name).cloned())
    }
}

/// Why a range of a string cannot be expanded.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Flaw<'a> {
    Unset(&'a str),
    Unclosed,
    Malformed,
    TooDeep,
    TooLong,
}

pub(super) type Flaws<'a> = Vec<(Range<usize>, Flaw<'a>)>;

/// What a variable holds is not expanded again. The result is at most `room` bytes longer than `text`.
pub(super) fn expand<'a>(
    text: &'a str,
    lookup: &dyn Fn(&str) -> Option<String>,
    room: &mut usize,
) -> Result<String, Flaws<'a>> {
    let mut expansion = Expansion { text, position: 0, lookup, room, output: String::new(), flaws: Vec::new() };
    let ending = expansion.run(0, true).err();
    expansion.flaws.extend(ending);
    if expansion.flaws.is_empty() { Ok(expansion.output) } else { Err(expansion.flaws) }
}

struct Expansion<'a, 'b> {
    text: &'a str,
    position: usize,
    lookup: &'b dyn Fn(&str) -> Option<String>,
    room: &'b mut usize,
    output: String,
    flaws: Flaws<'a>,
}

impl<'a> Expansion<'a, '_> {
    fn eat(&mut self, prefix: &str) -> bool {
        let found = self.text[self.position..].starts_with(prefix);
        self.position += if found { prefix.len() } else { 0 };
        found
    }

    /// Reads to the end, or in a default up to its `}`. A default that is not `used` is only checked.
    fn run(&mut self, depth: usize, used: bool) -> Result<(), (Range<usize>, Flaw<'a>)> {
        while let Some(next) = self.text[self.position..].chars().next() {
            let start = self.position;
            if next == '}' && depth > 0 {
                break;
            } else if self.eat("$${") {
                self.output += if used { "${" } else { "" };
            } else if self.eat("${") {
                self.reference(start, depth, used)?;
            } else {
                self.position += next.len_utf8();
                self.output.extend(used.then_some(next));
            }
        }
        Ok(())
    }

    fn reference(&mut self, start: usize, depth: usize, used: bool) -> Result<(), (Range<usize>, Flaw<'a>)> {
        if depth == bounds::NESTING {
            return Err((start..self.position, Flaw::TooDeep));
        }
        let rest = &self.text[self.position..];
        let name = &rest[..rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(rest.len())];
        self.position += name.len();
        let is_name = name.starts_with(|c: char| !c.is_ascii_digit());
        let mut value = if used && is_name { (self.lookup)(name) } else { None };
        let has_default = is_name && self.eat(":-");
        if has_default {
            // As in a shell, the default also stands in for an empty value.
            value = value.filter(|value| !value.is_empty());
            self.run(depth + 1, used && value.is_none())?;
        }
        if !is_name || !self.eat("}") {
            return Err(match self.text[self.position..].find('}') {
                Some(length) => (start..self.position + length + 1, Flaw::Malformed),
                None => (start..self.text.len(), Flaw::Unclosed),
            });
        }
        match value {
            Some(value) => {
                *self.room = self.room.checked_sub(value.len()).ok_or((start..self.position, Flaw::TooLong))?;
                self.output += &value;
            }
            None if used && !has_default => self.flaws.push((start..self.position, Flaw::Unset(name))),
            None => {}
        }
        Ok(())
    }
}
