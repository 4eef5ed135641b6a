//! The reports for imports that cannot be resolved.

use std::sync::Arc;

use super::defaults::{is_for_guests_to_export, served};
use indexmap::IndexSet;

use super::environments::Scope;
use super::resolve::Planner;
use crate::diagnostic::{Problem, Span, nearest};
use crate::manifest::description::{Instance, Location, Provider};
use crate::services::catalog::HostService;
use crate::types::compare::{Names, compare};
use crate::types::{Component, Interface, ServiceName};

/// One link in the chain from an instance to the import that is being resolved.
pub(super) struct Need {
    pub importer: Arc<str>,
    pub component: Arc<Component>,
    pub span: Span,
    pub service: ServiceName,
}

/// Only a component that was loaded is shown, and a reference with a password in it never is.
pub(super) fn shown(location: &Location) -> String {
    match location {
        Location::File(path) => path.display().to_string(),
        Location::Oci(reference) => format!("oci://{}", reference.trim_start_matches("oci://")),
    }
}

pub(super) fn quoted<T: std::fmt::Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| format!("`{item}`")).collect::<Vec<_>>().join(", ")
}

pub(super) fn exports_note(component: &Component) -> String {
    match component.exports.as_slice() {
        // Exports come last, and a file that is cut between two sections is still valid.
        [] => "it exports nothing, so it may be truncated".to_owned(),
        exports => format!("it exports {}", quoted(exports.iter().map(|export| &export.name))),
    }
}

pub(super) fn not_a_shared_component(setting: Span) -> Problem {
    Problem::new("only a shared component takes `name`, `config`, `vars`, `limits` and `restart`")
        .at(setting, "this binding is not one")
        .help("bind a component with `shared = true`, or set this on the instance, whose own providers see it")
}

impl Planner<'_> {
    pub(super) fn needed_by(&self, last: Option<&ServiceName>) -> String {
        let services = self.needs.iter().map(|need| &need.service).chain(last).map(ServiceName::unversioned);
        format!("needed by: {}", [self.asker].into_iter().chain(services).collect::<Vec<_>>().join(" → "))
    }

    fn importer_span(&self) -> Span {
        self.needs.last().map_or(Span::NONE, |need| need.span)
    }

    /// Whether it is known that nothing at all is bound to the import that is being resolved.
    pub(super) fn is_missed(&self, scope: Scope, service: &ServiceName) -> bool {
        self.missed.contains(&(service.clone(), self.importer_span(), self.environments.named(scope)))
    }

    pub(super) fn no_provider(&mut self, scope: Scope, service: &ServiceName) {
        /// A report shows no more, and each piece of advice reads every binding.
        const MOST_ADVISED: usize = 100;
        // Each environment that lacks it is a mistake of its own.
        if !self.missed.insert((service.clone(), self.importer_span(), self.environments.named(scope))) {
            return;
        }
        let mut problem = self.nothing_provides(service);
        if self.description.source.text.is_empty() && self.description.environments.is_empty() {
            problem = problem.help("bind it in a manifest, which `envhost init` can start");
            return self.problems.push(problem);
        }
        let chain: IndexSet<Scope> = self.environments.chain(scope).collect();
        let mut looked_in: Vec<&str> = chain.iter().map(|scope| &*self.environments.levels[*scope].name).collect();
        let why = self
            .inside_shared
            .map(|location| format!(", because `{}` is shared in `{}`", shown(location), looked_in[0]));
        if self.inside_shared.is_none() && self.environments.named(scope) == scope {
            looked_in.insert(0, self.asker);
        }
        problem = problem.note(format!("looked in: {}{}", looked_in.join(", "), why.unwrap_or_default()));
        if self.missed.len() <= MOST_ADVISED {
            problem = problem.help(self.advice(&chain, service));
        }
        self.problems.push(problem);
    }

    fn nothing_provides(&self, service: &ServiceName) -> Problem {
        let problem = Problem::new(format!("nothing provides `{service}`"));
        problem.at(self.importer_span(), "imports it").note(self.needed_by(None))
    }

    fn advice(&self, chain: &IndexSet<Scope>, service: &ServiceName) -> String {
        let (levels, name) = (&self.environments.levels, service.unversioned());
        let visible = || chain.iter().flat_map(|scope| levels[*scope].bindings);
        let elsewhere = levels.iter().enumerate().find(|(scope, level)| {
            !chain.contains(scope)
                && level.bindings.iter().any(|binding| binding.provider.is_some() && binding.key.matches(service))
        });
        let mut of_other_versions =
            visible().filter(|binding| binding.key.matches_any_version(service) && !binding.key.matches(service));
        // A key that its own component exports is no slip.
        let doubtful = visible().filter(|binding| {
            binding.provider.as_ref().is_some_and(|provider| match &provider.value {
                Provider::Component(_) => self.unfit_spans.contains(&provider.span),
                Provider::Named(_) => true,
            })
        });
        let keys: Vec<&str> = doubtful.map(|binding| binding.key.unversioned()).collect();
        let misspelt = [name, service.package()]
            .into_iter()
            .find_map(|meant| Some((nearest(meant, keys.iter().copied().filter(|key| *key != meant))?, meant)));
        if let Some(binding) = of_other_versions.next() {
            format!("`{}` is bound, but that version is not compatible", *binding.key)
        } else if let Some((_, level)) = elsewhere {
            format!("`{}` binds it; move that binding to [services]", level.name)
        } else if let Some((key, meant)) = misspelt {
            format!("`{key}` is bound; did you mean `{meant}`?")
        } else {
            format!("under [services], add \"{name}\" = \"PROVIDER.wasm\", or \"null\" to do without it")
        }
    }

    pub(super) fn host_lacks(&mut self, host: &HostService, service: &ServiceName) {
        let name = service.unversioned();
        let offered = || host.interfaces().map(|interface| &interface.name).filter(|name| served(host, name).is_some());
        let versions = offered().filter(|known| known.unversioned() == name).filter_map(ServiceName::version);
        let bind = |key: &str| format!("bind \"{key}\" to a component, \"null\" or \"deny\"");
        let (note, help) = match quoted(versions).as_str() {
            _ if is_for_guests_to_export(service) => (
                "guests export this interface for envhost to call, so envhost does not implement it".to_owned(),
                format!("{}, or make it an `export` of the component's world", bind(name)),
            ),
            "" => {
                let known: IndexSet<&str> = offered().map(ServiceName::unversioned).collect();
                (format!("of that package, envhost has {}", quoted(known)), bind(name))
            }
            versions => (
                format!("that version is not compatible with what envhost has: {versions}"),
                format!("rebuild the component against a version that envhost has, or {}", bind(service.as_str())),
            ),
        };
        self.report(self.nothing_provides(service).note(note).help(help));
    }

    pub(super) fn not_exported(
        &mut self,
        component: &Component,
        location: &Location,
        span: Span,
        service: &ServiceName,
    ) {
        let location = shown(location);
        let problem = match component.exports.iter().find(|export| export.name.unversioned() == service.unversioned()) {
            Some(export) => {
                let problem = Problem::new(format!(
                    "version mismatch: `{service}` is imported, but `{location}` exports `{}`",
                    export.name
                ));
                self.with_signatures(problem, export)
            }
            // A component that exports nothing under its key is reported with its binding.
            None if self.unfit_spans.contains(&span) => return,
            None => Problem::new(format!("`{location}` does not export `{service}`"))
                .note(exports_note(component))
                .help(format!("bind \"{}\" by its own key", service.unversioned())),
        };
        let problem = match self.importer_span() {
            importer if importer == span => problem.at(span, "bound to the whole package, and imports this part of it"),
            importer => problem.at(span, "bound here").at(importer, "imports it"),
        };
        self.report(problem.note(self.needed_by(None)));
    }

    /// Shows how the two versions differ, or that they look alike.
    fn with_signatures(&self, problem: Problem, export: &Interface) -> Problem {
        let Some(need) = self.needs.last() else { return problem };
        let import = need.component.imports.iter().find(|import| import.name == need.service);
        let differences = import.map(|import| compare(import, export, Names::Matter).differences).unwrap_or_default();
        super::fit::with_differences(problem, &differences).help("rebuild one of them against the other's WIT")
    }

    pub(super) fn cycle(&mut self, component: *const Component, span: Span) {
        let start = self.needs.iter().rposition(|need| Arc::as_ptr(&need.component) == component).unwrap_or(0);
        let links = &self.needs[start..];
        if let [Need { importer, service, .. }] = links {
            let problem = Problem::new(format!("`{importer}` needs itself, in a cycle"))
                .at(span, format!("provides `{}`, and imports it", service.unversioned()))
                .note(self.needed_by(None));
            return self.report(problem.help("to decorate a service, list the component in `wrap`"));
        }
        let mut members: Vec<&str> = links.iter().map(|need| &*need.importer).collect();
        members.sort_unstable();
        let mut problem = Problem::new(format!("providers need each other in a cycle: {}", quoted(&members)));
        for (need, next) in links.iter().zip(links.iter().cycle().skip(1)) {
            let (importer, service, next) = (&need.importer, &need.service, &next.importer);
            problem = problem.at(need.span, format!("imports `{}`", service.unversioned()));
            problem = problem.note(format!("`{importer}` imports `{service}`, which `{next}` provides"));
        }
        problem.labels.sort();
        let help =
            "give one of these imports another provider; a shared component can get one from its own environment";
        self.report(problem.note(self.needed_by(None)).help(help));
    }

    pub(super) fn chain_too_long(&mut self, limit: usize) {
        let problem = Problem::new(format!("a chain of providers is longer than the limit of {limit}"));
        self.report(problem.at(self.importer_span(), "its imports pass the limit"));
    }

    pub(super) fn not_a_program(&mut self, instance: &Instance, component: &Component) {
        let problem = Problem::new(format!("`{}` is not a program", shown(&instance.component)))
            .at(instance.component.span, "named as an instance")
            .note(exports_note(component))
            .help("an instance exports `wasi:cli/run`, `envhost:scheduler/reactor` or a `wasi:http` handler; a provider goes under [services]");
        self.report(problem);
    }
}
