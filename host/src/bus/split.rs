//! Which programs run in this process, and whether the system can be divided there.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Address;
use crate::diagnostic::{Problem, Span, Spanned};
use crate::doubles::denial;
use crate::manifest::description::Description;
use crate::plan::{Definer, Edge, HostProvider, Origin, Plan, Program, Target};
use crate::types::{Function, Interface};

pub(crate) struct Split {
    pub(super) address: Address,
    /// What keeps it apart from the other systems on its server.
    pub(super) system: String,
    names: Vec<String>,
    /// By shared component.
    served: Vec<bool>,
    /// The plan's description, with only the exposed ports that this process opens.
    pub description: Arc<Description>,
}

/// A function of a shared component that a program may call.
pub(super) struct Use<'a> {
    pub provider: usize,
    pub import: &'a Interface,
    pub function: &'a Arc<Function>,
    node: usize,
    edge: &'a Edge,
}

impl Split {
    /// `None` if everything that runs, runs here.
    pub fn of(plan: &Plan) -> Result<Option<Split>, Vec<Problem>> {
        let (Some(bus), Some(names)) = (&plan.description.bus, Split::only(plan)) else { return Ok(None) };
        let address = Address::parse(bus).map_err(|problem| vec![problem])?;
        let names: Vec<String> = names.iter().map(|name| name.value.clone()).collect();
        let runs = |program: &Program| names.iter().any(|name| program.is_named(name));
        let mut description = Description::clone(&plan.description);
        description.network.expose.retain(|exposure| plan.named(&exposure.host).any(runs));
        let split = Split {
            system: address.system.clone().unwrap_or_else(|| default_name(&plan.description)),
            served: plan.shared.iter().map(runs).collect(),
            description: Arc::new(description),
            address,
            names,
        };
        let mut problems = split.divided_stores(plan);
        problems.extend(split.stranded_resources(plan));
        if problems.is_empty() { Ok(Some(split)) } else { Err(problems) }
    }

    /// The names after `--only`. A test's own `run`, which has a place in the manifest, splits nothing.
    pub fn only(plan: &Plan) -> Option<&[Spanned<String>]> {
        plan.description.scenario.run.as_deref().filter(|names| names.iter().any(|name| name.span == Span::NONE))
    }

    pub fn runs(&self, program: &Program) -> bool {
        self.names.iter().any(|name| program.is_named(name))
    }

    pub fn serves(&self, program: usize) -> bool {
        self.served[program]
    }

    /// Whether another process may call this one, which then cannot tell when it is no longer needed.
    pub fn is_called_from_elsewhere(&self, plan: &Plan) -> bool {
        plan.programs().filter(|program| !self.runs(program)).flat_map(uses).any(|used| self.serves(used.provider))
    }

    fn divided_stores(&self, plan: &Plan) -> Vec<Problem> {
        // For each provider, a user elsewhere and a user here.
        let mut users: BTreeMap<usize, [Option<(&Program, Span)>; 2]> = BTreeMap::new();
        for program in plan.programs() {
            let side = usize::from(self.runs(program));
            for edge in program.nodes.iter().flat_map(|node| &node.edges) {
                if let Target::Host { provider } = edge.target {
                    users.entry(provider).or_default()[side].get_or_insert((program, edge.span));
                }
            }
        }
        let problem = |(provider, [elsewhere, here]): (usize, [Option<(&Program, Span)>; 2])| {
            let provider = &plan.providers[provider];
            let (instead, (elsewhere, _), (here, span)) = (replacement(provider)?, elsewhere?, here?);
            let (package, name) = (provider.service.about.package, &provider.name);
            let problem = Problem::new(format!("`--only` would divide the shared `{name}` provider of `{package}`"))
                .at(span, "lives in the memory of one process")
                .note(format!("`{}` uses it here, and `{}` in another process", here.name, elsewhere.name));
            Some(problem.help(format!("bind `{package}` to {instead}, or run all that use it in one process")))
        };
        users.into_iter().filter_map(problem).collect()
    }

    fn stranded_resources(&self, plan: &Plan) -> Vec<Problem> {
        let mut problems = BTreeMap::new();
        for program in plan.programs() {
            let is_here = self.runs(program);
            for Use { provider, import, function, node, edge } in uses(program) {
                let is_hosts =
                    |resource| Origin::of(&plan.shared, &program.nodes, node, resource).definer == Definer::Host;
                let resources = if is_here == self.serves(provider) { Vec::new() } else { function.resources() };
                let Some(resource) = resources.into_iter().find(|resource| is_hosts(resource)) else { continue };
                let (caller, callee) = (&program.name, &plan.shared[provider].name);
                let call = format!("{}#{}", import.name.unversioned(), function.short_name());
                problems.entry((provider, call.clone())).or_insert_with(|| {
                    let (interface, name) = (resource.interface.unversioned(), &resource.name);
                    Problem::new(format!("`{call}` cannot be called from another process"))
                        .at(edge.span, "provides it")
                        .note(format!(
                            "it passes `{interface}`'s `{name}`, and a host's resource cannot leave its process"
                        ))
                        .help(format!("run `{caller}` and `{callee}` in one process, or leave it out with `only`"))
                });
            }
        }
        problems.into_values().collect()
    }
}

pub(super) fn uses(program: &Program) -> Vec<Use<'_>> {
    let mut uses = Vec::new();
    for (index, node) in program.nodes.iter().enumerate() {
        for (import, edge) in node.component.imports.iter().zip(&node.edges) {
            let Target::Shared { program: provider, .. } = edge.target else { continue };
            let seen =
                import.functions.values().filter(|function| !denial::is_outside_view(edge, &import.name, function));
            uses.extend(seen.map(|function| Use { provider, import, function, node: index, edge }));
        }
    }
    uses
}

/// What to use in place of a shared provider whose data is in its process's memory.
fn replacement(provider: &HostProvider) -> Option<&'static str> {
    provider.shared_in.as_ref()?;
    match (provider.service.about.package, provider.name.as_str()) {
        ("wasi:keyvalue", "memory") | ("envhost:registry", "builtin") => {
            Some(r#"`{ use = "redis", url = "redis://…" }`"#)
        }
        ("wasi:filesystem", "memory") => Some(r#"`{ use = "dir", path = "…" }` on a disk that the processes share"#),
        _ => None,
    }
}

/// A digest of what the manifest says. Its place, its layout, its variables' values and its components do not count.
fn default_name(description: &Description) -> String {
    let text = &description.source.text;
    let said = text.parse::<toml::Table>().ok().and_then(|mut manifest| {
        manifest.remove("tests");
        // Each machine may have its own way to the server.
        manifest.remove("bus");
        let profiles = manifest.get_mut("profiles").and_then(toml::Value::as_table_mut);
        for (_, profile) in profiles.into_iter().flatten() {
            profile.as_table_mut().and_then(|profile| profile.remove("bus"));
        }
        serde_json::to_string(&manifest).ok()
    });
    blake3::hash(said.as_deref().unwrap_or(text).as_bytes()).to_hex()[..16].to_owned()
}
