//! Checks a test's mocks and spies against the plan, and ties each to the functions that it names.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexSet;

use super::wave::{self, Mistake, Value};
use crate::diagnostic::{Problem, Span, nearest};
use crate::manifest::scenario::{CallPattern, ExpectationKind, Mock, Wave};
use crate::plan::{Edge, Plan, Program};
use crate::types::print::Printer;
use crate::types::{Function, Interface, ServiceKey, ServiceName};

/// Tells functions apart: each component's imports have their own.
fn address(function: &Function) -> usize {
    std::ptr::from_ref(function).addr()
}

/// A mock or a spy, with its values typed for one function.
pub(crate) struct Line {
    /// Its index among the scenario's mocks, or among its expectations.
    pub index: usize,
    pub args: Option<Value>,
    pub returns: Option<Value>,
}

struct Entry {
    is_mock: bool,
    instance: Option<String>,
    lines: HashMap<usize, Arc<Line>>,
}

/// The mocks and spies on one route, in manifest order.
#[derive(Default)]
pub(crate) struct CallScript {
    pub mocks: Vec<Arc<Line>>,
    pub spies: Vec<Arc<Line>>,
}

pub(crate) struct Script {
    entries: Vec<Entry>,
    is_traced: bool,
    is_simulated: bool,
}

/// The part of a script that concerns one program.
pub(crate) struct Taps<'a> {
    script: &'a Script,
    pub entries: Vec<usize>,
    pub is_traced: bool,
    pub is_simulated: bool,
}

impl Script {
    /// With `is_traced`, every call across a binding is watched.
    pub fn compile(plan: &Plan, is_traced: bool) -> Result<Script, Vec<Problem>> {
        let scenario = &plan.description.scenario;
        let mocks = scenario.mocks.iter().enumerate().map(|(index, mock)| (index, &mock.pattern, Some(mock)));
        let spies = scenario.expect.iter().enumerate().filter_map(|(index, expectation)| match &expectation.kind {
            ExpectationKind::Call { pattern, .. } => Some((index, pattern, None)),
            _ => None,
        });
        let (mut entries, mut problems) = (Vec::new(), Vec::new());
        for (index, pattern, mock) in mocks.chain(spies) {
            match Entry::compile(plan, index, pattern, mock) {
                Ok(entry) => entries.push(entry),
                Err(problem) => problems.push(problem),
            }
        }
        if problems.is_empty() { Ok(Script { entries, is_traced, is_simulated: false }) } else { Err(problems) }
    }

    pub fn in_simulation(self, is_simulated: bool) -> Script {
        Script { is_simulated, ..self }
    }

    pub fn taps(&self, program: &Program) -> Taps<'_> {
        // An expectation of one instance also sees the others' calls, to show them if it fails.
        let concerns =
            |entry: &Entry| !entry.is_mock || entry.instance.as_ref().is_none_or(|name| program.is_named(name));
        let entries =
            self.entries.iter().enumerate().filter(|(_, entry)| concerns(entry)).map(|(index, _)| index).collect();
        Taps { script: self, entries, is_traced: self.is_traced, is_simulated: self.is_simulated }
    }
}

impl Taps<'_> {
    /// A call is scripted where its consumer makes it, and not again behind each decorator.
    fn lines(&self, edge: &Edge, function: &Function) -> impl Iterator<Item = (bool, &Arc<Line>)> {
        let entries = self.entries.iter().filter(|_| !edge.is_decorated).map(|index| &self.script.entries[*index]);
        entries.filter_map(|entry| Some((entry.is_mock, entry.lines.get(&address(function))?)))
    }

    pub fn is_scripted(&self, edge: &Edge, function: &Function) -> bool {
        self.lines(edge, function).next().is_some()
    }

    pub fn for_call(&self, edge: &Edge, function: &Function) -> CallScript {
        let of_kind = |mock| {
            self.lines(edge, function).filter(|(is_mock, _)| *is_mock == mock).map(|(_, line)| line.clone()).collect()
        };
        CallScript { mocks: of_kind(true), spies: of_kind(false) }
    }

    /// Streams and the process belong to the instance, so their calls cross no binding.
    pub fn traces(&self, service: &ServiceName) -> bool {
        self.is_traced && !["wasi:io", "wasi:cli"].contains(&service.package())
    }
}

impl Entry {
    fn compile(plan: &Plan, index: usize, pattern: &CallPattern, mock: Option<&Mock>) -> Result<Entry, Problem> {
        let call = &pattern.call;
        let what = if mock.is_some() { "mock" } else { "expectation" };
        let malformed =
            |reason: String| Problem::new(format!("`{}` does not name a function", **call)).at(call.span, reason);
        // A world may import a function that is in no interface.
        let (key, name) = call.split_once('#').unwrap_or((call, call));
        let key: ServiceKey = key.parse().map_err(malformed)?;
        let instance = pattern.instance.as_ref().map(|name| name.value.clone());

        let mut seen = std::collections::HashSet::new();
        let programs = plan.programs().filter(|program| {
            instance.as_ref().is_none_or(|name| program.is_named(name)) && seen.insert(program.nodes.as_ptr())
        });
        let nodes = programs.flat_map(|program| program.nodes.iter());
        let imports: Vec<(&Interface, &Edge)> =
            nodes.flat_map(|node| node.component.imports.iter().zip(&node.edges)).collect();
        let matching: Vec<_> = imports.iter().filter(|(import, _)| key.matches(&import.name)).collect();
        let who = instance
            .as_ref()
            .map_or("no instance or provider imports".to_owned(), |name| format!("`{name}` does not import"));
        if matching.is_empty() {
            let known: IndexSet<&str> = imports.iter().map(|(import, _)| import.name.unversioned()).collect();
            // The importer may be missing for another mistake, and an unknown instance is reported as that.
            let is_near =
                !plan.description.lacks_components && nearest(key.unversioned(), known.iter().copied()).is_some();
            if plan.is_partial && !is_near || instance.as_ref().is_some_and(|name| plan.named(name).next().is_none()) {
                return Ok(Entry { is_mock: mock.is_some(), instance, lines: HashMap::new() });
            }
            let problem = Problem::new(format!("the {what} of `{}` matches no import", **call))
                .at(call.span, format!("{who} `{key}`"));
            return Err(problem.suggest(key.unversioned(), known));
        }

        let mut lines = HashMap::new();
        for (import, _) in &matching {
            let Some(function) = import.functions.values().find(|function| function.short_name() == name) else {
                continue;
            };
            let signature = || format!("the function is `{}`", Printer(Some(import)).signature(function));
            let args = pattern.args.as_ref().map(|args| typed("args", args, wave::parse_params(&args.text, function)));
            let returns = mock.and_then(|mock| mock.returns.as_ref()).map(|returns| match &function.result {
                Some(ty) => typed("returns", returns, wave::parse(&returns.text, ty)),
                None if matches!(returns.text.trim(), "" | "()") => Ok(Value::default()),
                None => Err(Problem::new(format!("`{name}` returns nothing"))
                    .at(returns.span, "write `()`, or leave `returns` out")),
            });
            let [args, returns] =
                [args, returns].map(|value| value.transpose().map_err(|problem| problem.note(signature())));
            lines.insert(address(function), Arc::new(Line { index, args: args?, returns: returns? }));
        }
        if lines.is_empty() && !plan.description.lacks_components {
            let known: IndexSet<String> = matching
                .iter()
                .flat_map(|(import, _)| import.functions.values())
                .map(|function| function.short_name())
                .collect();
            // A compiler drops the imports that a program never calls, and that is just what `times = 0` hopes for.
            let is_offered = |(import, edge): &&(&Interface, &Edge)| plan.offers(edge.target, &import.name, name);
            if mock.is_some() || !matching.iter().any(is_offered) {
                let problem = Problem::new(format!("the {what} names an unknown function, `{name}`"))
                    .at(call.span, format!("{who} it"));
                return Err(problem.suggest(name, known));
            }
        }
        Ok(Entry { is_mock: mock.is_some(), instance, lines })
    }
}

fn typed(key: &str, wave: &Wave, parsed: Result<Value, Mistake>) -> Result<Value, Problem> {
    parsed.map_err(|Mistake { at, reason }| {
        let inside = wave
            .span
            .range()
            .filter(|_| wave.exact)
            .map(|whole| Span::from(whole.start + at.start..whole.start + at.end));
        let problem = Problem::new(format!("`{key}` does not fit the function's type"));
        match inside.unwrap_or(wave.span) {
            Span::NONE => problem.note(format!("in `{}`: {reason}", wave.text)),
            span => problem.at(span, reason),
        }
    })
}
