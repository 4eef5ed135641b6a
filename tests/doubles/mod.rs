//! Null, deny, mocks and spies, on each kind of provider.

mod concurrent;
mod host;

use crate::linking::{THINGS, system, user};
use crate::support::{Output, Sandbox};

/// Simulates `link-user` with `script` as a profile. Its tables are written `[[mocks]]` and `[[expect]]`.
fn scripted(shared: bool, steps: &[&str], more: &str, script: &str) -> Output {
    simulate(&system(shared, steps, &format!("{more}\n{}", profile(script))).file("data/motd", "hello"))
}

fn profile(script: &str) -> String {
    format!("[profiles.p]\n{}", script.replace("[[", "[[profiles.p."))
}

fn simulate(sandbox: &Sandbox) -> Output {
    sandbox.envhost(&["run", "--simulate", "--profile", "p"])
}

/// Simulates it with a trace, and returns each call to `service` as text, in the order that they ended.
fn traced(sandbox: &Sandbox, service: &str) -> (Output, Vec<String>) {
    let output = sandbox.envhost(&["run", "--simulate", "--profile", "p", "--trace", "run.jsonl"]);
    let trace = sandbox.read("run.jsonl");
    let events = trace.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    let calls = events.filter(|event| event["service"].as_str().is_some_and(|name| name.starts_with(service)));
    let shown = calls.map(|call| {
        let text = |key: &str| call[key].as_str().unwrap_or_default();
        let ending = match (call["cancelled"] == true, text("trap")) {
            (true, _) => "cancelled".to_owned(),
            (_, "") => format!("-> {}", text("result")),
            (_, trap) => format!("traps: {trap}"),
        };
        format!("{}{} {ending}", text("function"), text("args")).trim_end().to_owned()
    });
    (output, shown.collect())
}

fn both_ways(steps: &[&str], script: &str, lines: &[&str]) {
    for shared in [false, true] {
        scripted(shared, steps, "", script).assert_success().assert_lines("user", lines);
    }
}

const FILES: &str = r#"services."wasi:filesystem" = { use = "dir", path = "data" }"#;

#[test]
fn null_gives_zero_values_and_inert_resources() {
    let lines = ["0", r#"Ok("")"#, r#""""#, "", "None of 0"];
    both_ways(&["next", "read=KEY", "new=a", "shelf"], r#"services."test:link" = "null""#, &lines);
}

#[test]
fn null_hands_out_ready_pollables_and_inert_wasi_resources() {
    let output = scripted(false, &["pipes"], "", r#"services."test:link/pipes" = "null""#);
    // The guest checks that its timer took 30 ms, and an inert one is ready at once.
    output.assert_code(1).assert_stderr("started.elapsed()");
}

#[test]
fn a_null_service_takes_the_handles_of_a_real_one() {
    both_ways(&["shelf"], r#"services."test:link/shelf" = "null""#, &["", "None of 0"]);
}

#[test]
fn a_null_environment_answers_everything_but_what_is_overridden() {
    let more = "environment = 'empty'\n[environments.empty]\nextends = 'null'";
    let output = scripted(
        false,
        &["time", "file=/motd", "new=a", "next"],
        more,
        r#"services."test:link/counter" = "link-provider.wasm""#,
    );
    output.assert_success().assert_lines("user", &["0", "Err(NotFound)", r#""""#, "1"]);
}

#[test]
fn deny_gives_an_access_error_where_the_wit_has_one_and_else_a_trap_that_names_the_call() {
    let output = scripted(false, &["read=KEY", "next"], "", r#"services."test:link/counter" = "deny""#);
    output
        .assert_code(1)
        .assert_lines("user", &["Err(Refusal::AccessDenied)"])
        .assert_stderr("the call to `test:link/counter#next` is denied");
}

#[test]
fn denied_files_and_sockets_are_errors_to_a_plain_program() {
    let script = "services.'wasi:filesystem' = 'deny'\nservices.'wasi:sockets' = 'deny'\nservices.'wasi:http' = 'deny'";
    let output = scripted(false, &["file=/motd", "connect=127.0.0.1:1"], FILES, script);
    output.assert_success().assert_lines("user", &["Err(PermissionDenied)", "Err(PermissionDenied)"]);
}

#[test]
fn only_lets_through_just_what_it_names() {
    for shared in [false, true] {
        let script = r#"services."test:link".only = ["next", "thing.new", "thing.name"]"#;
        let output = scripted(shared, &["next", "new=a", "read=KEY", "live"], "", script);
        output
            .assert_code(1)
            .assert_lines("user", &["1", r#""a""#, "Err(Refusal::AccessDenied)"])
            .assert_stderr("`test:link/things#thing.live` is denied");
    }
    let output = scripted(false, &["file=/motd"], FILES, r#"services."wasi:filesystem".only = ["descriptor.stat"]"#);
    output.assert_success().assert_lines("user", &["Err(PermissionDenied)"]);
}

#[test]
fn mocks_answer_in_sequence_and_later_calls_reach_the_provider() {
    let script = r#"
        [[mocks]]
        call = "test:link/counter#next"
        returns = "70"
        times = 2
        [[mocks]]
        call = "test:link/counter#next"
        returns = "80"
        times = 1
    "#;
    both_ways(&["next", "next", "next", "next", "slowly=1"], script, &["70", "70", "80", "1", "2"]);
}

#[test]
fn a_mock_selects_by_arguments_and_by_instance() {
    let script = r#"
        [[mocks]]
        call = "test:link/counter#read"
        instance = "user"
        args = '("a")'
        returns = 'ok("mocked")'
    "#;
    let output = scripted(true, &["read=a", "read=b"], &user("other", &["read=a"]), script);
    output
        .assert_lines("user", &[r#"Ok("mocked")"#, "Err(Refusal::Missing)"])
        .assert_lines("other", &["Err(Refusal::Missing)"]);
}

#[test]
fn a_mock_delays_a_call_or_traps() {
    let delayed = "start-time = '1970-01-01T00:00:10Z'\n[[mocks]]\ncall = 'test:link/counter#next'\ndelay = '1m'";
    both_ways(&["next", "time"], delayed, &["1", "70"]);
    let trapped = scripted(true, &["next"], "", "[[mocks]]\ncall = 'test:link/counter#next'\ntrap = 'out of numbers'");
    trapped.assert_code(1).assert_stderr("the mock of `test:link/counter#next` traps: out of numbers");
}

#[test]
fn constructors_and_methods_are_mocked_and_a_mocks_handle_never_reaches_the_provider() {
    let script = r##"
        [[mocks]]
        call = "test:link/things#thing.new"
        args = '("fake")'
        returns = '"thing"'
        [[mocks]]
        call = "test:link/things#thing.name"
        args = '("thing#3")'
        returns = '"third"'
    "##;
    both_ways(&["new=real", "new=fake", "new=real", "live"], script, &[r#""real""#, r#""""#, r#""third""#, "0 live"]);
}

#[test]
fn a_host_service_is_mocked_and_the_rest_of_it_passes_through() {
    let script = r#"
        start-time = "1970-01-01T00:00:10Z"
        [[mocks]]
        call = "wasi:clocks/wall-clock#now"
        returns = "{seconds: 5, nanoseconds: 0}"
        times = 1
        [[mocks]]
        call = "wasi:filesystem/types#descriptor.open-at"
        returns = "err(io)"
        times = 1
        [[expect]]
        call = "wasi:filesystem/types#descriptor.open-at"
        times = 2
    "#;
    let output = scripted(false, &["time", "time", "file=/motd", "file=/motd"], FILES, script);
    output.assert_success().assert_lines("user", &["5", "10", "Err(Uncategorized)", r#"Ok("hello")"#]);
}

#[test]
fn a_spy_counts_calls_and_changes_nothing() {
    let script = r#"
        [[expect]]
        call = "test:link/things#thing.new"
        times = 3
        [[expect]]
        call = "test:link/things#thing.merge"
        args = '("thing#1", "thing#2")'
        instance = "user"
        [[expect]]
        call = "test:link/counter#crash"
        at-most = 0
    "#;
    let rest = [
        "the shelf sees vase",
        r#"Some("vase") of 0"#,
        "values came back whole",
        "written by the provider",
        r#"Some("/old/new")"#,
    ];
    both_ways(&["things", "shelf", "values", "pipes"], script, &[&THINGS[..], &rest].concat());
}

#[test]
fn a_mock_makes_a_handle_of_another_provider_that_no_real_function_gave() {
    let script = r##"
        [[mocks]]
        call = "test:link/shelf#take"
        returns = 'some("thing#7")'
        [[mocks]]
        call = "test:link/things#thing.name"
        args = '("thing#7")'
        returns = '"seventh"'
    "##;
    both_ways(&["shelf"], script, &["the shelf sees vase", r#"Some("seventh") of 1"#]);
}

#[test]
fn a_trace_passes_bulk_data_and_ends_with_the_call_that_trapped() {
    let (output, calls) = traced(&system(false, &["bulk", "bulk", "crash"], &profile("")), "test:link");
    output.assert_code(1).assert_lines("user", &["16777216 bytes came back reversed"; 2]);
    assert!(calls.len() == 3 && calls[2].starts_with("crash() traps: wasm trap"), "{calls:?}");
}

#[test]
fn a_new_mock_or_double_compiles_only_the_composition() {
    let compiled = |sandbox: &Sandbox| std::fs::read_dir(sandbox.path("cache/compiled")).unwrap().count();
    let sandbox = system(false, &["next"], "");
    let manifest = sandbox.read("envhost.toml");
    let run = |script: &str, line| {
        sandbox.write("envhost.toml", format!("{manifest}\n{}", profile(script)));
        let run = sandbox.command(&["run", "--simulate", "--profile", "p"]);
        run.env("ENVHOST_CACHE_DIR", sandbox.path("cache")).output().assert_success().assert_lines("user", &[line]);
        compiled(&sandbox)
    };
    let plain = run("", "1");
    assert_eq!(run("mocks = [{ call = 'test:link/counter#next', returns = '7' }]", "7"), plain + 1);
    assert_eq!(run("mocks = [{ call = 'test:link/counter#next', returns = '8', times = 1 }]", "8"), plain + 1);
    assert_eq!(run("services.'test:link/counter' = 'null'", "0"), plain + 2);
}

#[test]
fn a_failed_expectation_shows_the_nearest_calls() {
    let expect = |keys: &str| {
        scripted(
            true,
            &["read=alice", "read=bob", "read=bob"],
            &user("other", &[]),
            &format!("[[expect]]\ncall = 'test:link/counter#read'\n{keys}"),
        )
    };
    let output = expect(r#"args = '("alicia")'"#);
    output.assert_code(1).assert_stderr(r#"expected at least 1 call to `test:link/counter#read("alicia")`, but saw 0"#);
    output.assert_stderr("the nearest calls:\n    user: read(\"alice\")\n    user: read(\"bob\")  (2 times)");
    expect("times = 2").assert_code(1).assert_stderr("expected 2 calls to `test:link/counter#read`, but saw 3");
    expect("at-most = 1").assert_code(1).assert_stderr("expected at most 1 call");
    expect("at-least = 4").assert_code(1).assert_stderr("expected at least 4 calls");
    expect("instance = 'other'").assert_code(1).assert_stderr("from `other`, but saw 0");
}
