//! Follows a resource type back to whoever defines it.

use std::sync::Arc;

use super::{Node, Program, Target};
use crate::types::{ResourceName, Side};

/// Two resource types are one exactly when their origins are equal.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Origin {
    pub definer: Definer,
    /// The canonical name of the interface.
    pub interface: Arc<str>,
    pub name: Arc<str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Definer {
    /// A host service, or a double.
    Host,
    /// A node of the program that asks.
    Local(usize),
    Shared {
        program: usize,
        node: usize,
    },
}

impl Origin {
    pub fn host(resource: &ResourceName) -> Origin {
        Origin::new(Definer::Host, resource)
    }

    pub fn new(definer: Definer, resource: &ResourceName) -> Origin {
        Origin { definer, interface: resource.interface.canonical().clone(), name: resource.name.clone() }
    }

    /// The origin of a resource as `nodes[node]` names it.
    pub fn of(shared: &[Program], nodes: &[Node], node: usize, resource: &ResourceName) -> Origin {
        match resource.side {
            Side::Export => Origin::new(Definer::Local(node), resource),
            Side::Import => Origin::behind(shared, nodes, nodes[node].target_of(resource), resource),
        }
    }

    /// The origin of the resource that `target` exports under the name of `resource`.
    fn behind(shared: &[Program], nodes: &[Node], target: Target, resource: &ResourceName) -> Origin {
        let exported = match target {
            Target::Node { node, export } => nodes[node].component.exports[export].resource(&resource.name),
            Target::Shared { program, export } => {
                shared[program].main().component.exports[export].resource(&resource.name)
            }
            _ => None,
        };
        exported.map_or_else(|| Origin::host(resource), |exported| Origin::at(shared, nodes, target, exported))
    }

    /// The origin of a resource as the provider at `target` names it.
    pub(super) fn at(shared: &[Program], nodes: &[Node], target: Target, resource: &ResourceName) -> Origin {
        match target {
            Target::Node { node, .. } => Origin::of(shared, nodes, node, resource),
            Target::Shared { program, .. } => {
                let nodes = &shared[program].nodes;
                let mut origin = Origin::of(shared, nodes, nodes.len() - 1, resource);
                if let Definer::Local(node) = origin.definer {
                    origin.definer = Definer::Shared { program, node };
                }
                origin
            }
            _ => Origin::host(resource),
        }
    }
}

impl Node {
    /// The import that brings `resource`.
    pub(crate) fn import_of(&self, resource: &ResourceName) -> Option<usize> {
        self.component.imports.iter().position(|import| import.name == resource.interface)
    }

    pub(super) fn target_of(&self, resource: &ResourceName) -> Target {
        self.import_of(resource).map_or(Target::Missing, |import| self.edges[import].target)
    }
}
