//! Profiles and tests, laid over a manifest.

use super::{described, meaning, parse, problems};
use crate::manifest::{Selection, Variables};

/// `layered` has a test or a profile, and must mean what `flat` means.
#[track_caller]
fn assert_same(layered: &str, flat: &str) {
    assert_eq!(meaning(described(layered)), meaning(described(flat)));
}

#[test]
fn tables_merge_and_all_else_is_replaced() {
    assert_same(
        "instances.a = { component = 'a.wasm', args = ['1', '2'], config = { x = '${UNSET}', y = 'old' } }
         profiles.p.instances.a = { args = ['3'], config = { x = 'profile', z = 'profile' } }
         tests.t.instances = { a.config.z = 'test', b.component = 'b.wasm' }",
        "instances.a = { component = 'a.wasm', args = ['3'], config = { x = 'profile', y = 'old', z = 'test' } }
         instances.b.component = 'b.wasm'",
    );
}

#[test]
fn a_binding_without_use_changes_only_its_keys() {
    assert_same(
        "services.'wasi:filesystem@0.2.0' = { use = 'dir', path = 'a', read-only = true }
         profiles.p.environments.root.services.'wasi:filesystem@0.2' = { path = 'b' }",
        "services.'wasi:filesystem@0.2.0' = { use = 'dir', path = 'b', read-only = true }",
    );
}

#[test]
fn a_new_provider_drops_the_options_of_the_old_one() {
    assert_same(
        "environments.e.services.'a:b' = { use = 'redis', url = '${UNSET}', shared = true, only = ['get'] }
         profiles.p.environments.e.services.'a:b' = 'memory'",
        "environments.e.services.'a:b' = { use = 'memory', shared = true, only = ['get'] }",
    );
}

#[test]
fn the_settings_of_a_shared_component_pass_only_to_another_component() {
    let base = "services.'a:b' = { use = 'a.wasm', shared = true, name = 'n', config.x = 1 }";
    let layered = |provider: &str| format!("{base}\nprofiles.p.environments.root.services.'a:b' = '{provider}'");
    assert_same(&layered("b.wasm"), &base.replace("a.wasm", "b.wasm"));
    assert_same(&layered("deny"), "services.'a:b' = { use = 'deny', shared = true }");
}

#[test]
fn both_ways_to_write_the_root_add_up() {
    assert_same(
        "services.'a:b' = 'null'\nenvironments.root = { extends = 'null', services.'c:d' = 'deny' }",
        "environments.root = { extends = 'null', services = { 'a:b' = 'null', 'c:d' = 'deny' } }",
    );
}

#[test]
fn top_level_services_of_a_layer_are_overrides() {
    let description = described("profiles.p.services.'a:b' = 'null'\ntests.t.services.'c:d' = 'deny'");
    let keys: Vec<String> = description.overrides.iter().map(|layer| layer[0].key.to_string()).collect();
    assert_eq!(keys, ["a:b", "c:d"]);
    assert!(description.environments.is_empty());
}

#[test]
fn a_variable_is_not_needed_where_an_override_replaces_it() {
    let needed = |binding: &str, over: &str| {
        let text = format!("instances.a = {{ component = 'a.wasm', services.{binding} }}\ntests.t.services.{over}");
        !problems(&text, &Variables::default()).list.is_empty()
    };
    let redis = "'a:b/c@1' = { use = 'redis', url = '${URL}' }";
    for over in ["'a:b/c@1.2' = 'memory'", "'a:b/c' = 'memory'", "'a:b@1' = 'memory'", "'a:b' = 'memory'"] {
        assert!(!needed(redis, over), "{over}");
    }
    for over in ["'a:b/c@2' = 'memory'", "'a:b/d' = 'memory'", "'a:b'.wrap = ['w.wasm']"] {
        assert!(needed(redis, over), "{over}");
    }
    assert!(needed("'a:b' = { use = 'redis', url = '${URL}' }", "'a:b/c' = 'memory'"));
    assert!(needed("'a:b' = { use = 'null', wrap = ['${W}'] }", "'a:b' = 'deny'"));
    let shared = "'a:b' = { use = '${FILE}', shared = true, config.key = '${KEY}' }";
    assert!(!needed(shared, "'a:b' = 'null'"));
    assert!(needed(shared, "'a:b' = 'fake.wasm'"));
    described("profiles.p.services.'a:b' = { use = 'redis', url = '${URL}' }\ntests.t.services.'a:b' = 'memory'");
}

#[test]
fn the_profile_of_a_test_wins_over_the_chosen_one() {
    let manifest = parse("profiles.z.bus = 'z'\nprofiles.a.bus = 'a'\ntests.own.profile = 'a'\n[tests.any]").unwrap();
    assert_eq!((manifest.profiles(), manifest.tests()), (vec!["z", "a"], vec!["own", "any"]));
    for (test, bus) in [("own", "a"), ("any", "z")] {
        let selection = Selection { profile: Some("z"), test: Some(test) };
        assert_eq!(manifest.describe(selection, &Variables::default()).0.bus.unwrap().value, bus);
    }
}
