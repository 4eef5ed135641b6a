//! A plan with each provider that a run would make spelt out. It holds no setting, so it holds no secret.

use std::collections::HashMap;

use serde::Serialize;

use crate::plan::{Edge, Plan, Program, Target};
use crate::types::ServiceName;

const FORMAT_VERSION: u32 = 1;

#[derive(Serialize)]
pub(super) struct Graph<'a> {
    version: u32,
    /// In manifest order.
    pub instances: Vec<Instance<'a>>,
    /// In the order that they are first reached.
    pub providers: Vec<Provider<'a>>,
}

#[derive(Serialize)]
pub(super) struct Instance<'a> {
    pub name: &'a str,
    pub component: &'a str,
    pub environment: &'a str,
    pub role: &'static str,
    pub daemon: bool,
    pub imports: Vec<Import<'a>>,
}

#[derive(Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Provider<'a> {
    /// Its position in [`Graph::providers`].
    pub id: usize,
    pub kind: Kind,
    /// A component's location, or the name of any other provider.
    pub r#use: &'a str,
    /// A shared component's name, or a host service's package.
    pub name: Option<&'a str>,
    /// The instance or shared component that has it to itself.
    pub owner: Option<&'a str>,
    /// The environment that has one of it.
    pub shared_in: Option<&'a str>,
    /// The instances that reach it, directly or through other providers.
    pub used_by: Vec<&'a str>,
    pub imports: Vec<Import<'a>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Kind {
    Component,
    Decorator,
    Host,
    /// `null` or `deny`.
    Double,
}

#[derive(Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Import<'a> {
    pub service: &'a str,
    pub provider: usize,
    /// `None` for a default.
    pub bound_in: Option<&'a str>,
    /// The functions that a narrow view lets through.
    pub only: Option<Vec<&'a str>>,
    /// A stream or a part of the process, as every instance has them.
    #[serde(skip)]
    pub is_ambient: bool,
}

impl<'a> Graph<'a> {
    /// Has the instances that the plan's scenario runs.
    pub fn new(plan: &'a Plan) -> Graph<'a> {
        let chosen = plan.description.scenario.run.as_ref();
        let runs = |program: &&Program| chosen.is_none_or(|names| names.iter().any(|name| program.is_named(name)));
        let mut builder = Builder { plan, providers: Vec::new(), known: HashMap::new() };
        let instance = |program: &'a Program| {
            let imports = builder.imports(program, program.nodes.len() - 1);
            builder.mark_used(&program.name, &imports);
            Instance {
                name: &program.name,
                component: &program.main().location,
                environment: &program.environment,
                role: program.role.noun(),
                daemon: program.daemon,
                imports,
            }
        };
        let instances = plan.instances.iter().filter(runs).map(instance).collect();
        Graph { version: FORMAT_VERSION, instances, providers: builder.providers }
    }
}

struct Builder<'a> {
    plan: &'a Plan,
    providers: Vec<Provider<'a>>,
    /// By owner, and by target without its export.
    known: HashMap<(Option<&'a str>, Target), usize>,
}

impl<'a> Builder<'a> {
    fn imports(&mut self, program: &'a Program, node: usize) -> Vec<Import<'a>> {
        let node = &program.nodes[node];
        let edges = node.component.imports.iter().zip(&node.edges);
        edges.filter_map(|(import, edge)| self.import(program, &import.name, edge)).collect()
    }

    fn import(&mut self, program: &'a Program, service: &'a ServiceName, edge: &'a Edge) -> Option<Import<'a>> {
        let only = edge.only.first().map(|names| names.iter().map(String::as_str).filter(|name| edge.permits(name)));
        Some(Import {
            service: service.as_str(),
            provider: self.provider(program, edge.target)?,
            bound_in: edge.bound_in.as_deref(),
            is_ambient: ["wasi:io", "wasi:cli"].contains(&service.package())
                && edge.bound_in.is_none()
                && only.is_none()
                && matches!(edge.target, Target::Host { .. }),
            only: only.map(Iterator::collect),
        })
    }

    /// `None` for an import that is only types.
    fn provider(&mut self, consumer: &'a Program, target: Target) -> Option<usize> {
        let plan = self.plan;
        let mut provider = Provider {
            id: self.providers.len(),
            kind: Kind::Double,
            r#use: "",
            name: None,
            owner: None,
            shared_in: None,
            used_by: Vec::new(),
            imports: Vec::new(),
        };
        let (mut identity, mut component) = (target, None);
        match target {
            Target::Node { node, .. } => {
                (identity, component) = (Target::Node { node, export: 0 }, Some((consumer, node)));
            }
            Target::Shared { program, .. } => {
                let shared = &plan.shared[program];
                (identity, component) = (Target::Shared { program, export: 0 }, Some((shared, shared.nodes.len() - 1)));
                (provider.name, provider.shared_in) = (Some(&*shared.name), Some(shared.environment.as_str()));
            }
            Target::Host { provider: index } => {
                let host = &plan.providers[index];
                (provider.kind, provider.r#use) = (Kind::Host, &host.name);
                (provider.name, provider.shared_in) = (Some(host.service.about.package), host.shared_in.as_deref());
            }
            Target::Null => provider.r#use = "null",
            Target::Deny => provider.r#use = "deny",
            Target::Closure(_) => provider.r#use = "closure",
            Target::Types | Target::Missing => return None,
        }
        provider.owner = provider.shared_in.is_none().then_some(&consumer.name);
        let id = *self.known.entry((provider.owner, identity)).or_insert(provider.id);
        if id == provider.id {
            self.providers.push(provider);
            if let Some((program, index)) = component {
                let (imports, node) = (self.imports(program, index), &program.nodes[index]);
                let provider = &mut self.providers[id];
                provider.kind = if node.is_decorator { Kind::Decorator } else { Kind::Component };
                (provider.r#use, provider.imports) = (&node.location, imports);
            }
        }
        Some(id)
    }

    fn mark_used(&mut self, instance: &'a str, imports: &[Import<'a>]) {
        let mut pending: Vec<usize> = imports.iter().map(|import| import.provider).collect();
        while let Some(id) = pending.pop() {
            let provider = &mut self.providers[id];
            if provider.used_by.last() != Some(&instance) {
                provider.used_by.push(instance);
                pending.extend(provider.imports.iter().map(|import| import.provider));
            }
        }
    }
}
