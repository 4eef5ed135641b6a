//! Tells what differs between two plans.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use crate::manifest::description::{Binding, Description};
use crate::manifest::options::{Table, Value};
use crate::plan::{Edge, HostProvider, Plan, Program, Target};
use crate::types::ServiceName;

/// Stays the same as long as a thing and all that it depends on do, wherever in the manifest they move.
type Print = u64;

pub(super) struct Prints {
    programs: HashMap<Arc<str>, Print>,
    /// Of the host providers that are shared, by their index in the plan.
    shared_providers: HashMap<usize, Print>,
}

impl Prints {
    /// A shared component counts as changed whenever its number in `failures` does.
    pub fn of(plan: &Plan, failures: &HashMap<Arc<str>, u64>) -> Prints {
        let mut prints = Prints { programs: HashMap::new(), shared_providers: HashMap::new() };
        for (index, program) in plan.shared.iter().enumerate() {
            // Its handles carry its index.
            prints.add(plan, program, (index, failures.get(&program.name)));
        }
        plan.instances.iter().for_each(|program| prints.add(plan, program, ()));
        prints
    }

    fn add(&mut self, plan: &Plan, program: &Program, more: impl Hash) {
        let hasher = &mut DefaultHasher::new();
        (more, &program.args, format!("{:?} {:?}", program.role, program.settings)).hash(hasher);
        for node in &*program.nodes {
            node.component.digest.hash(hasher);
            for (import, edge) in node.component.imports.iter().zip(&node.edges) {
                edge.only.hash(hasher);
                match edge.target {
                    Target::Shared { program, export } => {
                        (self.programs.get(&plan.shared[program].name), export).hash(hasher)
                    }
                    Target::Host { provider } => {
                        let print = of_provider(&plan.description, &plan.providers[provider], edge, &import.name);
                        if plan.providers[provider].shared_in.is_some() {
                            self.shared_providers.insert(provider, print);
                        }
                        print.hash(hasher);
                    }
                    target => target.hash(hasher),
                }
            }
        }
        self.programs.insert(program.name.clone(), hasher.finish());
    }

    /// Whether both plans have the member, and it is the same in both.
    pub fn agree_on(&self, other: &Prints, name: &str) -> bool {
        self.programs.get(name).is_some_and(|print| other.programs.get(name) == Some(print))
    }

    /// Each shared host provider that `earlier` has too, with its index here and its index there.
    pub fn providers_kept_from(&self, earlier: &Prints) -> Vec<(usize, usize)> {
        let earlier: HashMap<Print, usize> =
            earlier.shared_providers.iter().map(|(index, print)| (*print, *index)).collect();
        self.shared_providers.iter().filter_map(|(index, print)| Some((*index, *earlier.get(print)?))).collect()
    }
}

/// The plan keeps a provider's options only inside its factory, so they are looked up where it was bound.
fn of_provider(description: &Description, provider: &HostProvider, edge: &Edge, service: &ServiceName) -> Print {
    let hasher = &mut DefaultHasher::new();
    (service.package(), &provider.name, &provider.shared_in).hash(hasher);
    let place = edge.bound_in.as_deref().unwrap_or_default();
    let layers = (description.environments.get(place).map(|environment| &environment.bindings).into_iter())
        .chain(description.instances.get(place).map(|instance| &instance.bindings))
        .chain(&description.overrides);
    for layer in layers {
        let matching = layer.iter().filter(|binding| binding.key.matches(service));
        if let Some(Binding { key, options, .. }) = matching.max_by_key(|binding| binding.key.specificity()) {
            key.to_string().hash(hasher);
            hash_table(options, hasher);
        }
    }
    hasher.finish()
}

fn hash_table(table: &Table, hasher: &mut DefaultHasher) {
    let mut entries: Vec<_> = table.0.iter().collect();
    entries.sort_by_key(|(key, _)| *key);
    entries.len().hash(hasher);
    for (key, entry) in entries {
        key.hash(hasher);
        hash_value(&entry.value, hasher);
    }
}

fn hash_value(value: &Value, hasher: &mut DefaultHasher) {
    match value {
        Value::Table(table) => hash_table(table, hasher),
        Value::List(items) => {
            items.len().hash(hasher);
            items.iter().for_each(|item| hash_value(item, hasher));
        }
        plain => format!("{plain:?}").hash(hasher),
    }
}

/// Whether a network that was made for one description also serves the other. Names can be added to a running one.
pub(super) fn have_same_network(one: &Description, other: &Description) -> bool {
    let settings = |Description { network, .. }: &Description| {
        let exposed = network.expose.iter().map(|port| (port.host.value.clone(), port.port, port.address.value));
        (network.latency, network.loss, network.tcp_timeout, exposed.collect::<Vec<_>>())
    };
    settings(one) == settings(other)
}
