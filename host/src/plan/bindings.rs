//! Checks each binding by itself, whether or not an instance reaches it.

use std::collections::HashMap;

use indexmap::IndexSet;

use super::explain::{exports_note, not_a_shared_component, shown};
use super::hosts;
use super::keys::{Named, unknown_host_service};
use super::overrides::first_setting;
use super::resolve::Planner;
use crate::diagnostic::{Problem, Span, Spanned, nearest};
use crate::manifest::description::{Binding, Location, Provider};
use crate::manifest::options::Options;

/// The Rust API names a closure this way.
const CLOSURE: &str = "\0closure ";

pub(crate) fn closure_name(index: usize) -> String {
    format!("{CLOSURE}{index}")
}

pub(super) fn closure_index(name: &str) -> Option<usize> {
    name.strip_prefix(CLOSURE)?.parse().ok()
}

/// A binding, with the overrides above it.
#[derive(Clone, Copy)]
struct Layered<'a> {
    binding: &'a Binding,
    above: &'a [Vec<Binding>],
    is_override: bool,
}

impl<'a> Layered<'a> {
    /// Whether an override names a key for every service that the binding is for.
    fn is_given(self, names: impl Fn(&Binding) -> bool) -> bool {
        self.above.iter().flatten().any(|other| other.key.covers(&self.binding.key) && names(other))
    }

    /// What an override replaces need not exist here: it may not be built, or be another machine's path.
    fn is_replaced(self) -> bool {
        self.is_given(|other| other.provider.is_some())
    }

    fn is_rewrapped(self) -> bool {
        self.is_given(|other| other.wrap.is_some())
    }

    fn component(self) -> Option<&'a Location> {
        match self.binding.provider.as_deref()? {
            Provider::Component(location) => Some(location),
            Provider::Named(_) => None,
        }
    }
}

impl<'a> Planner<'a> {
    pub(super) fn check_bindings(&mut self) {
        let description = self.description;
        let overrides = description.overrides.as_slice();
        let environments = description.environments.iter().map(|(name, environment)| (name, &environment.bindings));
        let instances = description.instances.values().map(|instance| (&instance.group, &instance.bindings));
        let declared = environments.chain(instances).map(|(name, table)| (Some(name), table, overrides));
        let overriding = overrides.iter().enumerate().map(|(index, table)| (None, table, &overrides[index + 1..]));
        let tables = declared.chain(overriding).map(|(owner, table, above)| {
            (owner, table, table.iter().map(move |binding| Layered { binding, above, is_override: owner.is_none() }))
        });

        let named = self.named(tables.clone().flat_map(|(.., bindings)| bindings));
        for (owner, table, bindings) in tables {
            self.check_unique(table, owner);
            bindings.for_each(|layered| self.check_binding(layered, table, &named));
        }
    }

    fn named(&self, bindings: impl Iterator<Item = Layered<'a>>) -> Named<'a> {
        let mut in_use: IndexSet<&Location> =
            self.description.instances.values().map(|instance| &*instance.component).collect();
        let mut replaced = IndexSet::new();
        for layered in bindings {
            let decorators = layered.binding.wrap.iter().flatten().map(|entry| &entry.value);
            (if layered.is_replaced() { &mut replaced } else { &mut in_use }).extend(layered.component());
            (if layered.is_rewrapped() { &mut replaced } else { &mut in_use }).extend(decorators);
        }
        let loaded: Vec<_> = in_use.iter().filter_map(|location| self.components.load(location).ok()).collect();
        Named { is_whole: loaded.len() == in_use.len() && !self.is_partial, in_use: loaded, replaced }
    }

    fn check_unique(&mut self, bindings: &[Binding], owner: Option<&String>) {
        let mut seen = HashMap::new();
        for binding in bindings {
            if let Some(first) = seen.insert(&*binding.key, binding.key.span) {
                let place = owner.map_or("in one profile or test".to_owned(), |owner| format!("in `{owner}`"));
                let problem = Problem::new(format!("`{}` is bound twice {place}", *binding.key))
                    .at(binding.key.span, "again here")
                    .at(first, "first here");
                self.report(problem.help("keep one, or move one to an environment that extends this one"));
            }
        }
    }

    fn check_binding(&mut self, layered: Layered<'_>, table: &[Binding], named: &Named<'_>) {
        let Layered { binding, is_override, .. } = layered;
        if !layered.is_rewrapped() {
            binding.wrap.iter().flatten().for_each(|entry| self.check_component(binding, entry, entry.span, true));
        }
        let is_double = binding.provider.as_deref().map_or(
            binding.wrap.is_none(),
            |provider| matches!(provider, Provider::Named(name) if name == "null" || name == "deny"),
        );
        if is_override {
            self.check_override_key(binding, named);
        } else if is_double {
            self.check_double_key(binding, table, named);
        }
        if layered.is_replaced() {
            return;
        }
        self.check_provider(layered);
        // Without its provider, only the functions that happen to be imported are known.
        let is_known = layered.component().map_or(named.is_whole, |location| self.components.load(location).is_ok());
        if let Some(only) = binding.only.as_ref().filter(|_| is_known) {
            self.check_only(binding, only, named);
        }
        let is_shared_component = binding.shared.as_deref() == Some(&true) && layered.component().is_some();
        if let Some(span) = first_setting(binding).filter(|_| !is_shared_component && !is_override) {
            self.report(not_a_shared_component(span));
        }
    }

    fn check_provider(&mut self, layered: Layered<'_>) {
        let binding = layered.binding;
        let host = self.catalog.find(binding.key.package());
        match &binding.provider {
            Some(Spanned { value: Provider::Component(location), span }) => {
                self.check_component(binding, location, *span, false);
            }
            Some(Spanned { value: Provider::Named(name), span }) => match host {
                Some(host) if host.about.providers.contains(&name.as_str()) => {
                    let mut problems = Vec::new();
                    if name != "null" && !host.interfaces().any(|interface| binding.key.matches(&interface.name)) {
                        problems.push(unknown_host_service(binding, host));
                    } else if !layered.is_given(|other| !other.options.0.is_empty()) {
                        hosts::configure(host, name, &[binding], &self.description.folder, &mut problems);
                    }
                    return problems.into_iter().for_each(|problem| self.report(problem));
                }
                _ if name == "null" || name == "deny" || closure_index(name).is_some() => {}
                _ => return self.report(self.unknown_provider(binding, name, *span)),
            },
            None if layered.is_override => return,
            None if binding.wrap.is_none() && binding.only.is_none() => {
                let problem = Problem::new(format!("the binding of `{}` has no `use`", *binding.key))
                    .at(binding.key.span, "names no provider");
                return self.report(
                    match binding.options.0.keys().find(|key| nearest(key, ["use", "wrap", "only"]).is_some()) {
                        Some(key) => problem.suggest(key, ["use", "wrap", "only"]),
                        None => {
                            problem.help("add `use`; only a binding with `wrap` or `only` may inherit its provider")
                        }
                    },
                );
            }
            None => {}
        }
        let mut problems = Vec::new();
        Options::read(&binding.options, binding.key.span, &self.description.folder, &mut problems, |_| {});
        problems.into_iter().for_each(|problem| self.report(problem));
    }

    fn unknown_provider(&self, binding: &Binding, name: &str, span: Span) -> Problem {
        let problem = Problem::new(format!("`{name}` is not a provider of `{}`", *binding.key));
        if let Some(host) = self.catalog.find(binding.key.package()) {
            let known: IndexSet<&str> = host.about.providers.iter().copied().chain(["null", "deny"]).collect();
            return problem.at(span, "unknown provider").suggest(name, known);
        }
        let packages = self
            .catalog
            .services()
            .iter()
            .filter(|host| host.about.providers.contains(&name))
            .map(|host| host.about.package);
        match (nearest(binding.key.package(), packages), nearest(name, ["null", "deny"])) {
            (Some(package), _) => {
                problem.at(binding.key.span, "not a service of the host").help(format!("did you mean `{package}`?"))
            }
            (_, Some(near)) => problem.at(span, "unknown provider").help(format!("did you mean `{near}`?")),
            _ => problem
                .at(span, "unknown provider")
                .help("name a component (a path that ends in `.wasm` or `.wat`), `null` or `deny`"),
        }
    }

    fn check_component(&mut self, binding: &Binding, location: &Location, span: Span, is_decorator: bool) {
        let Some(component) = self.load(location, span) else { return };
        let (location, key) = (shown(location), &*binding.key);
        let problem = if component.was_module {
            Problem::new(format!("`{location}` is a core module, and a provider must be a component"))
                .at(span, "a core module")
                .help("build it for `wasm32-wasip2`, or wrap it with `wasm-tools component new`")
        } else if !component.exports.iter().any(|export| key.matches_any_version(&export.name)) {
            let problem = Problem::new(format!("`{location}` does not export `{key}`"))
                .at(span, "bound here")
                .note(exports_note(&component));
            let names = component.exports.iter().flat_map(|export| [export.name.unversioned(), export.name.package()]);
            match nearest(key.unversioned(), names) {
                Some(near) => problem.help(format!("did you mean `{near}`?")),
                None => problem,
            }
        } else if is_decorator && !component.imports.iter().any(|import| key.matches_any_version(&import.name)) {
            Problem::new(format!("`{location}` does not import `{key}`, so it cannot decorate it"))
                .at(span, "listed as a decorator")
                .help("to replace the provider, name it in `use`")
        } else {
            return;
        };
        self.unfit_spans.insert(span);
        self.report(problem);
    }
}
