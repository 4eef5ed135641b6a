//! The shape of a program's store: which calls stay in wasm, and which go by the host.
//!
//! It holds all that compiling and linking depend on and nothing else, so
//! programs and tests of one shape share that work.

use std::collections::HashSet;
use std::hash::{Hash, Hasher};
use std::ops::{Deref, Range};
use std::sync::Arc;

use super::embedded::{Embedded, Typed};
use super::encode::Origins;
use super::mirror::can_reflect;
use crate::diagnostic::Problem;
use crate::doubles::{Taps, denial};
use crate::plan::{Definer, Edge, Node, Origin, Plan, Program, Target};
use crate::types::{Component, Definition, Function, Interface, ResourceName, Shape};

#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Layout {
    pub nodes: Vec<NodeLayout>,
    /// Each node is a unit of its own, because the host must see the calls between them.
    pub is_split: bool,
}

#[derive(PartialEq, Eq, Hash)]
pub(crate) struct NodeLayout {
    pub component: ByDigest,
    /// One for each import.
    pub sources: Vec<Source>,
    pub origins: Arc<Origins>,
}

#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Source {
    Inner {
        node: usize,
        export: usize,
    },
    /// `routes` has an entry for each function. One with no route is the host service's own.
    Outer {
        routes: Vec<Option<usize>>,
        is_host: bool,
        typed: Option<Typed>,
    },
}

pub(crate) struct ByDigest(pub Arc<Component>);

impl Deref for ByDigest {
    type Target = Component;

    fn deref(&self) -> &Component {
        &self.0
    }
}

impl PartialEq for ByDigest {
    fn eq(&self, other: &ByDigest) -> bool {
        self.digest == other.digest
    }
}

impl Eq for ByDigest {}

impl Hash for ByDigest {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.digest.hash(state);
    }
}

impl Layout {
    pub fn new(plan: &Plan, program: &Program, taps: &Taps<'_>, embedded: &[Embedded]) -> Result<Layout, Problem> {
        let origins: Vec<Arc<[_]>> = (program.nodes.iter().enumerate())
            .map(|(index, node)| {
                let resources = node.component.imports.iter().flat_map(Interface::own_resources);
                resources
                    .map(|resource| (resource.clone(), Origin::of(&plan.shared, &program.nodes, index, resource)))
                    .collect()
            })
            .collect();
        let mut decider = Decider { nodes: &program.nodes, origins: &origins, taps, embedded, watched: HashSet::new() };
        decider.watch_resources();
        let is_split = decider.must_split()?;

        let mut next_route = 0..;
        let mut nodes = Vec::new();
        for (index, node) in program.nodes.iter().enumerate() {
            let sources = node.component.imports.iter().zip(&node.edges).map(|(import, edge)| match edge.target {
                Target::Node { node, export } if !is_split => Source::Inner { node, export },
                target => {
                    let typed = Embedded::typed(embedded, target).cloned();
                    let is_host = matches!(target, Target::Host { .. }) || typed.is_some();
                    let is_routed =
                        |function: &Function| !is_host || decider.host_call_is_routed(index, import, edge, function);
                    let routes = import
                        .functions
                        .values()
                        .map(|function| is_routed(function).then(|| next_route.next()).flatten());
                    Source::Outer { routes: routes.collect(), is_host, typed }
                }
            });
            nodes.push(NodeLayout {
                component: ByDigest(node.component.clone()),
                sources: sources.collect(),
                origins: origins[index].clone(),
            });
        }
        let layout = Layout { nodes, is_split };
        if let Some((_, function)) = layout.imports().find_map(|(node, import)| {
            layout.routed(node, import).find(|(_, function)| decider.has_private_handles(node, function))
        }) {
            let problem = Problem::new(format!(
                "`{}` has a resource of a typed provider, so it cannot be mocked, watched or served by another provider",
                function.short_name()
            ));
            return Err(problem.help("implement `Service`, or use a closure"));
        }
        Ok(layout)
    }

    /// The nodes of each unit. The last unit holds the program itself.
    pub fn units(&self) -> Vec<Range<usize>> {
        let count = self.nodes.len();
        if self.is_split {
            (0..count).map(|node| node..node + 1).collect()
        } else {
            std::iter::once(0..count).collect()
        }
    }

    pub fn unit_of(&self, node: usize) -> usize {
        if self.is_split { node } else { 0 }
    }

    /// The routed functions of one import, each with its route.
    pub fn routed(&self, node: usize, import: usize) -> impl Iterator<Item = (usize, &Arc<Function>)> {
        let node = &self.nodes[node];
        let routes = match &node.sources[import] {
            Source::Outer { routes, .. } => routes.as_slice(),
            Source::Inner { .. } => &[],
        };
        routes
            .iter()
            .zip(node.component.imports[import].functions.values())
            .filter_map(|(route, function)| Some(((*route)?, function)))
    }

    /// Those of them that may go on to a host service.
    pub fn reflected(&self, node: usize, import: usize) -> impl Iterator<Item = (usize, &Arc<Function>)> {
        let is_host = matches!(self.nodes[node].sources[import], Source::Outer { is_host: true, .. });
        self.routed(node, import).filter(move |(_, function)| is_host && can_reflect(function))
    }

    fn imports(&self) -> impl Iterator<Item = (usize, usize)> {
        self.nodes
            .iter()
            .enumerate()
            .flat_map(|(index, node)| (0..node.sources.len()).map(move |import| (index, import)))
    }

    pub fn needs_mirror(&self) -> bool {
        self.imports().any(|(node, import)| self.reflected(node, import).next().is_some())
    }
}

struct Decider<'a> {
    nodes: &'a [Node],
    origins: &'a [Arc<Origins>],
    taps: &'a Taps<'a>,
    embedded: &'a [Embedded],
    /// The resources that a double may fake or a spy must number. Every function that takes one is routed.
    watched: HashSet<&'a Origin>,
}

impl<'a> Decider<'a> {
    fn imports(&self) -> impl Iterator<Item = (usize, &'a Interface, &'a Edge)> + use<'a> {
        let nodes = self.nodes.iter().enumerate();
        nodes.flat_map(|(index, node)| {
            node.component.imports.iter().zip(&node.edges).map(move |(import, edge)| (index, import, edge))
        })
    }

    fn origin(&self, node: usize, resource: &ResourceName) -> Option<&'a Origin> {
        super::encode::origin_in(&self.origins[node], resource).ok()
    }

    fn watch_resources(&mut self) {
        for (node, import, edge) in self.imports() {
            let fakes = matches!(edge.target, Target::Null | Target::Closure(_))
                && Embedded::typed(self.embedded, edge.target).is_none();
            for function in import.functions.values().filter(|function| fakes || self.taps.is_scripted(edge, function))
            {
                // A fake stream or pollable is a real one that is empty.
                let origins: Vec<_> = function
                    .resources()
                    .into_iter()
                    .filter_map(|resource| self.origin(node, resource))
                    .filter(|origin| !origin.interface.starts_with("wasi:io/"))
                    .collect();
                self.watched.extend(origins);
            }
        }
    }

    fn is_watched(&self, node: usize, function: &Function) -> bool {
        !self.watched.is_empty()
            && function
                .resources()
                .into_iter()
                .any(|resource| self.origin(node, resource).is_some_and(|origin| self.watched.contains(origin)))
    }

    fn must_be_routed(&self, import: &Interface, edge: &Edge, function: &Function) -> bool {
        self.taps.is_scripted(edge, function) || denial::is_outside_view(edge, &import.name, function)
    }

    fn host_call_is_routed(&self, node: usize, import: &Interface, edge: &Edge, function: &Function) -> bool {
        self.must_be_routed(import, edge, function)
            || (self.taps.traces(&import.name) || self.is_watched(node, function))
                && can_reflect(function)
                && !self.has_private_handles(node, function)
    }

    /// A typed provider keeps its resources in a table of its own, where the host cannot find them.
    fn has_private_handles(&self, node: usize, function: &Function) -> bool {
        let node = &self.nodes[node];
        let is_private = |resource: &&Arc<ResourceName>| {
            node.import_of(resource)
                .is_some_and(|import| Embedded::typed(self.embedded, node.edges[import].target).is_some())
        };
        !self.embedded.is_empty() && function.resources().iter().any(is_private)
    }

    fn must_split(&self) -> Result<bool, Problem> {
        let is_inner = |edge: &Edge| matches!(edge.target, Target::Node { .. });
        let is_local = |node, resource: &ResourceName| {
            self.origin(node, resource).is_some_and(|origin| matches!(origin.definer, Definer::Local(_)))
        };
        let reason =
            self.imports().find(|(node, import, edge)| match (is_inner(edge), import.shape, import.types.first()) {
                (true, ..) => import.functions.values().any(|function| self.must_be_routed(import, edge, function)),
                (false, Shape::Type, Some((_, Definition::Resource(_)))) => false,
                // The outer component's imports cannot name a type from inside it.
                (false, ..) => import.resources().into_iter().any(|resource| is_local(*node, resource)),
            });
        let inner = || self.imports().filter(|(_, _, edge)| is_inner(edge));
        let obstacle = inner().find_map(|(_, import, _)| {
            Some((import, import.functions.values().find(|function| function.is_async || function.has_streams())?))
        });
        match (reason, obstacle) {
            (Some((_, import, edge)), Some((other, function))) => Err(Problem::new(format!(
                "the calls to `{}` cannot be mocked, watched or narrowed in this instance",
                import.name
            ))
            .at(edge.span, "bound here")
            .note(format!(
                "they would pass through the host, and so would `{}#{}`, which is async or has a stream",
                other.name,
                function.short_name()
            ))
            .help("swap the provider, or put a decorator in `wrap`")),
            (Some(_), None) => Ok(true),
            (None, obstacle) => Ok(obstacle.is_none() && inner().any(|(_, import, _)| self.taps.traces(&import.name))),
        }
    }
}
