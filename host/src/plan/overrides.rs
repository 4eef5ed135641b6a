//! Finds the keys of an override that have no effect.
//!
//! An override reaches every binding of its service, and those may have different providers.
//! So one of its keys is a mistake only if none of them takes it.

use indexmap::IndexMap;

use super::explain::not_a_shared_component;
use super::resolve::Planner;
use super::steps::Terminal;
use crate::diagnostic::{Problem, Span};
use crate::manifest::description::Binding;
use crate::manifest::options::Options;

/// For each key, why it was refused, or `None` once a provider has taken it.
#[derive(Default)]
pub(super) struct Verdicts(IndexMap<Span, Option<Problem>>);

impl Verdicts {
    fn record(&mut self, key: Span, refusal: Option<Problem>) {
        if refusal.is_none() || !self.0.contains_key(&key) {
            self.0.insert(key, refusal);
        }
    }

    pub fn refusals(self) -> impl Iterator<Item = Problem> {
        self.0.into_values().flatten()
    }
}

/// The overrides that change the provider that they find, and name none themselves.
fn adjustments<'a>(terminal: &Terminal<'a>) -> impl Iterator<Item = &'a Binding> {
    terminal.option_layers().iter().copied().filter(|binding| binding.provider.is_none())
}

impl<'a> Planner<'a> {
    /// `problems` are what the provider has said of its options.
    pub(super) fn judge_options(&mut self, terminal: &Terminal<'a>, mut problems: Vec<Problem>) {
        let keys = adjustments(terminal).flat_map(|binding| binding.options.0.values()).map(|entry| entry.key_span);
        for key in keys.filter(|key| *key != Span::NONE) {
            let refusal =
                problems.iter().position(|problem| problem.labels.first().is_some_and(|(span, _)| *span == key));
            self.verdicts.record(key, refusal.map(|position| problems.remove(position)));
        }
        problems.into_iter().for_each(|problem| self.report(problem));
    }

    /// For a component or a double, which takes no options.
    pub(super) fn refuse_options(&mut self, terminal: &Terminal<'a>) {
        let mut problems = Vec::new();
        for binding in adjustments(terminal) {
            Options::read(&binding.options, binding.key.span, &self.description.folder, &mut problems, |_| {});
        }
        self.judge_options(terminal, problems);
    }

    pub(super) fn judge_settings(&mut self, terminal: &Terminal<'a>, is_shared_component: bool) {
        let overrides = terminal.overrides();
        let from = if is_shared_component { 0 } else { overrides.len().saturating_sub(terminal.option_layers().len()) };
        for span in overrides[from..].iter().copied().filter_map(first_setting) {
            self.verdicts.record(span, (!is_shared_component).then(|| not_a_shared_component(span)));
        }
    }
}

/// Where a binding has a key that only a shared component takes.
pub(super) fn first_setting(binding: &Binding) -> Option<Span> {
    binding.name.as_ref().map(|name| name.span).or(binding.settings.as_ref().map(|settings| settings.span))
}
