//! The reports for imports that cannot be resolved.

use std::sync::Arc;

use super::environments::Scope;
use super::resolve::Planner;
use crate::diagnostic::{Problem, Span, nearest};
use crate::manifest::description::{Instance, Location};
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

/// As the manifest writes it, but for a user and a password before a registry's name.
pub(super) fn shown(location: &Location) -> String {
    match location {
        Location::File(path) => path.display().to_string(),
        Location::Oci(reference) => {
            let reference = reference.strip_prefix("oci://").unwrap_or(reference);
            // The `@` of a digest has no `/` after it.
            let login = reference[..reference.rfind('/').unwrap_or(0)].rfind('@').map_or(0, |at| at + 1);
            format!("oci://{}", &reference[login..])
        }
    }
}

pub(super) fn quoted<T: std::fmt::Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| format!("`{item}`")).collect::<Vec<_>>().join(", ")
}

pub(super) fn exports_note(component: &Component) -> String {
    match component.exports.as_slice() {
        [] => "it exports nothing".to_owned(),
        exports => format!("it exports {}", quoted(exports.iter().map(|export| &export.name))),
    }
}

impl Planner<'_> {
    pub(super) fn needed_by(&self, last: Option<&ServiceName>) -> String {
        let services = self.needs.iter().map(|need| &need.service).chain(last).map(ServiceName::unversioned);
        format!("needed by: {}", [self.asker].into_iter().chain(services).collect::<Vec<_>>().join(" → "))
    }

    fn importer_span(&self) -> Span {
        self.needs.last().map_or(Span::NONE, |need| need.span)
    }

    pub(super) fn no_provider(&mut self, scope: Scope, service: &ServiceName) {
        let levels = &self.environments.levels;
        let chain: Vec<Scope> = self.environments.chain(scope).collect();
        let mut looked_in: Vec<&str> = chain.iter().map(|scope| &*levels[*scope].name).collect();
        if looked_in[0] != self.asker && self.shared_depth == 0 {
            looked_in.insert(0, self.asker);
        }
        let visible = || chain.iter().flat_map(|scope| levels[*scope].bindings);
        let elsewhere = levels.iter().enumerate().find(|(scope, level)| {
            !chain.contains(scope)
                && level.bindings.iter().any(|binding| binding.provider.is_some() && binding.key.matches(service))
        });
        let misspelt = [service.unversioned(), service.package()].into_iter().find_map(|name| {
            nearest(name, visible().map(|binding| binding.key.unversioned()).filter(|key| *key != name))
        });
        let help = if let Some(binding) =
            visible().find(|binding| binding.key.matches_any_version(service) && !binding.key.matches(service))
        {
            format!("`{}` is bound, but that version is not compatible", *binding.key)
        } else if let Some((_, level)) = elsewhere {
            format!("`{}` binds it; move that binding to [services]", level.name)
        } else if let Some(key) = misspelt {
            format!("`{key}` is bound; did you mean `{}`?", service.unversioned())
        } else {
            format!(
                "under [services], add \"{}\" = \"PROVIDER.wasm\", or \"null\" to do without it",
                service.unversioned()
            )
        };
        let problem = Problem::new(format!("nothing provides `{service}`")).at(self.importer_span(), "imports it");
        let problem = problem.note(self.needed_by(None)).note(format!("looked in: {}", looked_in.join(", ")));
        self.report(problem.help(help));
    }

    pub(super) fn host_lacks(&mut self, host: &HostService, service: &ServiceName) {
        let same_name =
            host.interfaces.iter().filter(|interface| interface.name.unversioned() == service.unversioned());
        let versions: Vec<&str> = same_name.filter_map(|interface| interface.name.version()).collect();
        let note = match versions.is_empty() {
            true => format!("envhost has {}", quoted(host.interfaces.iter().map(|interface| &interface.name))),
            false => format!("envhost has it at {}, and at compatible versions", quoted(versions)),
        };
        let problem = Problem::new(format!("nothing provides `{service}`"))
            .at(self.importer_span(), "imports it")
            .note(self.needed_by(None))
            .note(note);
        self.report(problem.help(format!(
            "rebuild the component against one of those, or bind \"{service}\" to a component, \"null\" or \"deny\""
        )));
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
                    "`{service}` is imported, but `{location}` exports the incompatible version `{}`",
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
        let problem = problem.at(span, "bound here").at(self.importer_span(), "imports it").note(self.needed_by(None));
        self.report(problem);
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
        let mut members: Vec<&str> = links.iter().map(|need| &*need.importer).collect();
        members.sort_unstable();
        let mut problem = Problem::new(format!("providers need each other in a cycle: {}", quoted(&members)));
        for (index, need) in links.iter().enumerate() {
            let next = &links[(index + 1) % links.len()].importer;
            let span = if index == 0 && links.len() == 1 { span } else { need.span };
            problem = problem.at(span, format!("imports `{}`", need.service.unversioned()));
            problem = problem.note(format!("`{}` imports `{}`, which `{next}` provides", need.importer, need.service));
        }
        problem.labels.sort();
        problem = problem.note(self.needed_by(None));
        if links.len() == 1 {
            problem = problem.help("to decorate a service, list the component in `wrap`");
        }
        self.report(problem);
    }

    pub(super) fn chain_too_long(&mut self, limit: usize) {
        let problem = Problem::new(format!("providers need providers more than {limit} deep, which is the limit"));
        self.report(problem.at(self.importer_span(), "too deep"));
    }

    pub(super) fn not_a_program(&mut self, instance: &Instance, component: &Component) {
        let problem = Problem::new(format!("`{}` is not a program", shown(&instance.component)))
            .at(instance.component.span, "named as an instance")
            .note(exports_note(component))
            .help("an instance exports `wasi:cli/run`, `envhost:scheduler/reactor` or a `wasi:http` handler; a provider goes under [services]");
        self.report(problem);
    }
}
