//! Checks that each provider's types fit its consumer's.

use std::sync::Arc;

use super::resolve::Planner;
use super::{CALLBACKS, Definer, Edge, Node, Origin, SCHEDULER, Target};
use crate::diagnostic::{Problem, Span};
use crate::doubles::denial::HTTP_TYPES;
use crate::manifest::description::Location;
use crate::types::compare::{Comparison, Difference, Names, compare};
use crate::types::{Interface, ResourceName, Shape, Side};

impl Planner<'_> {
    /// Checks the last of `nodes`.
    pub(super) fn check_node(&mut self, nodes: &[Node]) {
        let node = &nodes[nodes.len() - 1];
        for (import, edge) in node.component.imports.iter().zip(&node.edges) {
            if import.shape == Shape::Type && import.needs_provider() {
                let problem = Problem::new(format!(
                    "`{}` imports the resource `{}` outside any interface",
                    node.location, import.name
                ));
                self.report(problem.at(node.span, "imports it").help("move the resource into an interface of its WIT"));
                continue;
            }
            let Some(comparison) = self.comparison(nodes, import, edge.target) else { continue };
            if !comparison.differences.is_empty() {
                self.mismatch(nodes, import, edge, &comparison.differences);
                continue;
            }
            if let Some((resource, theirs)) = comparison
                .resources
                .iter()
                .find(|(ours, theirs)| !self.is_one_resource(nodes, edge.target, ours, theirs))
            {
                self.split_resource(nodes, import, edge, resource, theirs);
            }
            if let (Target::Shared { .. }, Some(function)) =
                (edge.target, import.functions.values().find(|function| function.has_streams()))
            {
                let problem = Problem::new(format!(
                    "`{}#{}` has a `stream` or a `future`, which cannot cross to a shared component",
                    import.name,
                    function.short_name()
                ));
                self.report(
                    problem.at(edge.span, "shared here").help("remove `shared = true`, or use `wasi:io` streams"),
                );
            }
            if **import.name.canonical() == *SCHEDULER && matches!(edge.target, Target::Host { .. }) {
                self.check_callbacks(node);
            }
        }
    }

    fn mismatch<'d>(
        &mut self,
        nodes: &[Node],
        import: &Interface,
        edge: &Edge,
        differences: impl IntoIterator<Item = &'d Difference>,
    ) {
        let (node, provider) = (&nodes[nodes.len() - 1], self.provider_name(nodes, edge.target));
        let message = format!("type mismatch: `{}` and {provider} disagree about `{}`", node.location, import.name);
        let problem = Problem::new(message).at(node.span, "imports it").at(edge.span, "provides it");
        let problem = with_differences(problem, differences).note(self.needed_by(Some(&import.name)));
        self.report(problem.help(match edge.target {
            Target::Host { .. } => "rebuild the component against the WIT that envhost has, or bind another provider",
            _ => "rebuild one of them against the other's WIT",
        }));
    }

    fn comparison(&mut self, nodes: &[Node], import: &Interface, target: Target) -> Option<Arc<Comparison>> {
        let (export, names) = match target {
            Target::Node { node, export } => (&nodes[node].component.exports[export], Names::Matter),
            Target::Shared { program, export } => {
                (&self.shared[program].main().component.exports[export], Names::Matter)
            }
            Target::Host { provider } => (self.hosts.list[provider].service.interface(&import.name)?, Names::Ignored),
            _ => return None,
        };
        Some(
            self.comparisons
                .entry((import, export))
                .or_insert_with(|| Arc::new(compare_with_shape(import, export, names)))
                .clone(),
        )
    }

    fn is_one_resource(&self, nodes: &[Node], target: Target, ours: &ResourceName, theirs: &ResourceName) -> bool {
        let last = nodes.len() - 1;
        let source = nodes[last].target_of(ours);
        let their_source = match target {
            Target::Node { node, .. } if theirs.side == Side::Import => nodes[node].target_of(theirs),
            Target::Shared { program, .. } if theirs.side == Side::Import => {
                self.shared[program].main().target_of(theirs)
            }
            _ => target,
        };
        if source == Target::Missing || their_source == Target::Missing {
            return true;
        }
        if let (Target::Host { provider: a }, Target::Host { provider: b }) = (source, target)
            && a != b
            && Arc::ptr_eq(&self.hosts.list[a].service, &self.hosts.list[b].service)
        {
            return false;
        }
        Origin::of(&self.shared, nodes, last, ours) == Origin::at(&self.shared, nodes, target, theirs)
    }

    fn split_resource(
        &mut self,
        nodes: &[Node],
        import: &Interface,
        edge: &Edge,
        resource: &ResourceName,
        theirs: &ResourceName,
    ) {
        let (target, span) = (edge.target, edge.span);
        if resource.name != theirs.name || resource.interface.canonical() != theirs.interface.canonical() {
            let spell =
                |resource: &ResourceName| format!("the resource `{}` of `{}`", resource.name, resource.interface);
            let difference =
                Difference { item: resource.name.to_string(), wanted: spell(resource), offered: Some(spell(theirs)) };
            return self.mismatch(nodes, import, edge, [&difference]);
        }
        let node = &nodes[nodes.len() - 1];
        let Some(owner) = node.import_of(resource).map(|owner| &node.edges[owner]) else { return };
        let (first, second) = (&resource.interface, &import.name);
        let problem = Problem::new(format!(
            "`{second}` and `{first}` share the resource `{}`, but come from different providers",
            resource.name
        ))
        .at(span, format!("provides `{}`", second.unversioned()))
        .at(owner.span, format!("provides `{}`", first.unversioned()))
        .note(format!("`{second}` comes from {}", self.provider_name(nodes, target)))
        .note(format!("`{first}` comes from {}", self.provider_name(nodes, owner.target)))
        .note(self.needed_by(Some(second)));
        let help = match target {
            Target::Shared { .. } => format!(
                "a shared component and its callers must get `{}` from one shared provider",
                first.unversioned()
            ),
            _ => "bind both to one provider; a key that names their package binds all its interfaces".to_owned(),
        };
        self.report(problem.help(help));
    }

    fn check_callbacks(&mut self, node: &Node) {
        match node.component.export_named(CALLBACKS) {
            Some(export) => self.check_export(&node.location, node.span, &node.component.exports[export]),
            None if node.is_decorator => {}
            None => {
                let problem = Problem::new(format!(
                    "`{}` imports the scheduler, but has nothing for it to call back",
                    node.location
                ));
                self.report(
                    problem
                        .at(node.span, "imports `envhost:scheduler/events`")
                        .help("export `envhost:scheduler/callbacks` from its world"),
                );
            }
        }
    }

    pub(super) fn check_entry_point(&mut self, location: &Location, span: Span, export: &Interface) {
        self.check_export(&super::explain::shown(location), span, export);
    }

    /// The host makes a handler's requests, so their types must be the host's.
    pub(super) fn check_handler(&mut self, nodes: &[Node], export: usize) {
        let (last, node) = (nodes.len() - 1, &nodes[nodes.len() - 1]);
        let export = &node.component.exports[export];
        let is_foreign = |resource: &&Arc<ResourceName>| {
            let origin = Origin::of(&self.shared, nodes, last, resource);
            let types = export.name.canonical().split_once('@').map(|(_, track)| format!("{HTTP_TYPES}@{track}"));
            origin.definer != Definer::Host || Some(&*origin.interface) != types.as_deref()
        };
        if let Some(resource) = export.functions.values().flat_map(|function| function.resources()).find(is_foreign) {
            let binding = node.import_of(resource).map_or(Span::NONE, |import| node.edges[import].span);
            let problem = Problem::new(format!("envhost cannot send requests to `{}`", node.location))
                .at(node.span, format!("exports `{}`", export.name.unversioned()))
                .at(binding, format!("provides `{}`", resource.name))
                .note(format!("its `{}` is not the host's", resource.name))
                .help(format!("a handler must import `{HTTP_TYPES}`, and get it from the host"));
            self.report(problem);
        }
    }

    /// Checks an export that the host calls.
    fn check_export(&mut self, location: &str, span: Span, export: &Interface) {
        let Some(wanted) = self.catalog.find(export.name.package()).and_then(|host| host.interface(&export.name))
        else {
            return;
        };
        let comparison = self
            .comparisons
            .entry((wanted, export))
            .or_insert_with(|| Arc::new(compare(wanted, export, Names::Ignored)))
            .clone();
        let differences: Vec<&Difference> =
            comparison.differences.iter().filter(|difference| !difference.wanted.starts_with("resource ")).collect();
        if !differences.is_empty() {
            let problem = Problem::new(format!("envhost cannot call the `{}` of `{location}`", export.name))
                .at(span, "exports it")
                .help("rebuild the component against the WIT that envhost has");
            self.report(with_differences(problem, differences));
        }
    }

    fn provider_name(&self, nodes: &[Node], target: Target) -> String {
        match target {
            Target::Node { node, .. } => format!("`{}`", nodes[node].location),
            Target::Shared { program, .. } => format!("the shared `{}`", self.shared[program].main().location),
            Target::Host { provider } => format!("the host's `{}` provider", self.hosts.list[provider].name),
            Target::Null => "`null`".to_owned(),
            Target::Deny => "`deny`".to_owned(),
            Target::Closure(_) => "a closure".to_owned(),
            Target::Types | Target::Missing => "nothing".to_owned(),
        }
    }
}

/// A lone function and an interface that holds it look alike to [`compare`].
fn compare_with_shape(import: &Interface, export: &Interface, names: Names) -> Comparison {
    if import.shape == export.shape {
        return compare(import, export, names);
    }
    let spell = |interface: &Interface| match interface.shape {
        Shape::Instance => "an interface".to_owned(),
        Shape::Function => "a function".to_owned(),
        Shape::Type => "a type".to_owned(),
    };
    let difference = Difference { item: import.name.to_string(), wanted: spell(import), offered: Some(spell(export)) };
    Comparison { differences: vec![difference], ..Comparison::default() }
}

pub(super) fn with_differences<'a>(problem: Problem, differences: impl IntoIterator<Item = &'a Difference>) -> Problem {
    differences.into_iter().fold(problem, |problem, Difference { item, wanted, offered }| {
        let offered = offered.clone().unwrap_or_else(|| format!("no `{item}`"));
        problem.note(format!("expected: {wanted}\n   found: {offered}"))
    })
}
