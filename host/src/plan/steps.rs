//! Which bindings apply to an import: the nearest first, with overrides laid over them.

use std::cmp::Reverse;

use super::environments::{Environments, Scope};
use crate::diagnostic::Spanned;
use crate::manifest::description::{Binding, Location, Provider, Settings};
use crate::types::ServiceName;

/// What a call passes on its way from an import to the provider.
#[derive(Clone)]
pub(super) enum Step<'a> {
    Only(&'a [Spanned<String>]),
    Wrap { entry: &'a Spanned<Location>, declared: Scope, shared: bool },
}

/// The binding that names the provider, or the default if no layer has `use`.
#[derive(Clone)]
pub(super) struct Terminal<'a> {
    /// The binding, then each override of it.
    pub layers: Vec<&'a Binding>,
    /// The environment that declares it, or for a default the last before the defaults.
    pub declared: Scope,
    /// The chain ends in `null` instead of the defaults.
    pub ends_in_null: bool,
}

impl<'a> Terminal<'a> {
    fn last<T: ?Sized>(&self, field: impl Fn(&'a Binding) -> Option<&'a T>) -> Option<&'a T> {
        self.layers.iter().rev().find_map(|binding| field(binding))
    }

    pub fn provider(&self) -> Option<&'a Spanned<Provider>> {
        self.last(|binding| binding.provider.as_ref())
    }

    pub fn shared(&self) -> Option<bool> {
        self.last(|binding| binding.shared.as_deref()).copied()
    }

    pub fn name(&self) -> Option<&'a Spanned<String>> {
        self.last(|binding| binding.name.as_ref())
    }

    pub fn settings(&self) -> Option<&'a Spanned<Settings>> {
        self.last(|binding| binding.settings.as_ref())
    }

    /// The layers whose options count: the last that has `use`, and those over it.
    pub fn option_layers(&self) -> &[&'a Binding] {
        &self.layers[self.layers.iter().rposition(|binding| binding.provider.is_some()).unwrap_or(0)..]
    }
}

fn matching<'a>(bindings: &'a [Binding], service: &ServiceName) -> Vec<&'a Binding> {
    let mut found: Vec<&Binding> = bindings.iter().filter(|binding| binding.key.matches(service)).collect();
    found.sort_by_key(|binding| Reverse(binding.key.specificity()));
    found
}

pub(super) fn look_up<'a>(
    environments: &Environments<'a>,
    overrides: &'a [Vec<Binding>],
    scope: Scope,
    service: &ServiceName,
) -> (Vec<Step<'a>>, Terminal<'a>) {
    let mut decorating = Vec::new();
    let mut terminal = Terminal { layers: Vec::new(), declared: scope, ends_in_null: false };
    'search: for level in environments.chain(scope) {
        if level == Environments::NULL {
            terminal.ends_in_null = true;
            break;
        }
        terminal.declared = level;
        for binding in matching(environments.levels[level].bindings, service) {
            if binding.provider.is_some() {
                terminal.layers.push(binding);
                break 'search;
            }
            decorating.push((binding, level));
        }
    }
    let overriding: Vec<&Binding> =
        overrides.iter().flat_map(|layer| matching(layer, service).into_iter().rev()).collect();
    terminal.layers.extend(&overriding);

    let mut steps = Vec::new();
    let wraps = |binding: &'a Binding, declared, shared| {
        binding.wrap.iter().flatten().map(move |entry| Step::Wrap { entry, declared, shared })
    };
    for (binding, level) in decorating {
        if overriding.iter().all(|binding| binding.only.is_none()) {
            steps.extend(binding.only.as_deref().map(Step::Only));
        }
        if overriding.iter().all(|binding| binding.wrap.is_none()) {
            steps.extend(wraps(binding, level, binding.shared.as_deref() == Some(&true)));
        }
    }
    steps.extend(terminal.last(|binding| binding.only.as_deref()).map(Step::Only));
    if let Some(binding) = terminal.layers.iter().rev().find(|binding| binding.wrap.is_some()) {
        steps.extend(wraps(binding, terminal.declared, terminal.shared() == Some(true)));
    }
    (steps, terminal)
}
