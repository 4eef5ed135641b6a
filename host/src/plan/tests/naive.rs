//! The resolution rules, written as directly as they can be: nothing is remembered, and every path is unfolded.

use std::collections::BTreeSet;

use super::system::{Bind, Place, RANDOM, REGISTRY, System, selects, split};

/// One import as it is reached, in the order of a depth-first walk.
#[derive(Debug, PartialEq)]
pub struct Reached {
    pub depth: usize,
    pub service: String,
    pub provider: String,
    pub shared_in: Option<String>,
    pub permitted: Vec<&'static str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mistake {
    NoProvider,
    NotExported,
    Cycle,
}

#[derive(Default)]
pub struct Outcome {
    /// Each with a text that is equal exactly when the providers are one.
    pub reached: Vec<(Reached, String)>,
    pub mistakes: BTreeSet<Mistake>,
}

/// A binding with the overrides applied. `origin` says where its `wrap` is written.
struct Link<'a> {
    bind: Bind,
    place: &'a str,
    origin: String,
}

/// Where imports are resolved, and whose store that is.
#[derive(Clone)]
struct Store<'a> {
    place: &'a str,
    owner: String,
}

pub fn resolve(system: &System) -> Outcome {
    let mut walk = Walk { system, outcome: Outcome::default(), under_way: Vec::new() };
    for place in &system.places {
        if let Some(file) = &place.component {
            walk.imports(file, &Store { place: &place.name, owner: place.name.clone() }, None);
        }
    }
    walk.outcome
}

/// Those that apply, the most specific first, as far as the first that has `use`.
fn applicable<'a>(binds: &'a [Bind], service: &str) -> Vec<&'a Bind> {
    let mut found = Vec::new();
    for rank in [(true, true), (true, false), (false, true), (false, false)] {
        let has_rank = |bind: &&Bind| (bind.key.contains('/'), bind.key.contains('@')) == rank;
        if found.iter().all(|bind: &&Bind| bind.provider.is_none()) {
            found.extend(binds.iter().filter(has_rank).find(|bind| selects(bind.key, service)));
        }
    }
    found
}

struct Walk<'a> {
    system: &'a System,
    outcome: Outcome,
    under_way: Vec<String>,
}

impl<'a> Walk<'a> {
    /// From `place` up to the binding that has `use`. The defaults count as one more binding.
    fn declared(&self, name: &'a str, below: &'a str, service: &str) -> Vec<Link<'a>> {
        let place: Option<&Place> = self.system.places.iter().find(|place| place.name == name);
        let Some(place) = place else {
            let (provider, shared) = match (name, service) {
                ("null", _) => (Some("null"), false),
                (_, RANDOM) => (Some("system"), false),
                (_, REGISTRY) => (Some("builtin"), true),
                _ => (None, false),
            };
            let bind =
                Bind { key: "", provider: provider.map(str::to_owned), shared: Some(shared), wrap: None, only: None };
            return vec![Link { bind, place: below, origin: String::new() }];
        };
        let link = |bind: &Bind| Link { bind: bind.clone(), place: name, origin: format!("{name} {}", bind.key) };
        let mut links: Vec<Link<'a>> = applicable(&place.binds, service).into_iter().map(link).collect();
        if links.iter().all(|link| link.bind.provider.is_none()) {
            // An instance that binds nothing has no environment of its own to share anything in.
            let below = if place.component.is_some() && place.binds.is_empty() { "null" } else { name };
            links.extend(self.declared(place.parent.as_deref().unwrap_or("defaults"), below, service));
        }
        links
    }

    fn overridden(&self, place: &'a str, service: &str) -> Vec<Link<'a>> {
        let mut links = self.declared(place, place, service);
        for (layer, binds) in self.system.overrides.iter().enumerate() {
            for above in applicable(binds, service).into_iter().rev() {
                for link in &mut links {
                    link.bind.wrap.take_if(|_| above.wrap.is_some());
                    link.bind.only.take_if(|_| above.only.is_some());
                }
                let Link { bind, origin, .. } = links.last_mut().unwrap();
                if above.wrap.is_some() {
                    *origin = format!("override {layer} {}", above.key);
                }
                bind.provider = above.provider.clone().or(bind.provider.take());
                bind.shared = above.shared.or(bind.shared);
                bind.wrap = above.wrap.clone().or(bind.wrap.take());
                bind.only = above.only.clone().or(bind.only.take());
            }
        }
        links
    }

    fn imports(&mut self, file: &str, store: &Store<'a>, decorator: Option<&str>) {
        for service in &self.system.file(file).imports {
            self.import(service, store, decorator);
        }
    }

    fn import(&mut self, service: &str, store: &Store<'a>, asker: Option<&str>) {
        let links = self.overridden(store.place, service);
        let entry = |link: &Link<'_>, index: usize| format!("{} #{index}", link.origin);
        let mut entries =
            links.iter().flat_map(|link| (0..link.bind.wrap.iter().flatten().count()).map(|n| entry(link, n)));
        // A decorator gets what lies behind it.
        let mut is_past_asker = !entries.any(|entry| Some(entry.as_str()) == asker);
        let mut permitted = vec!["f", "g"];
        for link in &links {
            if let Some(only) = link.bind.only.as_ref().filter(|_| is_past_asker) {
                permitted.retain(|function| only.contains(function));
            }
            for (index, file) in link.bind.wrap.iter().flatten().enumerate() {
                let decorates = self.system.file(file).exports.iter().any(|it| split(it).0 == split(service).0);
                if is_past_asker && decorates {
                    return self.arrive(service, store, link, file, Some(&entry(link, index)), permitted);
                }
                is_past_asker |= Some(entry(link, index).as_str()) == asker;
            }
        }
        let link = links.last().unwrap();
        match &link.bind.provider {
            Some(provider) => self.arrive(service, store, link, provider, None, permitted),
            None => drop(self.outcome.mistakes.insert(Mistake::NoProvider)),
        }
    }

    fn arrive(
        &mut self,
        service: &str,
        store: &Store<'a>,
        link: &Link<'a>,
        provider: &str,
        entry: Option<&str>,
        permitted: Vec<&'static str>,
    ) {
        let is_component = provider.ends_with(".wasm");
        let is_double = provider == "deny" || provider == "null" && service != RANDOM;
        let shared_in = (link.bind.shared == Some(true) && !is_double).then(|| link.place.to_owned());
        let home = shared_in.as_ref().map_or(store.owner.clone(), |place| format!("environment {place}"));
        let identity = match (is_component, is_double) {
            (true, _) => format!("{} of ({home})", entry.unwrap_or(provider)),
            (_, true) => provider.to_owned(),
            _ => format!("{provider} {service} of ({home})"),
        };
        if is_component && !self.system.file(provider).exports.iter().any(|export| split(export) == split(service)) {
            self.outcome.mistakes.insert(Mistake::NotExported);
        } else if self.under_way.contains(&identity) {
            self.outcome.mistakes.insert(Mistake::Cycle);
        } else {
            let inner = match shared_in {
                Some(_) => Store { place: link.place, owner: identity.clone() },
                None => store.clone(),
            };
            let (depth, service, name) = (self.under_way.len(), service.to_owned(), provider.to_owned());
            self.outcome
                .reached
                .push((Reached { depth, service, provider: name, shared_in, permitted }, identity.clone()));
            if is_component {
                self.under_way.push(identity);
                self.imports(provider, &inner, entry);
                self.under_way.pop();
            }
        }
    }
}
