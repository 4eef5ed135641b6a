//! `envhost test`: what it runs, and what it reports.

mod expectations;
mod files;
mod selection;
mod watch;

use crate::support::{Output, Sandbox};

/// One instance, `app`, which does the steps that its `args` name. `tests` follow it.
/// It is a WASI 0.1 module, which can exit with any code.
fn suite(tests: &str) -> Sandbox {
    Sandbox::new()
        .guest_p1("basics-std")
        .manifest(format!("[instances.app]\ncomponent = \"basics-std.p1.wasm\"\n{tests}"))
}

const ONE_OF_EACH: &str = r#"
    [tests.passes]
    instances.app.args = ["out=from the good one", "sleep=1.5"]
    [tests.fails]
    instances.app.args = ["out=from the bad one\n", "err=it hurts\n", "exit=3"]
"#;

#[track_caller]
fn assert_summary(output: &Output, passed: usize, failed: usize) {
    output.assert_code(i32::from(failed > 0));
    assert!(output.stdout.ends_with(&format!(": {passed} passed, {failed} failed\n")), "{output}");
}

/// What follows `label` on each line that starts with it.
pub(crate) fn after<'a>(output: &'a Output, label: &str) -> Vec<&'a str> {
    output.stdout.lines().filter_map(|line| Some(line.trim_start().strip_prefix(label)?.trim())).collect()
}

#[test]
fn the_tests_of_every_example_pass() {
    for example in ["cleaner", "game", "job", "replicated"] {
        let sandbox = Sandbox::example(example);
        let manifest: toml::Table = sandbox.read("envhost.toml").parse().unwrap();
        let tests = manifest["tests"].as_table().unwrap().len();
        assert_summary(&sandbox.envhost(&["test", "--check-determinism"]), tests, 0);
    }
}

#[test]
fn output_is_shown_for_a_failure_and_on_request_for_all() {
    let sandbox = suite(ONE_OF_EACH);
    let output = sandbox.envhost(&["test"]);
    assert_summary(&output, 1, 1);
    output.assert_lines("app", &["from the bad one", "it hurts"]).assert_absent("\x1b");
    output
        .assert_stdout("PASS [   1.500s simulated] passes\n")
        .assert_stdout("fails (seed 0): `app` exited with code 3\n");
    assert_eq!(output.stderr, "");
    let output = sandbox.envhost(&["test", "--show-output"]);
    output.assert_lines("app", &["from the good one", "from the bad one", "it hurts"]);
}

#[test]
fn each_test_and_each_seed_starts_from_fresh_state() {
    let manifest = r#"
        services."wasi:keyvalue" = { use = "sqlite", path = "store.db", shared = true }
        services."wasi:filesystem" = { use = "dir", path = "data" }
        instances.values = { component = "keyvalue-client.wasm", args = ["get key", "set key used"] }
        instances.files = { component = "file-ops.wasm", args = ["cat file", "put file used"] }
        [tests.first]
        [tests.second]
    "#;
    let sandbox = Sandbox::new().guest("keyvalue-client").guest("file-ops").file("data/file", "new").manifest(manifest);
    let output = sandbox.envhost(&["test", "--seeds", "2", "--show-output", "--jobs", "1"]);
    output.assert_success().assert_lines("values", &["None"; 4]);
    output.assert_lines("files", &["cat file -> new", "put file used -> ok"].repeat(4));
    assert!(sandbox.read("data/file") == "new" && !sandbox.path("store.db").exists());
}

/// Each test waits for a real file that the other writes, so neither can end unless both run.
#[test]
fn tests_run_in_parallel_and_simulate_false_uses_the_real_wiring_of_a_profile() {
    let manifest = r#"
        instances.ops.component = "file-ops.wasm"
        profiles.production.services."wasi:filesystem" = { use = "dir", path = "data" }
        [tests.one]
        simulate = false
        profile = "production"
        instances.ops.args = ["put one x", "await other"]
        [tests.other]
        simulate = false
        instances.ops.args = ["put other x", "await one"]
    "#;
    let sandbox = Sandbox::new().guest("file-ops").folder("data").manifest(manifest);
    let output = sandbox.envhost(&["test", "--jobs", "2", "--seeds", "5", "--profile", "production"]);
    assert_summary(output.assert_stdout("2 tests in 2 runs"), 2, 0);
    assert!(sandbox.path("data/one").exists() && sandbox.path("data/other").exists());
}

#[test]
fn a_test_has_ten_minutes_unless_it_says_otherwise() {
    let tests = r#"
        [tests.in-time]
        instances.app.args = ["sleep=599"]
        [tests.late]
        instances.app.args = ["sleep=601"]
        [tests.real]
        simulate = false
        timeout = "50ms"
        instances.app.args = ["sleep=601"]
    "#;
    let output = suite(tests).envhost(&["test"]);
    assert_summary(output.assert_stdout("timed out after 10m").assert_stdout("timed out after 50ms"), 1, 2);
}

#[test]
fn the_mistakes_of_every_selected_test_come_in_one_report_before_any_runs() {
    let sandbox = suite(
        r#"
        [tests.fine]
        [tests.mocks-nothing]
        mocks = [{ call = "no:such/thing#f" }]
        [tests.crashes-a-stranger]
        faults = [{ crash = "ap" }]
        [tests.real-faults]
        simulate = false
        faults = [{ crash = "app" }]
        [tests.real-chaos]
        simulate = false
        chaos = ["crash"]
        "#,
    );
    let output = sandbox.envhost(&["test"]);
    output.assert_code(2).assert_stderr("4 errors").assert_stderr("did you mean `app`?");
    output.assert_stderr("in test: mocks-nothing").assert_stderr("faults and chaos need a simulation");
    assert_eq!(output.stdout, "");
    assert_summary(&sandbox.envhost(&["test", "--filter", "fine"]), 1, 0);
}

#[test]
fn a_mistake_that_every_test_meets_is_reported_once() {
    let output = suite("[instances.gone]\ncomponent = \"gone.wasm\"\n[tests.a]\n[tests.b]").envhost(&["test"]);
    assert_eq!(output.assert_code(2).assert_absent("in test").stderr.matches("error").count(), 1, "{output}");
}

#[test]
fn long_output_keeps_its_start_and_its_end() {
    let line = format!("out={}\n", "x".repeat(1000));
    let steps = [vec!["out=first\n"], vec![&line; 3000], vec!["out=last\n", "exit=1"]].concat();
    let output = suite(&format!("args = {steps:?}\n[tests.loud]")).envhost(&["test"]);
    let lines = output.lines("app");
    let left_out = after(&output, "envhost:")[0].strip_suffix(" lines are left out here").unwrap();
    assert_eq!((lines[0], lines[lines.len() - 1]), ("first", "last"));
    assert_eq!(lines.len() + left_out.parse::<usize>().unwrap(), 3002);
    assert!(output.stdout.len() < 1_100_000);
}

#[test]
fn an_interrupt_stops_an_endless_sweep_and_the_report_says_so() {
    let sandbox = suite("[tests.endless]");
    let mut run = sandbox.command(&["test", "--seeds", &u64::MAX.to_string(), "--junit", "junit.xml"]).spawn();
    run.wait_for("Starting");
    run.signal(crate::support::Signal::INT);
    run.finish().assert_code(130).assert_stdout("Interrupted with 1 test to go").assert_stdout("0 passed, 0 failed");
    assert!(sandbox.read("junit.xml").contains(r#"<skipped message="interrupted""#));
}
