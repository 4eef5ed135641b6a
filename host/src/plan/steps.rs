//! Which bindings apply to an import: the nearest first, with overrides laid over them.

use std::cmp::Reverse;

use super::environments::{Environments, Scope};
use crate::diagnostic::Spanned;
use crate::manifest::description::{Binding, Location, Provider};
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
    /// The first of the layers, unless they are all overrides of a default.
    pub binding: Option<&'a Binding>,
    /// Whether it is shared when no layer says.
    pub shared_by_default: bool,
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

    pub fn is_shared(&self) -> bool {
        self.last(|binding| binding.shared.as_deref()).copied().unwrap_or(self.shared_by_default)
    }

    pub fn name(&self) -> Option<&'a Spanned<String>> {
        self.last(|binding| binding.name.as_ref())
    }

    pub fn overrides(&self) -> &[&'a Binding] {
        &self.layers[usize::from(self.binding.is_some())..]
    }

    /// The layers whose options count: the last that has `use`, and those over it.
    pub fn option_layers(&self) -> &[&'a Binding] {
        &self.layers[self.layers.iter().rposition(|binding| binding.provider.is_some()).unwrap_or(0)..]
    }
}

/// The bindings of one table that apply to `service`: the most specific first, up to the one that has `use`.
fn matching<'a>(bindings: &'a [Binding], service: &ServiceName) -> Vec<&'a Binding> {
    let mut found: Vec<&Binding> = bindings.iter().filter(|binding| binding.key.matches(service)).collect();
    found.sort_by_key(|binding| Reverse(binding.key.specificity()));
    found.truncate(found.iter().position(|binding| binding.provider.is_some()).map_or(usize::MAX, |last| last + 1));
    found
}

/// `default_is_shared` says whether the host shares the service when nothing binds it.
pub(super) fn look_up<'a>(
    environments: &Environments<'a>,
    overrides: &'a [Vec<Binding>],
    scope: Scope,
    service: &ServiceName,
    default_is_shared: bool,
) -> (Vec<Step<'a>>, Terminal<'a>) {
    let mut decorating = Vec::new();
    let (mut binding, mut declared, mut ends_in_null) = (None, scope, false);
    for level in environments.chain(scope) {
        ends_in_null = level == Environments::NULL;
        if ends_in_null {
            break;
        }
        declared = level;
        let mut found = matching(environments.levels[level].bindings, service);
        binding = found.pop_if(|binding| binding.provider.is_some());
        decorating.extend(found.into_iter().map(|binding| (binding, level)));
        if binding.is_some() {
            break;
        }
    }
    let overriding: Vec<&Binding> =
        overrides.iter().flat_map(|layer| matching(layer, service).into_iter().rev()).collect();
    let terminal = Terminal {
        layers: binding.into_iter().chain(overriding.iter().copied()).collect(),
        binding,
        shared_by_default: default_is_shared && binding.is_none() && !ends_in_null,
        declared,
        ends_in_null,
    };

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
        steps.extend(wraps(binding, terminal.declared, terminal.is_shared()));
    }
    (steps, terminal)
}
