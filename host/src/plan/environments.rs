//! The tree of environments, with an environment of its own for each instance that binds something.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexSet;

use crate::diagnostic::{Problem, Spanned};
use crate::manifest::description::{Binding, Description, Instance, NULL, ROOT};

const DEEPEST: usize = 1000;
const MOST_LINKS_SHOWN: usize = 20;

/// An index into [`Environments`].
pub(super) type Scope = usize;

pub(super) struct Level<'a> {
    pub name: Arc<str>,
    pub bindings: &'a [Binding],
    pub parent: Option<Scope>,
}

pub(super) struct Environments<'a> {
    pub levels: Vec<Level<'a>>,
    by_name: HashMap<&'a str, Scope>,
    /// Those whose chain of parents is wrong, and already reported.
    broken: Vec<bool>,
}

impl<'a> Environments<'a> {
    pub const ROOT: Scope = 0;
    pub const NULL: Scope = 1;

    pub fn new(description: &'a Description, problems: &mut Vec<Problem>) -> Environments<'a> {
        let mut this = Environments { levels: Vec::new(), by_name: HashMap::new(), broken: Vec::new() };
        for name in [ROOT, NULL].into_iter().chain(description.environments.keys().map(String::as_str)) {
            if !this.by_name.contains_key(name) {
                let bindings = description.environments.get(name).map_or(&[][..], |environment| &environment.bindings);
                let scope = this.push(name, bindings, None);
                this.by_name.insert(name, scope);
            }
        }
        for (name, environment) in &description.environments {
            let scope = this.by_name[name.as_str()];
            if scope != Self::ROOT || environment.extends.as_ref().is_some_and(|parent| **parent != ROOT) {
                this.levels[scope].parent = this.find(environment.extends.as_ref(), problems);
                this.broken[scope] = this.levels[scope].parent.is_none();
            }
        }
        this.check_chains(description, problems);
        this
    }

    fn push(&mut self, name: &str, bindings: &'a [Binding], parent: Option<Scope>) -> Scope {
        self.levels.push(Level { name: name.into(), bindings, parent });
        self.broken.push(false);
        self.levels.len() - 1
    }

    fn find(&self, name: Option<&Spanned<String>>, problems: &mut Vec<Problem>) -> Option<Scope> {
        let Some(name) = name else { return Some(Self::ROOT) };
        let found = self.by_name.get(name.as_str()).copied();
        if found.is_none() {
            let known = self.levels[..self.by_name.len()].iter().map(|level| &*level.name);
            problems.push(
                Problem::new(format!("unknown environment `{}`", **name))
                    .at(name.span, "not defined")
                    .suggest(name, known),
            );
        }
        found
    }

    /// Reports cycles and chains that are too long. What lies below one is broken too, so no walk meets it.
    fn check_chains(&mut self, description: &Description, problems: &mut Vec<Problem>) {
        let extends = |name: &str| {
            let environment = description.environments.get(name);
            environment.and_then(|environment| Some(environment.extends.as_ref()?.span)).unwrap_or_default()
        };
        let mut depths: Vec<Option<usize>> = vec![None; self.levels.len()];
        for start in 0..self.levels.len() {
            let mut path = IndexSet::new();
            let end = self.chain(start).find(|scope| depths[*scope].is_some() || !path.insert(*scope));
            if let Some(first) = end.and_then(|end| path.get_index_of(&end)) {
                let ring = path[first..].iter().chain([&path[first]]);
                let names: Vec<&str> = ring.map(|scope| &*self.levels[*scope].name).collect();
                let problem = Problem::new(format!("environments extend each other in a cycle: {}", names.join(" → ")));
                problems.push(names.windows(2).take(MOST_LINKS_SHOWN).fold(problem, |problem, link| {
                    problem.at(extends(link[0]), format!("`{}` extends `{}`", link[0], link[1]))
                }));
                self.broken[path[first]] = true;
            }
            let mut is_broken = end.is_some_and(|end| self.broken[end]);
            let top = end.and_then(|end| depths[end]).map_or(0, |depth| depth + 1);
            for (depth, scope) in (top..).zip(path.into_iter().rev()) {
                if depth > DEEPEST && !is_broken {
                    let name = &self.levels[scope].name;
                    let message = format!("environments are nested more than {DEEPEST} deep, which is the limit");
                    problems.push(Problem::new(message).at(extends(name), format!("`{name}` is too deep")));
                }
                is_broken |= self.broken[scope] || depth > DEEPEST;
                (depths[scope], self.broken[scope]) = (Some(depth), is_broken);
            }
        }
    }

    /// Where the instance's imports are looked up. `None` if that is already reported as wrong.
    pub fn scope_of(&mut self, name: &str, instance: &'a Instance, problems: &mut Vec<Problem>) -> Option<Scope> {
        let parent = self.find(instance.environment.as_ref(), problems).filter(|parent| !self.broken[*parent])?;
        Some(if instance.bindings.is_empty() { parent } else { self.push(name, &instance.bindings, Some(parent)) })
    }

    /// `scope`, or if that is one instance's own, the environment that the instance is in.
    pub fn named(&self, scope: Scope) -> Scope {
        self.chain(scope).find(|scope| *scope < self.by_name.len()).unwrap_or(scope)
    }

    /// `scope`, then each parent.
    pub fn chain(&self, scope: Scope) -> impl Iterator<Item = Scope> {
        std::iter::successors(Some(scope), |scope| self.levels[*scope].parent)
    }
}
