//! Gives a shared component its name and its settings, which any one of its bindings may hold.

use std::collections::{HashMap, HashSet};
use std::path::{self, Path};

use indexmap::IndexSet;

use super::resolve::Planner;
use super::steps::Terminal;
use super::{Program, Target};
use crate::diagnostic::{Problem, Spanned};
use crate::manifest::description::{Binding, Location, Provider, Restart, Settings};
use crate::runtime::limits::{Limit, Limits};

/// Where each shared component's settings come from.
#[derive(Default)]
pub(super) struct Configurations<'a> {
    declared: HashMap<usize, &'a Spanned<Settings>>,
    overridden: HashSet<(usize, *const Binding)>,
}

/// The bindings of one environment that share one component under one name.
pub(super) struct Siblings<'a> {
    pub name: Option<&'a str>,
    terminals: Vec<Terminal<'a>>,
}

impl<'a> Planner<'a> {
    /// They count whether or not anything imports their services.
    pub(super) fn siblings(&self, terminal: &Terminal<'a>) -> Siblings<'a> {
        let overridden = |binding: &'a Binding| {
            let covering = self.description.overrides.iter().flatten().filter(|other| other.key.covers(&binding.key));
            let layers = [binding].into_iter().chain(covering).collect();
            Terminal { layers, binding: Some(binding), shared_by_default: false, ..*terminal }
        };
        let declared = self.environments.levels[terminal.declared].bindings.iter();
        let mut terminals: Vec<Terminal<'a>> = declared
            .filter(|binding| binding.name.is_some() || binding.settings.is_some())
            .filter(|binding| !terminal.binding.is_some_and(|own| std::ptr::eq(own, *binding)))
            .map(overridden)
            .filter(|other| other.is_shared() && is_same_component(other.provider(), terminal.provider()))
            .chain([terminal.clone()])
            .collect();
        let names: IndexSet<&str> = terminals.iter().filter_map(|other| Some(other.name()?.as_str())).collect();
        let name_of = |terminal: &Terminal<'a>| match names.len() {
            1 => Some(names[0]),
            _ => terminal.name().map(|name| name.as_str()),
        };
        let name = name_of(terminal);
        terminals.retain(|other| name_of(other) == name);
        Siblings { name, terminals }
    }

    pub(super) fn configure_shared(&mut self, program: usize, siblings: &Siblings<'a>) {
        if let Some(name) = siblings.name {
            self.shared[program].name = name.into();
        }
        for terminal in &siblings.terminals {
            let overrides = terminal.overrides().iter().map(|binding| (program, std::ptr::from_ref(*binding)));
            self.configurations.overridden.extend(overrides);
            let Some(settings) = terminal.binding.and_then(|binding| binding.settings.as_ref()) else { continue };
            let first = *self.configurations.declared.entry(program).or_insert(settings);
            if first.value != settings.value {
                let location = &self.shared[program].main().location;
                let problem = Problem::new(format!("the shared component `{location}` is configured twice"))
                    .at(settings.span.max(first.span), "and differently here")
                    .at(settings.span.min(first.span), "here")
                    .help("configure it in one of its bindings, or give each a `name` to make them two");
                self.report(problem);
            }
        }
    }
}

impl Configurations<'_> {
    pub fn apply(&self, shared: &mut [Program], overrides: &[Vec<Binding>]) {
        for (index, program) in shared.iter_mut().enumerate() {
            program.settings = self.declared.get(&index).map(|settings| settings.value.clone()).unwrap_or_default();
            let applies = |binding: &&Binding| self.overridden.contains(&(index, std::ptr::from_ref(*binding)));
            for above in overrides.iter().flatten().filter(applies).filter_map(|binding| binding.settings.as_ref()) {
                lay_over(&mut program.settings, above);
            }
        }
        // A decorator fails with what it decorates, and would otherwise keep the service down after that has restarted.
        for index in 0..shared.len() {
            let decorated = shared[index].main().edges.iter().filter(|edge| edge.is_decorated);
            let mut restarts = decorated.filter_map(|edge| match edge.target {
                Target::Shared { program, .. } => Some(shared[program].settings.restart),
                _ => None,
            });
            if let Some(restart) = restarts.find(|restart| *restart != Restart::Never) {
                shared[index].settings.restart = restart;
            }
        }
    }
}

/// A limit or a `restart` that has its default value counts as not named.
fn lay_over(settings: &mut Settings, above: &Settings) {
    settings.vars.extend(above.vars.clone());
    settings.config.extend(above.config.clone());
    for limit in Limit::ALL.into_iter().filter(|limit| above.limits.get(*limit) != Limits::default().get(*limit)) {
        settings.limits.set(limit, above.limits.get(limit));
    }
    settings.limits.call_timeout = above.limits.call_timeout.or(settings.limits.call_timeout);
    if above.restart != Default::default() {
        settings.restart = above.restart;
    }
}

fn is_same_component(one: Option<&Spanned<Provider>>, other: Option<&Spanned<Provider>>) -> bool {
    fn parts(path: &Path) -> impl Iterator<Item = path::Component<'_>> {
        path.components().filter(|part| *part != path::Component::CurDir)
    }
    match (one.map(|provider| &provider.value), other.map(|provider| &provider.value)) {
        (Some(Provider::Component(Location::File(one))), Some(Provider::Component(Location::File(other)))) => {
            parts(one).eq(parts(other))
        }
        (one, other) => one == other,
    }
}
