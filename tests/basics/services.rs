//! Configuration, logging, the registry, identifiers and assertions.

use std::collections::BTreeSet;

use super::{instance, run, simulate};

fn user(name: &str, steps: &[&str], keys: &str) -> String {
    instance(name, "basics-services.wasm", steps, keys)
}

#[test]
fn each_draft_of_config_gives_an_instance_its_own_table() {
    run(&(user("a", &["config"], "config = { motd = 'hi', also = '' }") + &user("b", &["config"], "")))
        .assert_success()
        .assert_lines("a", &[r#"Some("hi") None [("motd", "hi"), ("also", "")]"#; 4])
        .assert_lines("b", &["None None []"; 4]);
}

#[test]
fn logging_shows_what_is_at_or_above_its_level() {
    for (binding, least) in
        [("'console'", 2), ("{ use = 'console', level = 'trace' }", 0), ("{ use = 'console', level = 'error' }", 4)]
    {
        let output = run(&user("a", &["log"], &format!("services.'wasi:logging' = {binding}")));
        let text = output.assert_success().stdout.clone() + &output.stderr;
        let shown: Vec<_> = (0..6).filter(|rank| text.contains(&format!("message {rank}"))).collect();
        assert_eq!(shown, Vec::from_iter(least..6), "{output}");
        assert!(text.contains("the-context") && text.to_lowercase().contains("critical"), "{output}");
    }
}

#[test]
fn the_registry_registers_looks_up_lists_and_removes() {
    let steps_and_results = [
        ("register zone/b 1", "None"),
        ("register zone/b 2", r#"Some("1")"#),
        ("register zone/a 3", "None"),
        ("register zones 4", "None"),
        ("lookup zone/b", r#"Some("2")"#),
        ("list zone/", r#"["zone/a", "zone/b"]"#),
        ("remove zone/a", r#"Some("3")"#),
        ("remove zone/a", "None"),
        ("list ", r#"["zone/b", "zones"]"#),
    ];
    let (steps, results): (Vec<_>, Vec<_>) = steps_and_results.into_iter().unzip();
    run(&user("a", &steps, "")).assert_success().assert_lines("a", &results);
}

#[test]
fn the_registry_is_shared_unless_it_is_bound_and_may_be_polled_in_a_simulation() {
    let private = "services.'envhost:registry' = 'builtin'";
    let manifest = [
        user("reader", &["await ready", "lookup ready"], ""),
        user("writer", &["register ready yes"], ""),
        user("apart", &["register mine 1", "list "], private),
    ]
    .concat();
    for output in [run(&manifest), simulate(&manifest, 0), simulate(&manifest, 1)] {
        output.assert_success().assert_lines("reader", &[r#"Some("yes")"#]);
        output.assert_lines("apart", &["None", r#"["mine"]"#]);
    }
}

#[test]
fn an_environment_may_share_a_registry_of_its_own() {
    let manifest = [
        "[environments.inner]\nservices.'envhost:registry' = { use = 'builtin', shared = true }\n",
        &user("outside", &["register outer 1", "list "], ""),
        &user("writer", &["register inner 1"], "environment = 'inner'"),
        &user("reader", &["await inner", "list "], "environment = 'inner'"),
    ];
    let output = simulate(&manifest.concat(), 0);
    output.assert_lines("outside", &["None", r#"["outer"]"#]).assert_lines("reader", &[r#"["inner"]"#]);
}

#[test]
fn an_instance_that_fills_the_registry_stops_only_itself() {
    run(&(user("hoarder", &["hoard"], "limits.registry = '4KiB'") + &user("a", &["await 20", "register a 1"], "")))
        .assert_code(1)
        .assert_stderr("`hoarder` reached its registry limit of 4 KiB; `limits.registry` raises it")
        .assert_lines("a", &["None"]);
}

#[test]
fn ids_are_unique_across_instances_and_follow_the_seed() {
    let manifest = user("a", &["ids"], "replicas = 3");
    let outputs = [run(&manifest), run(&manifest), simulate(&manifest, 1), simulate(&manifest, 2)];
    let ids = outputs.iter().flat_map(|output| ["a-1", "a-2", "a-3"].map(|name| output.lines(name))).flatten();
    assert_eq!(ids.collect::<BTreeSet<_>>().len(), 4 * 3 * 100);
    assert_eq!(outputs[2].stdout, simulate(&manifest, 1).stdout);
}

#[test]
fn a_failed_assertion_stops_its_instance_and_fails_the_run_despite_a_restart() {
    run(&user("a", &["that true", "equal x x"], "")).assert_success();
    for (step, message) in
        [("that false", "the condition"), ("equal x y", r#"the texts: expected "y", got "x""#), ("fail", "gave up")]
    {
        let output = run(&user("a", &["lookup before", step, "list after"], "restart = 'on-failure'"));
        output.assert_code(1).assert_stderr(message).assert_lines("a", &["None"]);
    }
}
