//! Checks each binding by itself, whether or not an instance reaches it.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexSet;

use super::explain::{exports_note, shown};
use super::hosts;
use super::resolve::Planner;
use crate::diagnostic::{Problem, Span, Spanned, nearest};
use crate::manifest::description::{Binding, Location, Provider};
use crate::manifest::options::Options;
use crate::types::{Component, Interface};

/// The Rust API names a closure this way.
const CLOSURE: &str = "\0closure ";

pub(crate) fn closure_name(index: usize) -> String {
    format!("{CLOSURE}{index}")
}

pub(super) fn closure_index(name: &str) -> Option<usize> {
    name.strip_prefix(CLOSURE)?.parse().ok()
}

fn locations(binding: &Binding) -> impl Iterator<Item = &Location> {
    let provider = binding.provider.as_deref().and_then(|provider| match provider {
        Provider::Component(location) => Some(location),
        Provider::Named(_) => None,
    });
    provider.into_iter().chain(binding.wrap.iter().flatten().map(|entry| &entry.value))
}

impl Planner<'_> {
    pub(super) fn check_bindings(&mut self) {
        let description = self.description;
        let environments =
            description.environments.iter().map(|(name, environment)| (name.as_str(), &environment.bindings));
        let instances = description.instances.values().map(|instance| (instance.group.as_str(), &instance.bindings));
        let declared: Vec<(&str, &Vec<Binding>)> = environments.chain(instances).collect();

        let all = declared.iter().map(|(_, bindings)| *bindings).chain(&description.overrides).flatten();
        let named: IndexSet<&Location> = all
            .flat_map(locations)
            .chain(description.instances.values().map(|instance| &*instance.component))
            .collect();
        let components: Vec<Arc<Component>> =
            named.into_iter().filter_map(|location| self.components.load(location).ok()).collect();

        for (name, bindings) in declared {
            self.check_unique(bindings, &format!("in `{name}`"));
            bindings.iter().for_each(|binding| self.check_binding(binding, &description.overrides, false, &components));
        }
        for (index, layer) in description.overrides.iter().enumerate() {
            self.check_unique(layer, "in one profile or test");
            for binding in layer {
                self.check_binding(binding, &description.overrides[index + 1..], true, &components);
                self.check_override_matches(binding, &components);
            }
        }
    }

    fn check_unique(&mut self, bindings: &[Binding], place: &str) {
        let mut seen = HashMap::new();
        for binding in bindings {
            if let Some(first) = seen.insert(&*binding.key, binding.key.span) {
                let problem = Problem::new(format!("`{}` is bound twice {place}", *binding.key))
                    .at(binding.key.span, "again here")
                    .at(first, "first here");
                self.report(problem.help("keep one, or move one to an environment that extends this one"));
            }
        }
    }

    fn check_binding(
        &mut self,
        binding: &Binding,
        later: &[Vec<Binding>],
        is_override: bool,
        components: &[Arc<Component>],
    ) {
        // What an override replaces need not exist here: it may not be built, or be another machine's path.
        let covering = || later.iter().flatten().filter(|other| other.key.covers(&binding.key));
        if !covering().any(|other| other.provider.is_some()) {
            self.check_provider(binding, is_override, covering().any(|other| !other.options.0.is_empty()));
        }
        if !covering().any(|other| other.wrap.is_some()) {
            for entry in binding.wrap.iter().flatten() {
                self.check_component(binding, entry, entry.span, true);
            }
        }
        if let Some(only) = &binding.only {
            self.check_only(binding, only, components);
        }
        let is_shared_component = binding.shared.as_deref() == Some(&true)
            && matches!(binding.provider.as_deref(), Some(Provider::Component(_)));
        let setting =
            binding.name.as_ref().map(|name| name.span).or(binding.settings.as_ref().map(|settings| settings.span));
        if let Some(span) = setting.filter(|_| !is_shared_component && !is_override) {
            let problem =
                Problem::new("only a shared component takes `name`, `config`, `vars`, `limits` and `restart`")
                    .at(span, "this binding is not one");
            self.report(problem.help("add `shared = true`, or set this on the instance, whose own providers see it"));
        }
    }

    fn check_provider(&mut self, binding: &Binding, is_override: bool, gets_more_options: bool) {
        let mut problems = Vec::new();
        let folder = &self.description.folder;
        let host = self.catalog.find(binding.key.package());
        let mut takes_options = false;
        match &binding.provider {
            Some(Spanned { value: Provider::Component(location), span }) => {
                self.check_component(binding, location, *span, false)
            }
            Some(Spanned { value: Provider::Named(name), span }) => match host {
                Some(host) if host.about.providers.contains(&name.as_str()) => {
                    takes_options = true;
                    if !host.interfaces.iter().any(|interface| binding.key.matches(&interface.name)) && name != "null" {
                        let known: IndexSet<String> =
                            host.interfaces.iter().map(|interface| shown_like(binding, interface)).collect();
                        let problem = Problem::new(format!("envhost has no service `{}`", *binding.key))
                            .at(binding.key.span, "unknown");
                        problems.push(problem.suggest(&binding.key.to_string(), known));
                    } else if !gets_more_options {
                        hosts::configure(host, name, &[binding], folder, &mut problems);
                    }
                }
                _ if name == "null" || name == "deny" || closure_index(name).is_some() => {}
                _ => {
                    takes_options = true;
                    problems.push(self.unknown_provider(binding, name, *span));
                }
            },
            None if is_override => takes_options = true,
            None if binding.wrap.is_none() && binding.only.is_none() => {
                takes_options = true;
                let problem = Problem::new(format!("the binding of `{}` has no `use`", *binding.key))
                    .at(binding.key.span, "names no provider");
                problems
                    .push(problem.help("only a binding with `wrap` or `only` may leave the provider to its parent"));
            }
            None => {}
        }
        if !takes_options {
            Options::read(&binding.options, binding.key.span, folder, &mut problems, |_| {});
        }
        for mut problem in problems {
            // A misspelt key of the binding itself reaches us as an option.
            const COMMON_KEYS: [&str; 10] =
                ["use", "shared", "wrap", "only", "name", "config", "vars", "limits", "restart", "build"];
            let unknown = binding
                .options
                .0
                .iter()
                .find(|(_, entry)| problem.labels.first().is_some_and(|(span, _)| *span == entry.key_span));
            if let Some(near) = unknown
                .and_then(|(key, _)| nearest(key, COMMON_KEYS))
                .filter(|_| !problem.help.as_ref().is_some_and(|help| help.starts_with("did")))
            {
                problem = problem.help(format!("did you mean `{near}`?"));
            }
            self.report(problem);
        }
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

    fn check_only(&mut self, binding: &Binding, only: &[Spanned<String>], components: &[Arc<Component>]) {
        let of_components = components.iter().flat_map(|component| component.imports.iter().chain(&component.exports));
        let of_host = self.catalog.find(binding.key.package()).into_iter().flat_map(|host| &host.interfaces);
        let interfaces = of_components.chain(of_host).filter(|interface| binding.key.matches(&interface.name));
        let known: IndexSet<String> = interfaces
            .flat_map(|interface| interface.functions.values())
            .map(|function| function.short_name())
            .collect();
        for name in only.iter().filter(|name| !known.is_empty() && !known.contains(name.as_str())) {
            self.report(
                Problem::new(format!("`{}` has no function `{}`", *binding.key, **name))
                    .at(name.span, "unknown function")
                    .suggest(name, &known),
            );
        }
    }

    fn check_override_matches(&mut self, binding: &Binding, components: &[Arc<Component>]) {
        let imports = || components.iter().flat_map(|component| &component.imports);
        let instances_loaded =
            self.description.instances.values().all(|instance| self.components.load(&instance.component).is_ok());
        if instances_loaded
            && !self.description.incomplete
            && !imports().any(|import| binding.key.matches(&import.name))
        {
            let known: IndexSet<String> = imports().map(|import| shown_like(binding, import)).collect();
            let problem = Problem::new(format!("the override of `{}` matches no import", *binding.key))
                .at(binding.key.span, "no instance or provider imports this");
            self.report(problem.suggest(&binding.key.to_string(), known));
        }
    }
}

/// The name of `interface`, cut to the parts that the binding's key has.
fn shown_like(binding: &Binding, interface: &Interface) -> String {
    let (names_interface, has_version) = binding.key.specificity();
    let name = if names_interface { interface.name.unversioned() } else { interface.name.package() };
    interface.name.version().filter(|_| has_version).map_or(name.to_owned(), |version| format!("{name}@{version}"))
}
