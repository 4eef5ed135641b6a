//! Checks a TOML document's keys and types against the key tables.
//!
//! A wrong value becomes [`Value::Unknown`], and a misspelt key is read as the
//! one that was meant, so that one mistake makes one error.

use toml::Spanned as Written;
use toml::de::{DeString, DeTable, DeValue};

use super::bounds;
use super::keys::{Grammar, Record, Shape};
use super::options::{Entry, Table, Value};
use super::values::quoted;
use crate::diagnostic::{Problem, Span, Spanned, nearest};

pub(super) fn conform(document: &DeTable<'_>, grammar: &Grammar, problems: &mut Vec<Problem>) -> Table {
    Checker { records: grammar.records(), problems, depth: 0 }.record(document, &grammar.manifest, false)
}

struct Checker<'a> {
    records: Vec<&'a Record>,
    problems: &'a mut Vec<Problem>,
    depth: usize,
}

type Pair<'a, 'text> = (&'a Written<DeString<'text>>, &'a Written<DeValue<'text>>);

fn in_written_order<'a, 'text>(table: &'a DeTable<'text>) -> Vec<Pair<'a, 'text>> {
    let mut pairs: Vec<Pair<'_, '_>> = table.iter().collect();
    pairs.sort_by_key(|(key, _)| key.span().start);
    pairs
}

impl Checker<'_> {
    fn record(&mut self, written: &DeTable<'_>, record: &Record, takes_other_keys: bool) -> Table {
        let mut table = Table::default();
        for pair @ (key, _) in in_written_order(written) {
            let name: &str = key.get_ref();
            match record.key(name) {
                Some(known) => self.insert(&mut table, name, pair, &known.shape),
                None if takes_other_keys => self.insert(&mut table, name, pair, &Shape::Any),
                None => {
                    self.problems.push(self.unknown_key(name, key.span().into(), record));
                    let meant = nearest(name, record.names()).filter(|meant| !written.contains_key(*meant));
                    if let Some(meant) = meant.and_then(|meant| record.key(meant)) {
                        self.insert_guess(&mut table, meant.name, pair, &meant.shape);
                    }
                }
            }
        }
        table
    }

    fn unknown_key(&self, name: &str, span: Span, record: &Record) -> Problem {
        let problem = Problem::new(format!("unknown key {}", quoted(name)))
            .at(span, format!("not a key of {}", record.noun))
            .suggest(name, record.names());
        let homes: Vec<&str> =
            self.records.iter().filter(|other| other.key(name).is_some()).map(|other| other.noun).collect();
        match homes.is_empty() || nearest(name, record.names()).is_some() {
            true => problem,
            false => problem.note(format!("`{name}` is a key of {}", homes.join(", and of "))),
        }
    }

    /// A guess can be wrong, so its value's type is not held against the user.
    fn insert_guess(&mut self, table: &mut Table, name: &str, pair: Pair<'_, '_>, shape: &Shape) {
        let reported = self.problems.len();
        self.insert(table, name, pair, shape);
        if matches!(table.0[name].value.value, Value::Unknown) {
            self.problems.truncate(reported);
        }
    }

    fn insert(&mut self, table: &mut Table, name: &str, (key, value): Pair<'_, '_>, shape: &Shape) {
        let value = self.value(Subject { key: name, is_item: false }, value, shape);
        table.0.insert(name.to_owned(), Entry { key_span: key.span().into(), value });
    }

    fn value(&mut self, subject: Subject<'_>, written: &Written<DeValue<'_>>, shape: &Shape) -> Spanned<Value> {
        let span = written.span().into();
        self.depth += 1;
        let value = match self.depth > bounds::NESTING {
            true => Err(bounds::too_deep(span)),
            false => self.convert(subject, written.get_ref(), span, shape),
        };
        self.depth -= 1;
        Spanned::new(value.map_err(|problem| self.problems.push(problem)).unwrap_or(Value::Unknown), span)
    }

    fn convert(
        &mut self,
        subject: Subject<'_>,
        written: &DeValue<'_>,
        span: Span,
        shape: &Shape,
    ) -> Result<Value, Problem> {
        use Shape::*;
        Ok(match (written, shape) {
            (DeValue::String(text), Text | Duration | Time | Choice(_) | Size | Scalar | Any) => {
                Value::String(text.to_string())
            }
            (DeValue::String(text), Bool | Integer(_) | Share) if text.contains("${") => {
                Value::String(text.to_string())
            }
            (DeValue::String(text), Binding(_)) => {
                let value = Spanned::new(Value::String(text.to_string()), span);
                Value::Table(Table([("use".to_owned(), Entry { key_span: span, value })].into()))
            }
            (DeValue::Integer(digits), Integer(_) | Share | Size | Scalar | Any) => {
                Value::Integer(i64::from_str_radix(digits.as_str(), digits.radix()).map_err(|_| {
                    Problem::new(format!("{subject} is not valid")).at(span, "too large for a TOML integer")
                })?)
            }
            // A version such as 1.10 must not reach a guest as 1.1.
            (DeValue::Float(digits), Scalar) => Value::String(digits.as_str().to_owned()),
            (DeValue::Float(digits), Share | Any) => Value::Float(digits.as_str().parse().unwrap_or(f64::NAN)),
            (DeValue::Boolean(value), Bool | Scalar | Any) => Value::Bool(*value),
            (DeValue::Datetime(time), Time | Any) => Value::String(time.to_string()),
            (DeValue::Array(items), List(item)) => self.list(subject, items, item),
            (DeValue::Array(items), Any) => self.list(subject, items, shape),
            (DeValue::Table(table), Map(value)) => self.map(table, value),
            (DeValue::Table(table), Any) => self.map(table, shape),
            (DeValue::Table(table), Record(record)) => Value::Table(self.record(table, record, false)),
            (DeValue::Table(table), Binding(record)) => Value::Table(self.record(table, record, true)),
            _ => return Err(wrong_type(subject, written, span, shape)),
        })
    }

    fn list(&mut self, subject: Subject<'_>, items: &[Written<DeValue<'_>>], shape: &Shape) -> Value {
        Value::List(items.iter().map(|item| self.value(Subject { is_item: true, ..subject }, item, shape)).collect())
    }

    fn map(&mut self, written: &DeTable<'_>, shape: &Shape) -> Value {
        let mut table = Table::default();
        for pair in in_written_order(written) {
            self.insert(&mut table, pair.0.get_ref(), pair, shape);
        }
        Value::Table(table)
    }
}

/// What a message calls a value.
#[derive(Clone, Copy)]
struct Subject<'a> {
    key: &'a str,
    is_item: bool,
}

impl std::fmt::Display for Subject<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{}", if self.is_item { "an item of " } else { "" }, quoted(self.key))
    }
}

fn wrong_type(subject: Subject<'_>, written: &DeValue<'_>, span: Span, shape: &Shape) -> Problem {
    let expected = match shape {
        Shape::Text | Shape::Choice(_) | Shape::Any => "a string",
        Shape::Duration => "a duration, such as \"250ms\"",
        Shape::Time => "a date and time, such as \"2024-02-29T23:59:50Z\"",
        Shape::Bool => "true or false",
        Shape::Integer(_) => "an integer",
        Shape::Share => "a number from 0 to 1",
        Shape::Size => "a size, such as \"64MiB\"",
        Shape::Scalar => "a string, a number or a boolean",
        Shape::List(_) => "a list",
        Shape::Map(_) | Shape::Record(_) => "a table",
        Shape::Binding(_) => "a provider, or a table with `use`",
    };
    let found = match written {
        DeValue::String(_) => "a string",
        DeValue::Integer(_) => "an integer",
        DeValue::Float(_) => "a number with a fraction",
        DeValue::Boolean(_) => "a boolean",
        DeValue::Datetime(_) => "a date or a time",
        DeValue::Array(_) => "a list",
        DeValue::Table(_) => "a table",
    };
    let mut problem = Problem::new(format!("{subject} must be {expected}")).at(span, format!("this is {found}"));
    problem.help = advice(written, shape);
    problem
}

fn advice(written: &DeValue<'_>, shape: &Shape) -> Option<String> {
    Some(match (written, shape) {
        (_, Shape::Choice(choices)) => format!("the choices are `{}`", choices.join("`, `")),
        (DeValue::Table(_), Shape::List(item)) if matches!(**item, Shape::Record(_)) => {
            "give each one a header with double brackets, [[…]]".to_owned()
        }
        (DeValue::Table(_), Shape::Text | Shape::Scalar) => {
            "if the key has dots in it, put the whole key in quotes".to_owned()
        }
        (DeValue::Array(items), Shape::Map(_)) if items.iter().any(|item| item.get_ref().is_table()) => {
            "give each one a name and single brackets, as in [instances.NAME]".to_owned()
        }
        (DeValue::Table(_) | DeValue::Array(_), _) => return None,
        (DeValue::String(_), Shape::List(_)) => "put it in [ ]".to_owned(),
        (DeValue::String(_), Shape::Bool | Shape::Integer(_) | Shape::Share) => "write it without quotes".to_owned(),
        (_, Shape::Text | Shape::Scalar) => "put it in quotes".to_owned(),
        _ => return None,
    })
}
