//! The shape of a program's store: which calls go straight to their provider, and which the host sees.
//!
//! It holds all that compiling and linking depend on and nothing else, so
//! programs and tests of one shape share that work.

use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use indexmap::IndexSet;

use super::embedded::{Embedded, Typed};
use super::encode::{Origins, origin_in};
use super::shortcut;
use crate::diagnostic::Problem;
use crate::doubles::{Taps, denial};
use crate::plan::{Definer, Edge, Node, Origin, Plan, Program, Target};
use crate::types::{Component, Function, Interface, ResourceName, Type};

#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Layout {
    pub nodes: Vec<NodeLayout>,
    /// The resources of its nodes that callers get a wrapper for.
    pub wrapped: Vec<Origin>,
    /// Those of typed providers, which keep them in tables of their own.
    private: Vec<Origin>,
    /// The program itself is rewritten to take a [`shortcut`].
    pub has_shortcut: bool,
}

#[derive(PartialEq, Eq, Hash)]
pub(crate) struct NodeLayout {
    pub component: ByDigest,
    /// One for each import.
    pub sources: Vec<Source>,
    /// For each import, one for each function.
    pub paths: Vec<Vec<Path>>,
    pub origins: Arc<Origins>,
}

#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Source {
    Inner { node: usize, export: usize },
    Outer { is_host: bool, typed: Option<Typed> },
}

/// How the calls to a function travel.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Path {
    /// Straight to a component of the store, or to a host service.
    Direct,
    /// To the host, which carries them along this route.
    Routed(usize),
    /// To a relay, which shows them to this route.
    Relayed(usize),
}

/// How the host gets at the object behind a handle.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reach {
    /// It is in the guest's table.
    Table,
    /// A node defines it, so no import of the composition can name it.
    Local,
    Private,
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
        let decider = Decider::new(&program.nodes, &origins, taps, embedded);
        let mut route_count = 0;
        let mut nodes = Vec::new();
        for (index, node) in program.nodes.iter().enumerate() {
            let (mut sources, mut paths) = (Vec::new(), Vec::new());
            for (import, edge) in node.component.imports.iter().zip(&node.edges) {
                let typed = Embedded::typed(embedded, edge.target).cloned();
                let source = match edge.target {
                    Target::Node { node, export } => Source::Inner { node, export },
                    target => {
                        Source::Outer { is_host: matches!(target, Target::Host { .. }) || typed.is_some(), typed }
                    }
                };
                let path = |function: &Arc<Function>| {
                    let path = decider.path(index, import, edge, &source, function, route_count)?;
                    route_count += usize::from(path != Path::Direct);
                    Ok(path)
                };
                paths.push(import.functions.values().map(path).collect::<Result<_, Problem>>()?);
                sources.push(source);
            }
            let (component, origins) = (ByDigest(node.component.clone()), origins[index].clone());
            nodes.push(NodeLayout { component, sources, paths, origins });
        }
        let is_local = |origin: &&Origin| matches!(origin.definer, Definer::Local(_));
        let wrapped = decider.watched.into_iter().filter(is_local).cloned().collect();
        Ok(Layout { nodes, wrapped, private: decider.private.into_iter().cloned().collect(), has_shortcut: false })
    }

    /// For a simulated command. It takes none if the host must see any of its calls to `wasi:io`.
    pub fn trying_shortcut(self) -> Layout {
        let has_shortcut = self.nodes.last().is_some_and(|NodeLayout { component, sources, paths, .. }| {
            let is_plain = |import: usize| {
                matches!(sources[import], Source::Outer { is_host: true, typed: None })
                    && paths[import].iter().all(|path| *path == Path::Direct)
            };
            let mut io = (0..sources.len()).filter(|import| component.imports[*import].name.package() == "wasi:io");
            shortcut::suits(component) && io.all(is_plain)
        });
        Layout { has_shortcut, ..self }
    }

    /// Each node with the position of each of its imports.
    pub fn imports(&self) -> impl Iterator<Item = (usize, usize)> {
        self.nodes
            .iter()
            .enumerate()
            .flat_map(|(index, node)| (0..node.sources.len()).map(move |import| (index, import)))
    }

    /// The functions of one import, each with its path.
    pub fn functions(&self, node: usize, import: usize) -> impl Iterator<Item = (Path, &Arc<Function>)> {
        let node = &self.nodes[node];
        node.paths[import].iter().copied().zip(node.component.imports[import].functions.values())
    }

    /// Those of them that are relayed, each with its route.
    pub fn relayed(&self, node: usize, import: usize) -> impl Iterator<Item = (usize, &Arc<Function>)> {
        self.functions(node, import).filter_map(|(path, function)| match path {
            Path::Relayed(route) => Some((route, function)),
            Path::Direct | Path::Routed(_) => None,
        })
    }

    pub fn reach(&self, node: usize, resource: &ResourceName) -> Reach {
        match origin_in(&self.nodes[node].origins, resource) {
            Ok(Origin { definer: Definer::Local(_), .. }) => Reach::Local,
            Ok(origin) if self.private.contains(origin) => Reach::Private,
            _ => Reach::Table,
        }
    }
}

struct Decider<'a> {
    origins: &'a [Arc<Origins>],
    taps: &'a Taps<'a>,
    /// The resources that a double may fake or a spy must number. The host sees every function that has one.
    watched: IndexSet<&'a Origin>,
    private: IndexSet<&'a Origin>,
}

impl<'a> Decider<'a> {
    fn new(nodes: &'a [Node], origins: &'a [Arc<Origins>], taps: &'a Taps<'a>, embedded: &[Embedded]) -> Decider<'a> {
        let mut decider = Decider { origins, taps, watched: IndexSet::new(), private: IndexSet::new() };
        let mut streamed = Vec::new();
        for (index, node) in nodes.iter().enumerate() {
            for (import, edge) in node.component.imports.iter().zip(&node.edges) {
                let is_typed = Embedded::typed(embedded, edge.target).is_some();
                if is_typed {
                    decider.private.extend(decider.origins(index, import.own_resources().collect()));
                }
                let fakes = matches!(edge.target, Target::Null | Target::Closure(_)) && !is_typed;
                for function in import.functions.values() {
                    let is_doubled = fakes || taps.is_scripted(edge, function);
                    if is_doubled || taps.traces(&import.name) {
                        // A fake stream or pollable is a real one that is empty.
                        let found = decider.origins(index, function.resources());
                        decider.watched.extend(found.filter(|origin| match origin.definer {
                            _ if origin.interface.starts_with("wasi:io/") => false,
                            Definer::Local(_) => true,
                            Definer::Host | Definer::Shared { .. } => is_doubled,
                        }));
                    }
                    if let Target::Node { node: provider, .. } = edge.target {
                        let found = decider.origins(index, streamed_resources(function));
                        streamed.extend(found.filter(|origin| origin.definer == Definer::Local(provider)));
                    }
                }
            }
        }
        // What a stream carries never passes a relay, so it could not be wrapped.
        decider.watched.retain(|origin| !streamed.contains(origin));
        decider
    }

    fn origins(
        &self,
        node: usize,
        resources: Vec<&'a Arc<ResourceName>>,
    ) -> impl Iterator<Item = &'a Origin> + use<'a> {
        let origins = &*self.origins[node];
        resources.into_iter().filter_map(|resource| origin_in(origins, resource).ok())
    }

    /// `route` is the index that its route gets, if it needs one.
    fn path(
        &self,
        node: usize,
        import: &Interface,
        edge: &Edge,
        source: &Source,
        function: &'a Function,
        route: usize,
    ) -> Result<Path, Problem> {
        let has = |wanted: &dyn Fn(&Origin) -> bool| self.origins(node, function.resources()).any(wanted);
        let is_denied = denial::is_outside_view(edge, &import.name, function);
        let is_scripted = self.taps.is_scripted(edge, function);
        let is_carried = matches!(source, Source::Outer { is_host: false, .. });
        if (is_carried || is_denied || is_scripted) && has(&|origin| self.private.contains(origin)) {
            let problem = Problem::new(format!(
                "`{}` has a resource of a typed provider, so it cannot be mocked, watched or served by another provider",
                function.short_name()
            ));
            return Err(problem.help("implement `Service`, or use a closure"));
        }
        Ok(if is_carried || is_denied && matches!(source, Source::Outer { .. }) {
            match function.has_streams() || has(&|origin| matches!(origin.definer, Definer::Local(_))) {
                true => Path::Relayed(route),
                false => Path::Routed(route),
            }
        } else if is_denied
            || is_scripted
            || self.taps.traces(&import.name)
            // A relay adds turns to the store's event loop, so a simulation takes them whether or not anybody looks.
            || self.taps.is_simulated && function.is_async
            || !self.watched.is_empty() && has(&|origin| self.watched.contains(origin))
        {
            Path::Relayed(route)
        } else {
            Path::Direct
        })
    }
}

/// The resources inside the streams and futures of a function.
fn streamed_resources(function: &Function) -> Vec<&Arc<ResourceName>> {
    let mut resources = Vec::new();
    for ty in function.types() {
        ty.walk(&mut |ty| {
            if let Type::Stream(_) | Type::Future(_) = ty {
                resources.extend(ty.resources());
            }
        });
    }
    resources
}
