//! Faults that the seed picks, and shrinking them.

use std::collections::BTreeSet;

use super::{system, test};
use crate::support::{Output, Sandbox};
use crate::testing::after;

const CHAOTIC: &str = r#"
    [instances]
    daemon = { component = "basics-std.wasm", args = ["sleep=100"], daemon = true }
    restarts = { component = "basics-std.wasm", args = ["sleep=11"], restart = "on-failure" }
    once = { component = "basics-std.wasm", args = ["sleep=11", "random"] }
    [profiles.stormy]
    chaos = ["partition", "crash", "pause", "disk-full", "latency", "loss", "skew"]
    [tests.it]
    profile = "stormy"
"#;

/// The `[[faults]]` stanzas of a report on one seed.
fn stanzas(output: &Output) -> &str {
    let start = output.stdout.find("[[tests.").unwrap_or_else(|| panic!("nothing was shrunk\n{output}"));
    &output.stdout[start..output.stdout.rfind("\n─").unwrap()]
}

#[test]
fn chaos_brings_every_listed_kind_and_heals_each_fault() {
    let output = system(CHAOTIC).envhost(&["test", "--show-output", "--seeds", "20"]);
    let faults = after(output.assert_success(), "fault:");
    let kinds: BTreeSet<&str> = faults.iter().filter_map(|fault| fault.split(' ').next()).collect();
    assert_eq!(Vec::from_iter(kinds), ["clock", "crash", "full", "latency", "loss", "partition", "pause"]);
    let count = |word| faults.iter().filter(|fault| fault.contains(word)).count();
    assert_eq!(count(" begins at "), count(" ends at "));
    output.assert_stdout("crash of daemon").assert_stdout("crash of restarts").assert_absent("crash of once");
}

#[test]
fn run_meets_the_same_chaos_as_test_does_for_a_seed() {
    let sandbox = system(CHAOTIC);
    let tested = sandbox.envhost(&["test", "--show-output", "--seed", "3"]);
    let ran = sandbox.envhost(&["run", "--profile", "stormy", "--seed", "3"]);
    let faults: Vec<&str> = ran.stderr.lines().filter_map(|line| line.strip_prefix("fault: ")).collect();
    assert!(faults.len() >= 12, "{ran}");
    assert_eq!((faults, ran.lines("once")), (after(&tested, "fault:"), tested.lines("once")));
}

#[test]
fn chaos_with_nothing_to_strike_gets_a_warning() {
    let output = test("instances.app.component = \"say.wasm\"\ntests.it.chaos = [\"crash\", \"partition\"]");
    output.assert_success().assert_stdout("Warning it: its chaos has nothing to strike");
}

#[test]
fn a_failure_that_needs_no_fault_shrinks_to_none() {
    let manifest =
        "instances.app = { component = \"basics-std.wasm\", args = [\"trap\"] }\ntests.it.chaos = [\"pause\"]";
    test(manifest).assert_code(1).assert_stdout("it also fails with none of the").assert_absent("[[tests");
}

#[test]
fn shrinking_keeps_the_faults_that_the_test_wrote_itself() {
    let manifest = r#"
        instances.app = { component = "basics-std.wasm", args = ["sleep=11"], restart = "on-failure" }
        [tests.it]
        chaos = ["crash"]
        faults = [{ loss = 0.5 }]
        expect = [{ call = "wasi:cli/environment#get-arguments", times = 1 }]
    "#;
    let output = test(manifest);
    output.assert_code(1).assert_stdout("to 1; with this in place of `chaos` and `faults`");
    assert!(stanzas(&output).starts_with("[[tests.it.faults]]\nat = \"0ms\"\nloss = 0.5\n"), "{output}");
    assert_eq!(stanzas(&output).matches("crash = \"app\"").count(), 1);
}

#[test]
fn the_correct_replicated_store_survives_chaos() {
    Sandbox::example("replicated").envhost(&["test", "--seeds", "30"]).assert_success();
}

#[test]
fn each_planted_bug_is_found_and_shrinks_to_three_faults_that_reproduce_it() {
    let bugs = [
        ("ack-before-sync", "an acknowledged write is missing"),
        ("retry-applies-twice", "a write was applied twice"),
        ("stale-leader", "an acknowledged write is missing"),
    ];
    for (bug, symptom) in bugs {
        let store = Sandbox::example("replicated");
        let run = |args: &[&str]| store.command(args).env("BUG", bug);
        // The sweep is dropped at its first failure.
        let replay = run(&["test", "--filter", "no-acknowledged", "--seeds", "1000"]).spawn().wait_for("replay:");
        let replay: Vec<&str> = replay.split_whitespace().skip(2).collect();
        let found = run(&replay).output();
        let stanzas = stanzas(found.assert_code(1).assert_stdout(symptom));
        assert!(stanzas.matches("[[tests.").count() <= 3, "{found}");

        let manifest = store.read("envhost.toml");
        let calm: Vec<&str> = manifest.lines().filter(|line| !line.starts_with("chaos =")).collect();
        store.write("envhost.toml", calm.join("\n"));
        run(&replay).output().assert_success();
        store.write("envhost.toml", format!("{}\n{stanzas}", calm.join("\n")));
        run(&replay).output().assert_code(1).assert_stdout(symptom);
        store.envhost(&replay).assert_success();
    }
}
