//! Random systems, as plain data that the planner has no part in.

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

pub const RANDOM: &str = "wasi:random/random@0.2.3";
pub const REGISTRY: &str = "envhost:registry/registry@0.1.0";
const SERVICES: [&str; 8] =
    ["t:a/x@1.0.0", "t:a/x@1.4.2", "t:a/x@2.0.0", "t:a/y@1.0.0", "t:b/x@0.1.0", "t:b/x@0.2.1", RANDOM, REGISTRY];
const KEYS: [&str; 12] = [
    "t:a",
    "t:a@1",
    "t:a/x",
    "t:a/x@1.2",
    "t:a/x@2",
    "t:a/y",
    "t:b",
    "t:b/x",
    "t:b/x@0.2.0",
    "wasi:random",
    "wasi:random/random",
    "envhost:registry",
];

#[derive(Clone, Debug)]
pub struct File {
    pub name: String,
    pub imports: Vec<&'static str>,
    pub exports: Vec<&'static str>,
}

#[derive(Clone, Debug)]
pub struct Bind {
    pub key: &'static str,
    pub provider: Option<String>,
    pub shared: Option<bool>,
    pub wrap: Option<Vec<String>>,
    pub only: Option<Vec<&'static str>>,
}

/// An environment, or with a component an instance.
#[derive(Debug)]
pub struct Place {
    pub name: String,
    pub parent: Option<String>,
    pub binds: Vec<Bind>,
    pub component: Option<String>,
}

#[derive(Debug)]
pub struct System {
    pub files: Vec<File>,
    pub places: Vec<Place>,
    /// Those of the profile, then those of the test.
    pub overrides: [Vec<Bind>; 2],
}

/// The name, and what compatible versions have in common.
pub fn split(text: &str) -> (&str, Option<&str>) {
    let Some((name, version)) = text.split_once('@') else { return (text, None) };
    (name, Some(if version.starts_with('0') { &version[..3] } else { &version[..1] }))
}

pub fn names(key: &str, service: &str) -> bool {
    let (key, service) = (split(key).0, split(service).0);
    key == service || service.starts_with(&format!("{key}/"))
}

pub fn selects(key: &str, service: &str) -> bool {
    names(key, service) && (split(key).1.is_none() || split(key).1 == split(service).1)
}

fn some(rng: &mut ChaCha8Rng, items: &[&'static str], chance: f64) -> Vec<&'static str> {
    items.iter().copied().filter(|_| rng.random_bool(chance)).collect()
}

impl System {
    pub fn random(rng: &mut ChaCha8Rng) -> System {
        let mut files = Vec::new();
        for index in 0..3 {
            let (imports, exports) = (some(rng, &SERVICES, 0.07), some(rng, &SERVICES, 0.93));
            files.push(File { name: format!("p{index}.wasm"), imports, exports });
            let exports = some(rng, &SERVICES, 0.35);
            let imports = SERVICES.into_iter().filter(|name| exports.contains(name) || rng.random_bool(0.03)).collect();
            files.push(File { name: format!("d{index}.wasm"), imports, exports });
            files.push(File {
                name: format!("i{index}.wasm"),
                imports: some(rng, &SERVICES, 0.3),
                exports: Vec::new(),
            });
        }
        let mut system = System { files, places: Vec::new(), overrides: Default::default() };
        let mut parents = vec!["root".to_owned(), "root".to_owned(), "null".to_owned()];
        let root = Place { name: "root".to_owned(), parent: None, binds: system.binds(rng, 0.45), component: None };
        system.places.push(root);
        let (environments, instances) = (rng.random_range(0..4), rng.random_range(1..4));
        for index in 0..environments + instances {
            let component = (index >= environments).then(|| format!("i{}.wasm", rng.random_range(0..3)));
            let name = format!("{}{index}", if component.is_some() { "n" } else { "e" });
            let (parent, binds) = (parents.choose(rng).cloned(), system.binds(rng, 0.12));
            parents.extend(component.is_none().then(|| name.clone()));
            system.places.push(Place { name, parent, binds, component });
        }
        let programs = system.places.iter().filter_map(|place| place.component.as_ref());
        let imported: Vec<&str> = programs.flat_map(|name| system.file(name).imports.clone()).collect();
        for layer in 0..2 {
            let mut binds = system.binds(rng, 0.1);
            binds.retain(|bind| imported.iter().any(|service| selects(bind.key, service)));
            system.overrides[layer] = binds;
        }
        system
    }

    pub fn file(&self, name: &str) -> &File {
        self.files.iter().find(|file| file.name == name).unwrap()
    }

    /// Each is right by itself, so only resolving can find a mistake.
    fn binds(&self, rng: &mut ChaCha8Rng, chance: f64) -> Vec<Bind> {
        let bind = |key: &'static str| {
            let fitting = |kind: char| -> Vec<String> {
                let fits = |file: &&File| file.name.starts_with(kind) && file.exports.iter().any(|it| names(key, it));
                self.files.iter().filter(fits).map(|file| file.name.clone()).collect()
            };
            let of_host: &[&str] = match &key[..2] {
                "wa" => &["system", "seeded"],
                "en" => &["builtin"],
                _ => &[],
            };
            let mut providers = fitting('p');
            providers.extend(["null", "deny"].iter().chain(of_host).map(|name| (*name).to_owned()));
            let decorators = fitting('d');
            let wrap = rng.random_bool(0.25).then(|| (0..2).filter_map(|_| decorators.choose(rng).cloned()).collect());
            let only = (key.starts_with("t:") && rng.random_bool(0.2)).then(|| some(rng, &["f", "g"], 0.6));
            let inherits = (wrap.is_some() || only.is_some()) && rng.random_bool(0.5);
            let provider = providers.choose(rng).cloned().filter(|_| !inherits);
            Bind { key, provider, shared: rng.random_bool(0.45).then(|| rng.random_bool(0.8)), wrap, only }
        };
        let mut binds: Vec<Bind> = KEYS.into_iter().map(bind).collect();
        binds.retain(|_| rng.random_bool(chance));
        binds
    }

    pub fn manifest(&self) -> String {
        let services = |binds: &[Bind]| -> String {
            let line = |bind: &Bind| {
                let keys = [
                    bind.provider.as_ref().map(|provider| format!("use = {provider:?}")),
                    bind.shared.map(|shared| format!("shared = {shared}")),
                    bind.wrap.as_ref().map(|wrap| format!("wrap = {wrap:?}")),
                    bind.only.as_ref().map(|only| format!("only = {only:?}")),
                ];
                format!("services.{:?} = {{ {} }}\n", bind.key, Vec::from_iter(keys.into_iter().flatten()).join(", "))
            };
            binds.iter().map(line).collect()
        };
        let mut text = String::new();
        for Place { name, parent, binds, component } in &self.places {
            text += &match (component, parent) {
                (Some(file), Some(parent)) => {
                    format!("[instances.{name}]\ncomponent = {file:?}\nenvironment = {parent:?}\n")
                }
                (_, Some(parent)) => format!("[environments.{name}]\nextends = {parent:?}\n"),
                (_, None) => String::new(),
            };
            text += &services(binds);
        }
        let [profile, test] = self.overrides.each_ref().map(|binds| services(binds));
        format!("{text}[profiles.p]\n{profile}[tests.t]\nprofile = \"p\"\n{test}")
    }
}
