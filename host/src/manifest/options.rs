//! Reads a table key by key, and collects every mistake instead of stopping at the first.

use std::path::{Path, PathBuf};
use std::time::Duration;

use indexmap::IndexMap;

use super::values::{self, quoted};
use crate::diagnostic::{Problem, Span, Spanned, nearest};

/// A TOML table with `${VAR}` expanded.
#[derive(Clone, Debug, Default)]
pub(crate) struct Table(pub IndexMap<String, Entry>);

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub key_span: Span,
    pub value: Spanned<Value>,
}

#[derive(Clone, Debug)]
pub(crate) enum Value {
    String(String),
    Integer(i64),
    Float(f64),
    Bool(bool),
    List(Vec<Spanned<Value>>),
    Table(Table),
    /// Not known, for a mistake that is already reported or an unset variable. It causes no further error.
    Unknown,
}

impl Table {
    /// Sets a key that no manifest holds.
    pub fn with(mut self, key: &str, value: Value) -> Table {
        self.0.insert(key.to_owned(), Entry { key_span: Span::NONE, value: value.into() });
        self
    }
}

impl Value {
    fn has_unknown(&self) -> bool {
        match self {
            Value::List(items) => items.iter().any(|item| item.has_unknown()),
            Value::Table(table) => table.0.values().any(|entry| entry.value.has_unknown()),
            value => matches!(value, Value::Unknown),
        }
    }

    fn kind(&self) -> &'static str {
        match self {
            Value::String(_) => "a string",
            Value::Integer(_) => "an integer",
            Value::Float(_) => "a number with a fraction",
            Value::Bool(_) => "a boolean",
            Value::List(_) => "a list",
            Value::Table(_) => "a table",
            Value::Unknown => "not known",
        }
    }
}

/// The keys of a binding that are its host service's to read.
///
/// A getter returns `None` when its key is absent or wrong. What is wrong is
/// reported with its place in the manifest, and so is each key that nobody asks for.
pub struct Options<'a> {
    table: &'a Table,
    span: Span,
    folder: &'a Path,
    asked: Vec<String>,
    problems: &'a mut Vec<Problem>,
}

impl<'a> Options<'a> {
    /// Runs `read` on a binding's `table`, then reports the keys that it left.
    pub(crate) fn read<T>(
        table: &'a Table,
        span: Span,
        folder: &'a Path,
        problems: &'a mut Vec<Problem>,
        read: impl FnOnce(&mut Options<'a>) -> T,
    ) -> T {
        Options { table, span, folder, asked: Vec::new(), problems }.finish(read, super::keys::binding_keys)
    }

    /// `siblings` gives the keys that the table could also have had, which others read.
    fn finish<T>(mut self, read: impl FnOnce(&mut Options<'a>) -> T, siblings: fn() -> Vec<&'static str>) -> T {
        let result = read(&mut self);
        for (key, entry) in self.table.0.iter().filter(|(key, _)| !self.asked.contains(key)) {
            let problem = Problem::new(format!("unknown key {}", quoted(key))).at(entry.key_span, "not a key here");
            self.problems.push(match nearest(key, self.asked.iter().map(String::as_str).chain(siblings())) {
                Some(meant) => problem.suggest(key, [meant]),
                None => problem.suggest(key, &self.asked),
            });
        }
        result
    }

    /// A string.
    pub fn string(&mut self, key: &str) -> Option<String> {
        self.parse(key, |text| Ok(text.to_owned()))
    }

    /// A boolean.
    pub fn bool(&mut self, key: &str) -> Option<bool> {
        self.typed(key, "true or false", |value| match value {
            Value::Bool(value) => Some(*value),
            _ => None,
        })
    }

    /// An integer.
    pub fn integer(&mut self, key: &str) -> Option<i64> {
        self.typed(key, "an integer", |value| match value {
            Value::Integer(value) => Some(*value),
            _ => None,
        })
    }

    /// A path, relative to the manifest.
    pub fn path(&mut self, key: &str) -> Option<PathBuf> {
        self.parse(key, values::path).map(|path| self.folder.join(path))
    }

    /// A duration, such as `"250ms"`.
    pub fn duration(&mut self, key: &str) -> Option<Duration> {
        self.parse(key, values::duration)
    }

    /// A string that `parse` converts. Its error must not quote the string, which may be a secret.
    pub fn parse<T>(&mut self, key: &str, parse: impl FnOnce(&str) -> Result<T, String>) -> Option<T> {
        let value = self.get(key)?;
        self.parse_value(key, value, parse)
    }

    /// A list of strings, each of which `parse` converts.
    pub fn list<T>(&mut self, key: &str, mut parse: impl FnMut(&str) -> Result<T, String>) -> Option<Vec<T>> {
        let items = self.items(key)?;
        Some(items.iter().filter_map(|item| self.parse_value(key, item, &mut parse)).collect())
    }

    /// A list of tables, each of which `read` converts.
    pub fn tables<T>(&mut self, key: &str, mut read: impl FnMut(&mut Options<'_>) -> T) -> Option<Vec<T>> {
        let items = self.items(key)?;
        let tables = items.iter().filter_map(|item| match &item.value {
            Value::Table(table) => {
                let (span, folder) = (item.span, self.folder);
                let options = Options { table, span, folder, asked: Vec::new(), problems: self.problems };
                Some(options.finish(&mut read, Vec::new))
            }
            _ => self.wrong_type(key, item, "a list of tables"),
        });
        Some(tables.collect())
    }

    /// Reports an error unless `key` is present.
    pub fn require(&mut self, key: &str) {
        if !self.table.0.contains_key(key) {
            self.problems
                .push(Problem::new(format!("`{key}` is missing")).at(self.span, format!("this needs `{key}`")));
        }
    }

    /// Reports that the value of `key` is wrong.
    pub fn reject(&mut self, key: &str, reason: impl Into<String>) {
        // The service may have taken a value that is not known for one that is absent.
        if self.table.0.values().any(|entry| entry.value.has_unknown()) {
            return;
        }
        let span = self.table.0.get(key).map_or(self.span, |entry| entry.value.span);
        self.problems.push(Problem::new(format!("`{key}` is not valid")).at(span, reason));
    }

    fn get(&mut self, key: &str) -> Option<&'a Spanned<Value>> {
        if !self.asked.iter().any(|asked| asked == key) {
            self.asked.push(key.to_owned());
        }
        self.table.0.get(key).map(|entry| &entry.value)
    }

    fn items(&mut self, key: &str) -> Option<&'a [Spanned<Value>]> {
        self.typed(key, "a list", |value| match value {
            Value::List(items) => Some(items.as_slice()),
            _ => None,
        })
    }

    fn typed<T>(&mut self, key: &str, expected: &str, convert: impl FnOnce(&'a Value) -> Option<T>) -> Option<T> {
        let value = self.get(key)?;
        convert(&value.value).or_else(|| self.wrong_type(key, value, expected))
    }

    fn parse_value<T>(
        &mut self,
        key: &str,
        value: &Spanned<Value>,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Option<T> {
        let Value::String(text) = &value.value else {
            return self.wrong_type(key, value, "a string");
        };
        parse(text)
            .map_err(|reason| self.problems.push(Problem::new(format!("`{key}` is not valid")).at(value.span, reason)))
            .ok()
    }

    fn wrong_type<T>(&mut self, key: &str, value: &Spanned<Value>, expected: &str) -> Option<T> {
        if matches!(value.value, Value::Unknown) {
            return None;
        }
        self.problems.push(
            Problem::new(format!("`{key}` must be {expected}")).at(value.span, format!("this is {}", value.kind())),
        );
        None
    }
}
