//! Checks the keys of bindings and the names in `only` against the interfaces that exist.

use std::sync::Arc;

use indexmap::IndexSet;

use super::resolve::Planner;
use crate::diagnostic::{Problem, Spanned};
use crate::manifest::description::{Binding, Location};
use crate::services::catalog::HostService;
use crate::types::{Component, Interface};

/// The components that a manifest names.
pub(super) struct Named<'a> {
    pub in_use: Vec<Arc<Component>>,
    /// Those that an override replaces. They are read only to clear a key of suspicion.
    pub replaced: IndexSet<&'a Location>,
    /// None of those in use is missing.
    pub is_whole: bool,
}

impl Named<'_> {
    fn imports(&self) -> impl Iterator<Item = &Interface> {
        self.in_use.iter().flat_map(|component| &component.imports)
    }
}

impl Planner<'_> {
    fn is_imported(&self, binding: &Binding, named: &Named<'_>) -> bool {
        let imports = |component: &Component| component.imports.iter().any(|import| binding.key.matches(&import.name));
        let files = named.replaced.iter().filter(|location| matches!(location, Location::File(_)));
        named.in_use.iter().any(|component| imports(component))
            || files.filter_map(|location| self.components.load(location).ok()).any(|component| imports(&component))
    }

    pub(super) fn check_override_key(&mut self, binding: &Binding, named: &Named<'_>) {
        if named.is_whole && !self.is_imported(binding, named) {
            let known: IndexSet<String> = named.imports().map(|import| shown_like(binding, import)).collect();
            let problem = Problem::new(format!("the override of `{}` matches no import", *binding.key))
                .at(binding.key.span, "no instance or provider imports this");
            self.report(problem.suggest(&binding.key.to_string(), known));
        }
    }

    /// A double or a view may wait for an import that no program has yet. But if its key is only
    /// misspelt, the service that it should shut off would stay open.
    pub(super) fn check_double_key(&mut self, binding: &Binding, table: &[Binding], named: &Named<'_>) {
        let host = self.catalog.find(binding.key.package());
        let is_hosts = host.is_some_and(|host| host.interfaces().any(|known| binding.key.matches(&known.name)));
        if is_hosts || !named.is_whole || self.is_imported(binding, named) {
            return;
        }
        if let Some(host) = host {
            return self.report(unknown_host_service(binding, host));
        }
        let key = binding.key.unversioned();
        let of_host = self.catalog.services().iter().flat_map(|host| host.interfaces());
        let is_bound = |known: &&Interface| table.iter().any(|other| other.key.matches(&known.name));
        let mut names = (named.imports().chain(of_host).filter(|known| !is_bound(known)))
            .flat_map(|known| [known.name.unversioned(), known.name.package()]);
        if let Some(meant) = names.find(|name| is_slip(key, name)) {
            let problem = Problem::new(format!("unknown service `{}`", *binding.key))
                .at(binding.key.span, "no instance or provider imports this");
            self.report(problem.help(format!("did you mean `{meant}`?")));
        }
    }

    pub(super) fn check_only(&mut self, binding: &Binding, only: &[Spanned<String>], named: &Named<'_>) {
        let of_components =
            named.in_use.iter().flat_map(|component| component.imports.iter().chain(&component.exports));
        let of_host = self.catalog.find(binding.key.package()).into_iter().flat_map(|host| host.interfaces());
        let interfaces = of_components.chain(of_host).filter(|interface| binding.key.matches(&interface.name));
        let functions = interfaces.flat_map(|interface| interface.functions.values());
        let known: IndexSet<String> = functions.map(|function| function.short_name()).collect();
        for name in only.iter().filter(|name| !known.is_empty() && !known.contains(name.as_str())) {
            let problem = Problem::new(format!("`{}` has no function `{}`", *binding.key, **name))
                .at(name.span, "unknown function");
            let method = known.iter().find(|known| known.split_once('.').is_some_and(|(_, method)| method == **name));
            self.report(match method {
                Some(method) => problem.help(format!("did you mean `{method}`?")),
                None => problem.suggest(name, &known),
            });
        }
    }
}

pub(super) fn unknown_host_service(binding: &Binding, host: &HostService) -> Problem {
    let key = &*binding.key;
    let problem = Problem::new(format!("envhost has no service `{key}`"));
    let same_name = host.interfaces().filter(|interface| key.matches_any_version(&interface.name));
    let versions: IndexSet<&str> = same_name.filter_map(|interface| interface.name.version()).collect();
    if versions.is_empty() {
        let known: IndexSet<&str> = host.interfaces().map(|interface| interface.name.unversioned()).collect();
        return problem.at(binding.key.span, "unknown interface").suggest(key.unversioned(), known);
    }
    problem
        .at(binding.key.span, "unknown version")
        .note(format!("envhost has it at {}", super::explain::quoted(versions)))
        .help(format!("write \"{}\" to bind every version", key.unversioned()))
}

/// Whether `written` is a slip of the hand for `meant`. Short names and numbered ones differ that little on purpose.
fn is_slip(written: &str, meant: &str) -> bool {
    let letters = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
    let (written, meant) = (letters(written), letters(meant));
    let tolerance = match meant.rsplit([':', '/']).next().map_or(0, str::len) {
        0..4 => 0,
        4..10 => 1,
        _ => 2,
    };
    (1..=tolerance).contains(&strsim::osa_distance(&written, &meant))
}

/// The name of `interface`, cut to the parts that the binding's key has.
fn shown_like(binding: &Binding, interface: &Interface) -> String {
    let (names_interface, has_version) = binding.key.specificity();
    let name = if names_interface { interface.name.unversioned() } else { interface.name.package() };
    interface.name.version().filter(|_| has_version).map_or(name.to_owned(), |version| format!("{name}@{version}"))
}
