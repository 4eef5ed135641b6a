//! Turns single values into Rust ones, and collects what is wrong with them.
//!
//! A method that gives `None` has reported why, unless the cause was reported
//! before or is an unset variable that need not be set.

use std::collections::HashSet;
use std::ops::Range;

use indexmap::IndexSet;

use super::bounds;
use super::field::{Field, Fields};
use super::keys::Shape;
use super::options::Value;
use super::secrets::Secrets;
use super::values::{self, quoted};
use super::variables::{self, Flaw, Variables};
use crate::diagnostic::{Problem, Source, Span, Spanned};

pub(super) struct Reader<'a> {
    source: &'a Source,
    variables: &'a Variables,
    problems: IndexSet<Problem>,
    /// The value of `${replica}`.
    pub replica: Option<u64>,
    /// How many more bytes replicas and variables may add.
    pub room: usize,
    /// Instances that could not be described. What names them is dropped, not reported as unknown.
    pub left_out: HashSet<String>,
    /// Whether an unset variable was let pass.
    pub has_placeholder: bool,
    pub secrets: Secrets,
    /// Whether a provider, a decorator or the way to one could not be described.
    pub lacks_provider: bool,
    /// Set while reading what an override replaces, whose variables nobody needs.
    overridden: bool,
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a Source, variables: &'a Variables) -> Reader<'a> {
        Reader {
            source,
            variables,
            problems: IndexSet::new(),
            replica: None,
            room: bounds::EXPANDED_BYTES,
            left_out: HashSet::new(),
            has_placeholder: false,
            secrets: Secrets::default(),
            lacks_provider: false,
            overridden: false,
        }
    }

    pub fn report(&mut self, problem: Problem) {
        self.problems.insert(problem);
    }

    pub fn problem_count(&self) -> usize {
        self.problems.len()
    }

    pub fn into_problems(self) -> impl Iterator<Item = Problem> {
        self.problems.into_iter()
    }

    pub fn reject<T>(&mut self, field: Field<'_>, reason: impl Into<String>) -> Option<T> {
        self.report(Problem::new(format!("{} is not valid", quoted(field.name))).at(field.span(), reason));
        None
    }

    /// Runs `read`, in which an unset variable is no error if `overridden`.
    pub fn overridden_if<T>(&mut self, overridden: bool, read: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.overridden, overridden);
        let result = read(self);
        self.overridden = before;
        result
    }

    pub fn require<'t>(&mut self, fields: Fields<'t>, key: &str) -> Option<Field<'t>> {
        let field = fields.get(key);
        if field.is_none() {
            let message = format!("{} needs `{key}`", fields.record.noun);
            self.report(Problem::new(message).at(fields.span, "missing here"));
        }
        field
    }

    /// Reports it if more than one of `keys` is present, and gives the first.
    pub fn one_of<'t>(&mut self, fields: Fields<'t>, keys: &[&str], help: &str) -> Option<Field<'t>> {
        let present = fields.among(keys);
        if let [first, second, ..] = present[..] {
            self.conflict(first, second, help);
        }
        present.first().copied()
    }

    pub fn conflict(&mut self, first: Field<'_>, second: Field<'_>, help: &str) {
        let problem = Problem::new(format!("`{}` does not go with `{}`", second.name, first.name));
        self.report(problem.at(second.key_span, "or this, not both").at(first.key_span, "either this").help(help));
    }

    /// As `string`, for a value that no report may show.
    pub fn secret(&mut self, field: Field<'_>) -> Option<String> {
        if let Value::String(written) = &field.value.value {
            self.secrets.note(written, self.variables);
        }
        self.string(field)
    }

    /// The text of any single value, with its variables expanded.
    pub fn text(&mut self, field: Field<'_>) -> Option<Spanned<String>> {
        let text = match &field.value.value {
            Value::String(text) => self.expand(text, field.span())?,
            Value::Integer(value) => value.to_string(),
            Value::Float(value) => value.to_string(),
            Value::Bool(value) => value.to_string(),
            Value::List(_) | Value::Table(_) | Value::Unknown => return None,
        };
        Some(Spanned::new(text, field.span()))
    }

    pub fn string(&mut self, field: Field<'_>) -> Option<String> {
        self.text(field).map(|text| text.value)
    }

    pub fn spanned<T>(
        &mut self,
        field: Field<'_>,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Option<Spanned<T>> {
        match parse(&self.text(field)?) {
            Ok(value) => Some(Spanned::new(value, field.span())),
            Err(reason) => self.reject(field, reason),
        }
    }

    /// Parses the value of `key`, if it is present.
    pub fn parse<T>(&mut self, fields: Fields<'_>, key: &str, parse: fn(&str) -> Result<T, String>) -> Option<T> {
        self.spanned(fields.get(key)?, parse).map(|parsed| parsed.value)
    }

    pub fn bool(&mut self, fields: Fields<'_>, key: &str) -> Option<bool> {
        self.parse(fields, key, |text| text.parse().map_err(|_| "expected true or false".to_owned()))
    }

    pub fn share(&mut self, fields: Fields<'_>, key: &str) -> Option<f64> {
        self.parse(fields, key, |text| {
            let share = text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
            share.ok_or_else(|| "expected a number from 0 to 1, such as 0.05 for 5%".to_owned())
        })
    }

    /// An integer in the range that its key table gives, or a size.
    pub fn number<T: TryFrom<u64>>(&mut self, fields: Fields<'_>, key: &str) -> Option<T> {
        let field = fields.get(key)?;
        let number = self.spanned(field, |text| {
            let Shape::Integer(range) = field.shape else { return values::size(text) };
            let number = text.trim().parse().ok().filter(|number| range.contains(number));
            number.map(i64::unsigned_abs).ok_or_else(|| match (range.start(), range.end()) {
                (least, &i64::MAX) => format!("expected an integer, {least} or more"),
                (least, most) => format!("expected an integer from {least} to {most}"),
            })
        })?;
        number.value.try_into().ok()
    }

    pub fn choice<T: Copy>(&mut self, field: Field<'_>, choices: &[(&str, T)]) -> Option<T> {
        let text = self.text(field)?;
        let chosen = choices.iter().find(|(name, _)| *name == text.value);
        if chosen.is_none() {
            let problem =
                Problem::new(format!("`{}` is not valid", field.name)).at(text.span, "not one of its choices");
            self.report(problem.suggest(&text, choices.iter().map(|(name, _)| name)));
        }
        chosen.map(|(_, value)| *value)
    }

    /// A name that the planner will look for among the instances and shared components.
    pub fn instance(&mut self, field: Field<'_>) -> Option<Spanned<String>> {
        self.text(field).filter(|name| !self.is_left_out(name))
    }

    pub fn is_left_out(&self, name: &str) -> bool {
        let group = name.rsplit_once('-').filter(|(_, number)| number.parse::<u64>().is_ok()).map(|(group, _)| group);
        self.left_out.contains(name) || group.is_some_and(|group| self.left_out.contains(group))
    }

    /// Where `text` stands inside the quotes at `span`, if it is written there byte for byte.
    pub fn inside_quotes(&self, text: &str, span: Span) -> Option<Range<usize>> {
        let range = span.range()?;
        let written = self.source.text.get(range.clone())?;
        ["'", "\"", "'''", "\"\"\"", "'''\n", "\"\"\"\n"].into_iter().find_map(|opening| {
            let inside = written.strip_prefix(opening)?.strip_suffix(opening.trim_end())?;
            let start = range.start + opening.len();
            (inside == text).then(|| start..start + text.len())
        })
    }

    pub fn expand(&mut self, text: &str, span: Span) -> Option<String> {
        if !text.contains("${") {
            return Some(text.to_owned());
        }
        let lookup = |name: &str| match name {
            "replica" => self.replica.map(|number| number.to_string()),
            _ => self.variables.get(name),
        };
        let flaws = match variables::expand(text, &lookup, &mut self.room) {
            Ok(expanded) => return Some(expanded),
            Err(flaws) => flaws,
        };
        let start = self.inside_quotes(text, span).map(|inside| inside.start);
        for (range, flaw) in flaws {
            self.report_flaw(flaw, start.map_or(span, |start| (start + range.start..start + range.end).into()));
        }
        None
    }

    fn report_flaw(&mut self, flaw: Flaw<'_>, span: Span) {
        const FORMS: &str = "write `${NAME}` or `${NAME:-default}`, or `$${` for a plain `${`";
        let problem = match flaw {
            Flaw::Unset("replica") => Problem::new("`${replica}` has no value here")
                .at(span, "not in an instance that has `replicas`")
                .help("add `replicas`, or give a default, as in `${replica:-1}`"),
            Flaw::Unset(_) if self.overridden => return,
            Flaw::Unset(_) if self.variables.is_lenient() => {
                self.has_placeholder = true;
                return;
            }
            Flaw::Unset(name) => {
                let problem = Problem::new(format!("the variable {} is not set", quoted(name))).at(span, "needed here");
                match self.replica.and(crate::diagnostic::nearest(name, ["replica"])) {
                    Some(_) => problem.help("did you mean `${replica}`?"),
                    None => problem.help(format!("set it, or give a default, as in `${{{name}:-value}}`")),
                }
            }
            Flaw::Unclosed => Problem::new("a `${` is never closed").at(span, "expected `}`").help(FORMS),
            Flaw::Malformed => Problem::new("this is not a variable")
                .at(span, "a name has letters, digits and `_`, and starts with no digit")
                .help(FORMS),
            Flaw::TooDeep => bounds::too_deep(span),
            Flaw::TooLong => bounds::expands_too_far(span),
        };
        self.report(problem);
    }
}
