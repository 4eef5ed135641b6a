//! Says where each call that goes by the host ends up.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;

use super::embedded::{Embedded, Typed};
use super::layout::{Layout, Path};
use super::linked::{Export, Linkage, Linked};
use super::route::{Destination, Route};
use crate::diagnostic::Problem;
use crate::doubles::{Script, Taps, denial};
use crate::plan::{CALLBACKS, Edge, Node, Plan, Program, Role, SCHEDULER, Target};
use crate::types::Function;

/// A program that is ready to be instantiated.
pub(crate) struct Wiring {
    pub linked: Arc<Linked>,
    pub routes: Vec<Route>,
    /// Each host interface that it imports, by its canonical name, and the plan's provider for it.
    pub host_imports: Vec<(Arc<str>, usize)>,
    pub typed: Vec<Typed>,
    /// What starts a command or a reactor.
    pub entry: Option<Export>,
    /// For each node, the `on-timer` and `on-ready` that its timers and watches call.
    pub callbacks: Vec<Option<[Export; 2]>>,
}

/// The wiring of each program of a plan, in the plan's order.
pub(crate) struct Wirings {
    pub instances: Vec<Option<Arc<Wiring>>>,
    /// `None` for one that runs in another process.
    pub shared: Vec<Option<Arc<Wiring>>>,
}

/// Links the programs that `runs` picks.
pub(crate) fn wire(
    plan: &Plan,
    script: &Script,
    linkage: &Linkage,
    embedded: &[Embedded],
    runs: impl Fn(&Program) -> bool,
) -> Result<Wirings, Problem> {
    let mut shared = Vec::new();
    for program in &plan.shared {
        let link = || Wiring::new(plan, program, &script.taps(program), linkage, embedded, &shared).map(Arc::new);
        shared.push(runs(program).then(link).transpose()?);
    }
    let mut known: HashMap<(*const Node, Vec<usize>, bool), Arc<Wiring>> = HashMap::new();
    let mut instances = Vec::new();
    for program in &plan.instances {
        if !runs(program) {
            instances.push(None);
            continue;
        }
        let taps = script.taps(program);
        let key = (program.nodes.as_ptr(), taps.entries.clone(), taps.is_traced);
        if !known.contains_key(&key) {
            known.insert(key.clone(), Arc::new(Wiring::new(plan, program, &taps, linkage, embedded, &shared)?));
        }
        instances.push(known.get(&key).cloned());
    }
    Ok(Wirings { instances, shared })
}

impl Wiring {
    fn new(
        plan: &Plan,
        program: &Program,
        taps: &Taps<'_>,
        linkage: &Linkage,
        embedded: &[Embedded],
        shared: &[Option<Arc<Wiring>>],
    ) -> Result<Wiring, Problem> {
        let mut layout = Layout::new(plan, program, taps, embedded)?;
        if linkage.takes_shortcuts && matches!(program.role, Role::Command(_)) {
            layout = layout.trying_shortcut();
        }
        let linked = linkage.link(layout, &program.nodes)?;
        let mut routes = Vec::new();
        let (mut host_imports, mut typed) = (Vec::new(), Vec::new());
        for (index, node) in program.nodes.iter().enumerate() {
            for (position, (import, edge)) in node.component.imports.iter().zip(&node.edges).enumerate() {
                if let Target::Host { provider } = edge.target {
                    host_imports.push((import.name.canonical().clone(), provider));
                }
                let is_typed =
                    Embedded::typed(embedded, edge.target).inspect(|found| typed.push((*found).clone())).is_some();
                for (_, function) in linked.layout.functions(index, position).filter(|(path, _)| *path != Path::Direct)
                {
                    // The layout may have come from an equal file, and the script knows functions by address.
                    let function = &import.functions[&function.name];
                    let destination = match denial::is_outside_view(edge, &import.name, function) {
                        true => Destination::Deny,
                        false if is_typed => Destination::Host,
                        false => destination(plan, shared, edge, function)
                            .map_err(|error| Problem::new(format!("{error:#}")).at(edge.span, "bound here"))?,
                    };
                    routes.push(Route {
                        service: import.name.clone(),
                        function: function.clone(),
                        short_name: function.short_name().into(),
                        provider: provider_name(plan, program, edge.target),
                        destination,
                        origins: linked.layout.nodes[index].origins.clone(),
                        script: taps.for_call(edge, function),
                        is_traced: taps.traces(&import.name),
                        numbers_handles: taps.is_traced || !taps.entries.is_empty(),
                    });
                }
            }
        }
        // These are looked up on every call, and the streams and the process have no state in a provider.
        host_imports
            .sort_by_key(|(name, _)| (name.starts_with("wasi:io/") || name.starts_with("wasi:cli/"), name.clone()));
        host_imports.dedup();
        let main = program.nodes.len() - 1;
        let entry = match program.role {
            Role::Command(export) => linked.export(main, export, "run").ok(),
            Role::Reactor(export) => linked.export(main, export, "start").ok(),
            Role::Handler(_) | Role::Provider => None,
        };
        Ok(Wiring { callbacks: callbacks(program, &linked), linked, routes, host_imports, typed, entry })
    }
}

/// A decorator that has no callbacks sets timers on behalf of its consumer.
fn callbacks(program: &Program, linked: &Linked) -> Vec<Option<[Export; 2]>> {
    let mut callbacks = vec![None; program.nodes.len()];
    for (index, node) in program.nodes.iter().enumerate().rev() {
        let own = node.component.export_named(CALLBACKS).and_then(|export| {
            Some([linked.export(index, export, "on-timer").ok()?, linked.export(index, export, "on-ready").ok()?])
        });
        callbacks[index] = own.or(callbacks[index]);
        for (import, edge) in node.component.imports.iter().zip(&node.edges) {
            if let (SCHEDULER, Target::Node { node: decorator, .. }) = (&**import.name.canonical(), edge.target) {
                callbacks[decorator] = callbacks[decorator].or(callbacks[index]);
            }
        }
    }
    callbacks
}

fn destination(plan: &Plan, shared: &[Option<Arc<Wiring>>], edge: &Edge, function: &Function) -> Result<Destination> {
    Ok(match edge.target {
        Target::Node { node, .. } => Destination::Node(node),
        Target::Shared { program, export } => {
            let main = plan.shared[program].nodes.len() - 1;
            let Some(wiring) = &shared[program] else { return Ok(Destination::Remote { program }) };
            Destination::Shared { program, export: wiring.linked.export(main, export, &function.name)? }
        }
        Target::Host { .. } => Destination::Host,
        Target::Closure(index) => Destination::Closure(index),
        Target::Null => Destination::Null,
        Target::Deny | Target::Types | Target::Missing => Destination::Deny,
    })
}

/// What traces and graphs call a provider.
pub(crate) fn provider_name(plan: &Plan, program: &Program, target: Target) -> Arc<str> {
    match target {
        Target::Node { node, .. } => program.nodes[node].location.clone(),
        Target::Shared { program, .. } => plan.shared[program].name.clone(),
        Target::Host { provider } => plan.providers[provider].name.as_str().into(),
        Target::Closure(_) => "closure".into(),
        Target::Null => "null".into(),
        Target::Deny => "deny".into(),
        Target::Types | Target::Missing => "none".into(),
    }
}
