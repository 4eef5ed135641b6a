//! The planner on components that are only types, and above all against a naive resolver on random systems.

mod naive;
mod system;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;
use std::sync::Arc;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use self::naive::{Mistake, Reached};
use self::system::{File, System};
use super::{Components, Plan, Program, Purpose, Target, plan};
use crate::diagnostic::Problem;
use crate::manifest::description::{Location, Restart};
use crate::manifest::{Manifest, Selection, Variables};
use crate::services::{self, Catalog};
use crate::types::{Component, Function, Interface, ServiceName, Shape, Side};

const SYSTEMS: u64 = 600;

struct Files(HashMap<Location, Arc<Component>>);

impl Components for Files {
    fn load(&self, location: &Location) -> Result<Arc<Component>, Problem> {
        Ok(self.0[location].clone())
    }
}

/// A host service's real interface, or one with the functions `f` and `g`.
fn interface(catalog: &Catalog, name: &str, side: Side) -> Interface {
    let name = ServiceName::new(name);
    if let Some(host) = catalog.find(name.package()) {
        return Interface { name: name.clone(), side, ..host.interface(&name).unwrap().clone() };
    }
    let function = |name: &str| Function { name: name.to_owned(), params: Vec::new(), result: None, is_async: false };
    let functions = ["f", "g"].map(|name| (name.to_owned(), Arc::new(function(name))));
    Interface { functions: functions.into(), ..Interface::new(name, side, Shape::Instance) }
}

/// Plans the test `t`.
fn planned(catalog: &Catalog, files: &[File], manifest: &str) -> Result<Plan, Vec<Problem>> {
    let empty = wat::parse_str("(component)").unwrap();
    let component = |file: &File| Component {
        imports: file.imports.iter().map(|name| interface(catalog, name, Side::Import)).collect(),
        exports: file.exports.iter().map(|name| interface(catalog, name, Side::Export)).collect(),
        ..Component::read(&file.name[..2], empty.clone()).unwrap()
    };
    let files = files.iter().map(|file| (Location::File(file.name.clone().into()), Arc::new(component(file))));
    let manifest = Manifest::parse("envhost.toml", manifest, Path::new(".")).unwrap();
    let (description, problems) =
        manifest.describe(Selection { profile: None, test: Some("t") }, &Variables::default());
    assert_eq!(problems, []);
    plan(&Arc::new(description), catalog, &Files(files.collect()), Purpose::Embed)
}

/// Lists what `program.nodes[node]` reaches as the naive resolver does, each with the provider that a run would use.
fn unfold(plan: &Plan, program: &Program, node: usize, depth: usize, reached: &mut Vec<(Reached, String)>) {
    let node = &program.nodes[node];
    for (import, edge) in node.component.imports.iter().zip(&node.edges) {
        let (provider, shared_in, identity, inside) = match edge.target {
            Target::Node { node, .. } => {
                (&*program.nodes[node].location, None, format!("{} node {node}", program.name), Some((program, node)))
            }
            Target::Shared { program, .. } => {
                let shared = &plan.shared[program];
                let inside = Some((shared, shared.nodes.len() - 1));
                (&*shared.main().location, Some(shared.environment.as_str()), shared.name.to_string(), inside)
            }
            Target::Host { provider } => {
                let host = &plan.providers[provider];
                let owner = if host.shared_in.is_some() { "" } else { &program.name };
                (host.name.as_str(), host.shared_in.as_deref(), format!("{owner} host {provider}"), None)
            }
            Target::Null => ("null", None, "null".to_owned(), None),
            Target::Deny => ("deny", None, "deny".to_owned(), None),
            other => panic!("`{}` gets {other:?}", import.name),
        };
        let (service, provider, shared_in) =
            (import.name.to_string(), provider.to_owned(), shared_in.map(str::to_owned));
        let permitted = ["f", "g"].into_iter().filter(|function| edge.permits(function)).collect();
        reached.push((Reached { depth, service, provider, shared_in, permitted }, identity));
        if let Some((program, node)) = inside {
            unfold(plan, program, node, depth + 1, reached);
        }
    }
}

fn kind(problem: &Problem) -> Option<Mistake> {
    let signs = [
        ("nothing provides", Mistake::NoProvider),
        ("does not export", Mistake::NotExported),
        ("version mismatch", Mistake::NotExported),
        ("in a cycle", Mistake::Cycle),
    ];
    signs.into_iter().find(|(sign, _)| problem.message.contains(sign)).map(|(_, kind)| kind)
}

#[test]
fn the_planner_agrees_with_a_naive_resolver() {
    let catalog = services::builtin();
    let mut seen: BTreeMap<String, u64> = BTreeMap::new();
    let mut count = |case: &str| *seen.entry(case.to_owned()).or_default() += 1;
    for seed in 0..SYSTEMS {
        let system = System::random(&mut ChaCha8Rng::seed_from_u64(seed));
        let (expected, context) =
            (naive::resolve(&system), || format!("seed {seed}\n{}{:?}", system.manifest(), system.files));
        let plan = match planned(&catalog, &system.files, &system.manifest()) {
            Ok(plan) => plan,
            Err(problems) => {
                let found: Option<BTreeSet<Mistake>> = problems.iter().map(kind).collect();
                assert_eq!(found.as_ref(), Some(&expected.mistakes), "{problems:#?}\n{}", context());
                expected.mistakes.iter().for_each(|mistake| count(&format!("{mistake:?}")));
                continue;
            }
        };
        assert_eq!(expected.mistakes, BTreeSet::new(), "{}", context());
        let mut reached = Vec::new();
        plan.instances.iter().for_each(|program| unfold(&plan, program, program.nodes.len() - 1, 0, &mut reached));
        assert_eq!(reached.len(), expected.reached.len(), "{}", context());

        // Two imports meet in one provider here exactly when they do there.
        let (mut there, mut here) = (HashMap::new(), HashMap::new());
        for ((found, ours), (wanted, theirs)) in reached.iter().zip(&expected.reached) {
            assert_eq!(found, wanted, "{}", context());
            assert_eq!(*there.entry(ours).or_insert(theirs), theirs, "{}", context());
            assert_eq!(*here.entry(theirs).or_insert(ours), ours, "{}", context());
        }
        type Case = (&'static str, fn(&Reached) -> bool);
        let cases: [Case; 5] = [
            ("decorator", |it| it.provider.starts_with('d') && it.provider != "deny" && it.shared_in.is_none()),
            ("shared decorator", |it| it.provider.starts_with('d') && it.shared_in.is_some()),
            ("shared component", |it| it.provider.starts_with('p') && it.shared_in.is_some()),
            ("provider of a provider", |it| it.depth > 0 && it.provider.starts_with('p')),
            ("narrow view", |it| it.permitted.len() < 2),
        ];
        cases.iter().filter(|(_, is_case)| reached.iter().any(|(it, _)| is_case(it))).for_each(|(name, _)| count(name));
    }
    assert!(seen.len() == 8 && seen.values().all(|count| *count >= 5), "some case is too rare to be tested: {seen:?}");
}

#[test]
fn a_shared_component_has_the_settings_of_any_of_its_bindings_with_overrides_laid_over_them() {
    let files = [
        File { name: "app.wasm".to_owned(), imports: vec!["t:a/x"], exports: Vec::new() },
        File { name: "both.wasm".to_owned(), imports: Vec::new(), exports: vec!["t:a/x", "t:a/unused"] },
    ];
    let manifest = r#"
        services."t:a/x" = { use = "both.wasm", shared = true }
        services."t:a/unused" = { use = "both.wasm", shared = true, config = { a = 1, b = 1 }, restart = "always" }
        instances.app.component = "app.wasm"
        tests.t.services."t:a/x".config.b = 2
    "#;
    let plan = planned(&services::builtin(), &files, manifest).unwrap();
    let settings = &plan.shared[0].settings;
    assert_eq!((&*settings.config["a"], &*settings.config["b"], settings.restart), ("1", "2", Restart::Always));
}
