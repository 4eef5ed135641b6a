//! Decides who gets what, from a description and the types of its components. It runs no wasm.

mod bindings;
mod defaults;
mod environments;
mod explain;
mod fit;
mod hosts;
mod keys;
mod names;
mod origins;
mod overrides;
mod resolve;
mod sharing;
mod steps;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub(crate) use bindings::closure_name;
pub(crate) use defaults::Fallback;
pub(crate) use origins::{Definer, Origin};
pub(crate) use resolve::{Components, Purpose, plan};

use crate::diagnostic::Span;
use crate::manifest::description::{Description, Settings};
use crate::services::catalog::{Factory, HostService};
use crate::types::{Component, ServiceName};

pub(crate) const SCHEDULER: &str = "envhost:scheduler/events@0.1";
pub(crate) const CALLBACKS: &str = "envhost:scheduler/callbacks@0.1";

pub(crate) struct Plan {
    pub description: Arc<Description>,
    /// In manifest order.
    pub instances: Vec<Program>,
    /// Each after the shared components that it calls.
    pub shared: Vec<Program>,
    pub providers: Vec<HostProvider>,
    /// A mistake keeps some component out of it, so what seems unused or unknown may not be. It is never run.
    pub is_partial: bool,
}

impl Plan {
    pub fn programs(&self) -> impl Iterator<Item = &Program> {
        self.instances.iter().chain(&self.shared)
    }

    /// Whether the host service at `target`, or any component that exports `service`, has the function.
    pub fn offers(&self, target: Target, service: &ServiceName, function: &str) -> bool {
        let of_host = match target {
            Target::Host { provider } => self.providers[provider].service.interface(service),
            _ => None,
        };
        let components = self.programs().flat_map(|program| program.nodes.iter()).map(|node| &node.component);
        let exported = components.filter_map(|component| Some(&component.exports[component.export(service)?]));
        of_host
            .into_iter()
            .chain(exported)
            .any(|interface| interface.functions.values().any(|offered| offered.short_name() == function))
    }

    /// The programs that `name` means: one, or a group of replicas.
    pub fn named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Program> {
        self.programs().filter(move |program| program.is_named(name))
    }
}

/// An instance or a shared component: what gets a store.
pub(crate) struct Program {
    pub name: Arc<str>,
    /// The name that replicas have in common.
    pub group: String,
    pub environment: String,
    pub role: Role,
    pub daemon: bool,
    pub args: Vec<String>,
    pub settings: Settings,
    /// Its per-instance providers, each after those that it imports, and last itself.
    pub nodes: Arc<[Node]>,
}

impl Program {
    pub fn is_named(&self, name: &str) -> bool {
        *self.name == *name || self.group == name
    }

    pub fn main(&self) -> &Node {
        &self.nodes[self.nodes.len() - 1]
    }
}

/// How a program runs, with the export that it starts by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Command(usize),
    Reactor(usize),
    Handler(usize),
    /// It does nothing until it is called.
    Provider,
}

/// One component inside a program's store.
pub(crate) struct Node {
    pub component: Arc<Component>,
    /// As the manifest writes it.
    pub location: Arc<str>,
    pub span: Span,
    pub is_decorator: bool,
    /// One for each of the component's imports.
    pub edges: Vec<Edge>,
}

#[derive(Clone)]
pub(crate) struct Edge {
    pub target: Target,
    /// A function is denied unless each of these lists names it.
    pub only: Vec<Arc<[String]>>,
    /// The environment whose binding it is. `None` for a default.
    pub bound_in: Option<Arc<str>>,
    pub span: Span,
    /// It leads from a decorator to what that decorates.
    pub is_decorated: bool,
}

impl Edge {
    pub fn permits(&self, function: &str) -> bool {
        self.only.iter().all(|names| names.iter().any(|name| name == function))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    /// An export of an earlier node of the same program.
    Node {
        node: usize,
        export: usize,
    },
    Shared {
        program: usize,
        export: usize,
    },
    Host {
        provider: usize,
    },
    Null,
    Deny,
    /// A Rust closure from the embedder.
    Closure(usize),
    /// The import is only types.
    Types,
    /// Resolving it failed, so the plan is never run.
    Missing,
}

/// A binding to a host service.
pub(crate) struct HostProvider {
    pub service: Arc<HostService>,
    /// The value of `use`.
    pub name: String,
    pub factory: Factory,
    /// The environment that has one of it. `None` if each instance has its own.
    pub shared_in: Option<Arc<str>>,
}
