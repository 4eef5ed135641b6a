//! Resolves each import of each instance, and of the providers that they reach.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::environments::{Environments, Scope};
use super::explain::Need;
use super::hosts::HostProviders;
use super::overrides::Verdicts;
use super::sharing::Configurations;
use super::steps::{self, Step, Terminal};
use super::{Edge, Node, Plan, Program, Role, Target, defaults, names};
use crate::diagnostic::{Problem, Span, Spanned};
use crate::doubles::Script;
use crate::doubles::denial::HTTP_TYPES;
use crate::manifest::description::{Description, Instance, Location, Provider, ROOT, Settings};
use crate::services::Catalog;
use crate::types::compare::Comparison;
use crate::types::{Component, Interface, ServiceName, Shape};

/// Each link of a chain of providers nests a call, in the planner and in a run.
const LONGEST_CHAIN: usize = 100;

/// Gives the planner components. One location is always the same `Arc`.
pub(crate) trait Components {
    fn load(&self, location: &Location) -> Result<Arc<Component>, Problem>;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Each instance must be something that runs.
    Run,
    /// An instance may be just exports, for the embedder to call.
    Embed,
}

/// Tells providers apart within one store, or among the shared components of one environment.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Identity {
    /// A shared one has a name.
    Component(*const Component, Option<String>),
    Decorator(*const Spanned<Location>),
}

/// A component that is about to get a node.
struct Candidate<'a> {
    component: Arc<Component>,
    location: &'a Location,
    span: Span,
    decorates: Option<&'a Spanned<Location>>,
}

/// A program whose nodes are being resolved. `None` marks a provider that is under way.
struct Store {
    scope: Scope,
    nodes: Vec<Node>,
    known: HashMap<Identity, Option<usize>>,
}

pub(super) struct Planner<'a> {
    pub description: &'a Description,
    pub catalog: &'a Catalog,
    pub components: &'a dyn Components,
    pub environments: Environments<'a>,
    pub problems: Vec<Problem>,
    pub shared: Vec<Program>,
    pub hosts: HostProviders,
    /// Who is being planned, and the imports that lead from it to here.
    pub asker: &'a str,
    pub needs: Vec<Need>,
    /// The innermost shared component that those imports lead into.
    pub inside_shared: Option<&'a Location>,
    /// See [`Plan::is_partial`].
    pub is_partial: bool,
    pub verdicts: Verdicts,
    pub configurations: Configurations<'a>,
    /// The missing providers that are reported, by service, importer and environment.
    pub missed: HashSet<(ServiceName, Span, Scope)>,
    /// The providers that export nothing under their key.
    pub unfit_spans: HashSet<Span>,
    pub comparisons: HashMap<(*const Interface, *const Interface), Arc<Comparison>>,
    reported: HashSet<(String, Span)>,
    shared_known: HashMap<(Scope, Identity), Option<usize>>,
}

pub(crate) fn plan(
    description: &Arc<Description>,
    catalog: &Catalog,
    components: &dyn Components,
    purpose: Purpose,
) -> Result<Plan, Vec<Problem>> {
    let mut problems: Vec<Problem> = catalog.errors.iter().map(Problem::new).collect();
    let mut planner = Planner {
        description,
        catalog,
        components,
        environments: Environments::new(description, &mut problems),
        problems,
        shared: Vec::new(),
        hosts: HostProviders::default(),
        asker: "",
        needs: Vec::new(),
        comparisons: HashMap::new(),
        inside_shared: None,
        is_partial: description.lacks_components,
        verdicts: Verdicts::default(),
        configurations: Configurations::default(),
        missed: HashSet::new(),
        unfit_spans: HashSet::new(),
        reported: HashSet::new(),
        shared_known: HashMap::new(),
    };
    planner.check_bindings();
    let mut wirings = HashMap::new();
    let instances: Vec<Program> = description
        .instances
        .iter()
        .filter_map(|(name, instance)| planner.instance(name, instance, purpose, &mut wirings))
        .collect();
    let Planner { mut problems, mut shared, hosts, verdicts, configurations, is_partial, .. } = planner;
    let is_partial = is_partial || instances.len() < description.instances.len();
    problems.extend(verdicts.refusals().filter(|_| !is_partial));
    configurations.apply(&mut shared, &description.overrides);
    let mut plan = Plan { description: description.clone(), instances, shared, providers: hosts.list, is_partial };
    names::tell_apart(&mut plan);
    names::check(&plan, &mut problems);
    // A plan that is right gets its script when it is linked. Any other must report that script's mistakes now.
    if !problems.is_empty() || description.incomplete {
        problems.extend(Script::compile(&plan, false).err().into_iter().flatten());
    }
    if problems.is_empty() { Ok(plan) } else { Err(problems) }
}

impl<'a> Planner<'a> {
    fn instance(
        &mut self,
        name: &'a str,
        instance: &'a Instance,
        purpose: Purpose,
        wirings: &mut HashMap<(*const Component, Scope), Arc<[Node]>>,
    ) -> Option<Program> {
        let scope = self.environments.scope_of(name, instance, &mut self.problems);
        let component = self.load(&instance.component, instance.component.span)?;
        let role = self.role(instance, &component, purpose);
        let scope = scope?;
        self.asker = name;
        let nodes = wirings.entry((Arc::as_ptr(&component), scope)).or_insert_with(|| {
            let (location, span) = (&*instance.component, instance.component.span);
            let nodes = self.store(scope, Candidate { component, location, span, decorates: None });
            if let Role::Handler(export) = role {
                self.check_handler(&nodes, export);
            }
            nodes
        });
        Some(Program {
            name: name.into(),
            group: instance.group.clone(),
            environment: instance.environment.as_deref().map_or(ROOT, String::as_str).to_owned(),
            role,
            daemon: instance.daemon || matches!(role, Role::Handler(_)),
            args: instance.args.clone(),
            settings: instance.settings.clone(),
            nodes: nodes.clone(),
        })
    }

    fn role(&mut self, instance: &Instance, component: &Component, purpose: Purpose) -> Role {
        // Nothing could send a request to a lone program with no manifest.
        let is_alone = self.description.source.text.is_empty() && self.description.instances.len() == 1;
        let role = match Role::of(component) {
            role @ Role::Handler(_) if is_alone && !instance.daemon => Role::command(component).unwrap_or(role),
            role => role,
        };
        match role {
            Role::Command(export) | Role::Reactor(export) | Role::Handler(export) => {
                self.check_entry_point(&instance.component, instance.component.span, &component.exports[export])
            }
            Role::Provider if purpose == Purpose::Run => self.not_a_program(instance, component),
            Role::Provider => {}
        }
        role
    }

    pub(super) fn load(&mut self, location: &Location, span: Span) -> Option<Arc<Component>> {
        self.components.load(location).map_err(|problem| self.report(problem.at(span, "named here"))).ok()
    }

    /// Keeps the first of each mistake, however many instances meet it.
    pub(super) fn report(&mut self, problem: Problem) {
        let place = problem.labels.first().map_or(Span::NONE, |(span, _)| *span);
        if self.reported.insert((problem.message.clone(), place)) {
            self.problems.push(problem);
        }
    }

    fn store(&mut self, scope: Scope, main: Candidate<'a>) -> Arc<[Node]> {
        let mut store = Store { scope, nodes: Vec::new(), known: HashMap::new() };
        self.add_node(&mut store, main);
        store.nodes.into()
    }

    fn add_node(&mut self, store: &mut Store, candidate: Candidate<'a>) -> usize {
        let Candidate { component, location, span, decorates } = candidate;
        let location: Arc<str> = super::explain::shown(location).into();
        let mut edges = Vec::new();
        for import in &component.imports {
            self.needs.push(Need {
                importer: location.clone(),
                component: component.clone(),
                span,
                service: import.name.clone(),
            });
            let mut edge = self.edge(store, import, decorates);
            // A decorator is the consumer of what it imports and does not export.
            edge.is_decorated &= exports_any_version(&component, &import.name);
            self.is_partial |= edge.target == Target::Missing && !self.is_missed(store.scope, &import.name);
            edges.push(edge);
            self.needs.pop();
        }
        store.nodes.push(Node { component, location, span, is_decorator: decorates.is_some(), edges });
        self.check_node(&store.nodes);
        store.nodes.len() - 1
    }

    fn edge(&mut self, store: &mut Store, import: &Interface, decorates: Option<&'a Spanned<Location>>) -> Edge {
        let mut edge =
            Edge { target: Target::Types, only: Vec::new(), bound_in: None, span: Span::NONE, is_decorated: false };
        // A resource outside any interface can have no provider, which is reported with its node.
        if !import.needs_provider() || import.shape == Shape::Type {
            return edge;
        }
        edge.target = Target::Missing;
        if self.needs.len() > LONGEST_CHAIN {
            self.chain_too_long(LONGEST_CHAIN);
            return edge;
        }
        let service = &import.name;
        let default_is_shared = self.catalog.find(service.package()).is_some_and(|host| host.about.shared_by_default);
        let (steps, terminal) =
            steps::look_up(&self.environments, &self.description.overrides, store.scope, service, default_is_shared);
        let is_this_decorator = |step: &Step| matches!((step, decorates), (Step::Wrap { entry, .. }, Some(this)) if std::ptr::eq(*entry, this));
        let start = steps.iter().position(is_this_decorator).map_or(0, |position| position + 1);
        edge.is_decorated = start > 0;
        for step in &steps[start..] {
            match *step {
                Step::Only(names) => edge.only.push(names.iter().map(|name| name.value.clone()).collect()),
                Step::Wrap { entry, declared, shared, .. } => {
                    let Some(component) = self.load(entry, entry.span) else { return edge };
                    // Under a key for a whole package, a decorator may leave some interfaces alone.
                    if exports_any_version(&component, service) {
                        let candidate =
                            Candidate { component, location: entry, span: entry.span, decorates: Some(entry) };
                        let target = self.component_target(
                            store,
                            service,
                            candidate,
                            Identity::Decorator(entry),
                            shared.then_some(declared),
                        );
                        return Edge {
                            target,
                            bound_in: Some(self.environments.levels[declared].name.clone()),
                            span: entry.span,
                            ..edge
                        };
                    }
                }
            }
        }
        if let Some(provider) = terminal.provider() {
            edge.span = provider.span;
            edge.bound_in = Some(self.environments.levels[terminal.declared].name.clone());
        }
        edge.target = self.terminal_target(store, service, &terminal);
        if !matches!(edge.target, Target::Host { .. } | Target::Missing) {
            self.refuse_options(&terminal);
        }
        if edge.target != Target::Missing {
            self.judge_settings(&terminal, matches!(edge.target, Target::Shared { .. }));
        }
        edge
    }

    fn terminal_target(&mut self, store: &mut Store, service: &ServiceName, terminal: &Terminal<'a>) -> Target {
        let (location, span) = match terminal.provider() {
            Some(Spanned { value: Provider::Component(location), span }) => (location, *span),
            Some(Spanned { value: Provider::Named(name), .. }) => return self.named_target(service, name, terminal),
            None => return self.default_target(store.scope, service, terminal),
        };
        let Some(component) = self.load(location, span).filter(|component| !component.was_module) else {
            return Target::Missing;
        };
        let siblings = terminal.is_shared().then(|| self.siblings(terminal));
        let name = siblings.as_ref().map(|siblings| siblings.name.unwrap_or(&component.stem).to_owned());
        let identity = Identity::Component(Arc::as_ptr(&component), name);
        let candidate = Candidate { component, location, span, decorates: None };
        let shared_in = terminal.is_shared().then_some(terminal.declared);
        let target = self.component_target(store, service, candidate, identity, shared_in);
        if let (Target::Shared { program, .. }, Some(siblings)) = (target, siblings) {
            self.configure_shared(program, &siblings);
        }
        target
    }

    fn default_target(&mut self, scope: Scope, service: &ServiceName, terminal: &Terminal<'a>) -> Target {
        // The first two belong to the instance, and a null `assert` would let every test pass.
        const NEVER_NULL: [&str; 3] = ["wasi:io", "wasi:cli", "envhost:assert"];
        let host = self.catalog.find(service.package());
        let is_kept = NEVER_NULL.contains(&service.package())
            && host.is_some_and(|host| defaults::served(host, service).is_some());
        match host.and_then(|host| host.about.default) {
            _ if terminal.ends_in_null && !is_kept => self.named_target(service, "null", terminal),
            Some(name) => self.named_target(service, name, terminal),
            None => {
                self.no_provider(scope, service);
                Target::Missing
            }
        }
    }

    fn named_target(&mut self, service: &ServiceName, name: &str, terminal: &Terminal<'a>) -> Target {
        let name = if name == "deny" && service.unversioned() == HTTP_TYPES { "null" } else { name };
        let host = self.catalog.find(service.package()).filter(|host| host.about.providers.contains(&name));
        match (host, name) {
            (Some(host), _) if defaults::served(host, service).is_some() => {
                let declared = (terminal.declared, &self.environments.levels[terminal.declared].name);
                let (shared_in, folder) = (terminal.is_shared().then_some(declared), &self.description.folder);
                let (provider, problems) = self.hosts.get(host, name, terminal.option_layers(), shared_in, folder);
                problems.into_iter().for_each(|problems| self.judge_options(terminal, problems));
                Target::Host { provider }
            }
            (_, "null") => Target::Null,
            (_, "deny") => Target::Deny,
            (Some(host), _) => {
                self.host_lacks(host, service);
                Target::Missing
            }
            // Any other name is reported with its binding.
            (None, _) => super::bindings::closure_index(name).map_or(Target::Missing, Target::Closure),
        }
    }

    fn component_target(
        &mut self,
        store: &mut Store,
        service: &ServiceName,
        candidate: Candidate<'a>,
        identity: Identity,
        shared_in: Option<Scope>,
    ) -> Target {
        let Some(export) = candidate.component.export(service) else {
            self.not_exported(&candidate.component, candidate.location, candidate.span, service);
            return Target::Missing;
        };
        let (component, span) = (Arc::as_ptr(&candidate.component), candidate.span);
        let target = match shared_in {
            None => self.per_instance(store, candidate, identity).map(|node| Target::Node { node, export }),
            Some(scope) => {
                self.shared_component(scope, candidate, identity).map(|program| Target::Shared { program, export })
            }
        };
        target.unwrap_or_else(|| {
            self.cycle(component, span);
            Target::Missing
        })
    }

    /// `None` if the provider is already under way, which is a cycle.
    fn per_instance(&mut self, store: &mut Store, candidate: Candidate<'a>, identity: Identity) -> Option<usize> {
        if let Some(known) = store.known.get(&identity) {
            return *known;
        }
        store.known.insert(identity.clone(), None);
        let node = self.add_node(store, candidate);
        store.known.insert(identity, Some(node));
        Some(node)
    }

    fn shared_component(&mut self, scope: Scope, candidate: Candidate<'a>, identity: Identity) -> Option<usize> {
        let key = (scope, identity);
        if let Some(known) = self.shared_known.get(&key) {
            return *known;
        }
        self.shared_known.insert(key.clone(), None);
        let name = candidate.component.stem.clone();
        let outer = self.inside_shared.replace(candidate.location);
        let nodes = self.store(scope, candidate);
        self.inside_shared = outer;
        self.shared.push(Program {
            name: name.as_str().into(),
            group: name,
            environment: self.environments.levels[scope].name.to_string(),
            role: Role::Provider,
            daemon: true,
            args: Vec::new(),
            settings: Settings::default(),
            nodes,
        });
        self.shared_known.insert(key, Some(self.shared.len() - 1));
        Some(self.shared.len() - 1)
    }
}

fn exports_any_version(component: &Component, service: &ServiceName) -> bool {
    component.exports.iter().any(|export| export.name.unversioned() == service.unversioned())
}
