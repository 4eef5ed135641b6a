//! Matches imports to exports.

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

use crate::diagnostic::Problem;
use crate::services::Catalog;
use crate::trace::event::Ending;
use crate::types::compare::{Names, compare};
use crate::types::{Component, Interface, ServiceName};

const COMMANDS: [&str; 3] = ["wasi:cli/run@0.2", "wasi:cli/run@0.3", "envhost:scheduler/reactor@0.1"];
const HANDLERS: [&str; 2] = ["wasi:http/incoming-handler@0.2", "wasi:http/handler@0.3"];

/// One of the components that the user named. Elsewhere a part is its index.
pub(super) struct Part {
    pub location: String,
    pub component: Arc<Component>,
}

pub(super) struct Instance {
    pub name: String,
    pub part: usize,
    pub is_handler: bool,
    /// How it ended in the trial. `None` before that.
    pub ending: Option<Ending>,
}

/// An interface that some part imports.
pub(super) struct Service {
    pub name: ServiceName,
    pub importers: Vec<usize>,
    pub is_built_in: bool,
    pub provider: Option<usize>,
    /// Other parts that could provide it.
    pub twins: Vec<usize>,
    pub decorators: Vec<usize>,
    /// Parts that export it and cannot provide it, with the reason.
    pub unfit: Vec<(usize, String)>,
}

pub(super) struct Draft {
    pub parts: Vec<Part>,
    pub instances: Vec<Instance>,
    /// By canonical name.
    pub services: IndexMap<Arc<str>, Service>,
}

impl Draft {
    pub fn new(parts: Vec<Part>, catalog: &Catalog) -> Result<Draft, Problem> {
        let mut draft = Draft { instances: instances(&parts), services: services(&parts, catalog), parts };
        if draft.instances.is_empty() {
            return Err(Problem::new("none of these components is a program")
                .help("also name a command, a reactor or a `wasi:http` handler that imports them"));
        }
        for service in 0..draft.services.len() {
            // A program is the last choice.
            let mut parts: Vec<usize> = (0..draft.parts.len()).collect();
            parts.sort_by_key(|part| draft.instances.iter().any(|instance| instance.part == *part));
            parts.into_iter().for_each(|part| draft.consider(service, part));
        }
        Ok(draft)
    }

    /// The parts that an instance runs or reaches.
    pub fn used_parts(&self) -> IndexSet<usize> {
        self.reach(self.instances.iter().map(|instance| instance.part))
    }

    /// Adds all that `parts` import, directly or not.
    fn reach(&self, parts: impl IntoIterator<Item = usize>) -> IndexSet<usize> {
        let mut reached: IndexSet<usize> = parts.into_iter().collect();
        let mut next = 0;
        while let Some(part) = reached.get_index(next).copied() {
            for service in self.services.values().filter(|service| service.importers.contains(&part)) {
                // A decorator imports only what is inside it.
                let inside = service.decorators.iter().position(|known| *known == part).map_or(0, |place| place + 1);
                reached.extend(service.decorators[inside..].iter().chain(&service.provider));
            }
            next += 1;
        }
        reached
    }

    fn consider(&mut self, index: usize, part: usize) {
        let (service, component) = (&self.services[index], &self.parts[part].component);
        let is_entry_point = COMMANDS.iter().chain(&HANDLERS).any(|entry| **entry == **service.name.canonical());
        let Some(export) = component.export(&service.name).filter(|_| !is_entry_point) else { return };
        let is_decorator = service.importers.contains(&part);
        let consumers = || service.importers.iter().copied().filter(|importer| *importer != part);
        let misfit = consumers().find_map(|consumer| {
            let import =
                imports(&self.parts[consumer]).find(|import| import.name.canonical() == service.name.canonical())?;
            compare(import, &component.exports[export], Names::Matter).differences.into_iter().next()
        });
        let others =
            self.services.values().filter(|other| other.name != service.name && other.importers.contains(&part));
        let needed = self.reach(others.flat_map(|other| other.decorators.iter().chain(&other.provider).copied()));
        let reason = match misfit {
            Some(difference) => Some(format!("its `{}` does not fit", difference.item)),
            None if consumers().any(|consumer| needed.contains(&consumer)) => {
                Some("that would make a cycle".to_owned())
            }
            None => None,
        };
        let service = &mut self.services[index];
        match reason {
            Some(reason) => service.unfit.push((part, reason)),
            None if is_decorator => service.decorators.push(part),
            None if service.provider.is_some() => service.twins.push(part),
            None => service.provider = Some(part),
        }
    }
}

fn imports(part: &Part) -> impl Iterator<Item = &Interface> {
    part.component.imports.iter().filter(|import| import.needs_provider())
}

fn services(parts: &[Part], catalog: &Catalog) -> IndexMap<Arc<str>, Service> {
    let mut services = IndexMap::new();
    for (index, part) in parts.iter().enumerate() {
        for name in imports(part).map(|import| &import.name) {
            let service = services.entry(name.canonical().clone()).or_insert_with(|| Service {
                name: name.clone(),
                importers: Vec::new(),
                is_built_in: catalog.find(name.package()).is_some_and(|host| host.interface(name).is_some()),
                provider: None,
                twins: Vec::new(),
                decorators: Vec::new(),
                unfit: Vec::new(),
            });
            service.importers.push(index);
        }
    }
    services
}

fn instances(parts: &[Part]) -> Vec<Instance> {
    let mut taken = HashSet::from(["localhost".to_owned()]);
    let programs = parts.iter().enumerate().filter_map(|(part, Part { component, .. })| {
        let exports = |names: &[&str]| names.iter().any(|name| component.export_named(name).is_some());
        let is_handler = !exports(&COMMANDS);
        if is_handler && !exports(&HANDLERS) {
            return None;
        }
        let base = host_label(&component.stem);
        let numbered = (2..).map(|number| format!("{base}-{number}"));
        let name = [base.clone()].into_iter().chain(numbered).find(|name| taken.insert(name.clone()))?;
        Some(Instance { name, part, is_handler, ending: None })
    });
    programs.collect()
}

/// A file's stem as the name of an instance, with room for a number.
fn host_label(stem: &str) -> String {
    let words = stem.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty());
    let mut label = Vec::from_iter(words).join("-").to_ascii_lowercase();
    if !label.starts_with(|c: char| c.is_ascii_alphabetic()) {
        label.insert_str(0, "app-");
    }
    label.truncate(56);
    label.trim_end_matches('-').to_owned()
}
