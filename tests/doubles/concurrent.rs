//! Doubles and traces of a component's async functions, streams and futures.

use super::{profile, simulate, traced};
use crate::support::Sandbox;

/// Only `jobs` can be shared, since `flows` has streams.
fn system(shared: bool, steps: &[&str], script: &str) -> Sandbox {
    Sandbox::new().guest("link-flows").guest("link-flow-user").manifest(format!(
        r#"
        services."test:link/flows" = "link-flows.wasm"
        services."test:link/jobs" = {{ use = "link-flows.wasm", shared = {shared} }}
        instances.user = {{ component = "link-flow-user.wasm", args = {steps:?} }}
        {}
        "#,
        profile(script)
    ))
}

const FLOWS: [&str; 6] = ["words", "sum", "bytes", "signal", "pages", "pass"];

#[test]
fn streams_and_futures_pass_untouched_under_spies_and_a_trace() {
    let script = r#"expect = [
        { call = "test:link/flows#words", args = '"one two three"', times = 1 },
        { call = "test:link/flows#sum", args = '("stream")', times = 1 },
        { call = "test:link/flows#page.number", times = 2 },
    ]"#;
    let words = r#"Some("one") ["two", "three"] Ok(3)"#;
    let lines = [words, "6, with [] unread", "real bytes", "signal ()", "pages [4, 5]", "passed 7"];
    let sandbox = system(false, &FLOWS, script);
    sandbox.envhost(&["run"]).assert_success().assert_lines("user", &lines);
    sandbox.envhost(&["run", "--profile", "p"]).assert_success().assert_lines("user", &lines);
    let (output, mut calls) = traced(&sandbox, "test:link");
    output.assert_success().assert_lines("user", &lines);
    calls.retain(|call| !call.starts_with("pump"));
    let expected = [
        r#"words("one two three") -> ("stream", "future")"#,
        r#"sum("stream") -> 6"#,
        r#"bytes() -> "stream""#,
        r#"signal() -> "future""#,
        r#"pages() -> "stream""#,
        r#"page.number("page") -> 4"#,
        r#"page.number("page") -> 5"#,
        r#"pass("future") -> "future""#,
    ];
    assert_eq!(calls, expected);
}

#[test]
fn null_gives_an_ended_stream_and_a_ready_future_and_drops_those_that_it_gets() {
    let lines = ["None [] Ok(0)", "0, with [1, 2, 3] unread", "signal ()", "pages []", "passed 0"];
    let sandbox = system(false, &FLOWS, "services.'test:link/flows' = 'null'");
    simulate(&sandbox).assert_success().assert_lines("user", &lines);
    sandbox.envhost(&["run", "--profile", "p"]).assert_success().assert_lines("user", &lines);
}

#[test]
fn a_mock_gives_the_items_of_a_stream_and_the_value_of_a_future_and_later_calls_reach_the_provider() {
    let script = r#"mocks = [
        { call = "test:link/flows#words", returns = '(["a", "", "ç"], err("lost count"))', times = 1 },
        { call = "test:link/flows#sum", returns = "40", times = 1 },
        { call = "test:link/flows#bytes", returns = '"mocked bytes\n"', times = 1 },
        { call = "test:link/flows#signal", returns = "unit" },
        { call = "test:link/flows#pass", returns = "9", times = 1 },
    ]"#;
    let steps = ["words", "words", "sum", "sum", "bytes", "bytes", "signal", "pass", "pass"];
    let lines = [
        r#"Some("a") ["", "ç"] Err("lost count")"#,
        r#"Some("one") ["two", "three"] Ok(3)"#,
        "40, with [1, 2, 3] unread",
        "6, with [] unread",
        "mocked bytes",
        "real bytes",
        "signal ()",
        "passed 9",
        "passed 7",
    ];
    simulate(&system(false, &steps, script)).assert_success().assert_lines("user", &lines);
}

#[test]
fn a_stream_of_handles_is_made_only_where_the_host_stands_for_their_provider() {
    let mock = r#"mocks = [{ call = "test:link/flows#pages", returns = '["page", "page"]' }]"#;
    let null = format!("services.'test:link/flows' = 'null'\n{mock}");
    simulate(&system(false, &["pages"], &null)).assert_success().assert_lines("user", &["pages [0, 0]"]);
    let output = simulate(&system(false, &["pages"], mock));
    output.assert_code(1).assert_stderr("a double cannot make the result of `test:link/flows#pages`");
}

#[test]
fn only_narrows_a_provider_that_has_streams() {
    let output = simulate(&system(false, &["sum", "words"], "services.'test:link/flows'.only = ['sum']"));
    output.assert_code(1).assert_lines("user", &["6, with [] unread"]);
    output.assert_stderr("the call to `test:link/flows#words` is denied");
}

#[test]
fn calls_overlap_and_a_delay_holds_up_only_its_own() {
    let (output, calls) = traced(&system(false, &["overlap", "time", "live"], ""), "test:link");
    output.assert_success().assert_lines("user", &["quick", "middling", "slow", "300 ms", "0 live"]);
    let ends = [r#"("job#2", 100) -> "quick""#, r#"("job#3", 200) -> "middling""#, r#"("job#1", 300) -> "slow""#];
    assert_eq!(calls[3..6], ends.map(|end| format!("job.work{end}")));

    let script = r#"mocks = [
        { call = "test:link/jobs#job.work", args = "100", delay = "1s" },
        { call = "test:link/jobs#job.work", args = "200", delay = "500ms", returns = '"mocked"' },
    ]"#;
    for shared in [false, true] {
        let output = simulate(&system(shared, &["overlap", "time", "live"], script));
        output.assert_success().assert_lines("user", &["slow", "mocked", "quick", "1100 ms", "0 live"]);
    }
}

#[test]
fn async_functions_of_either_kind_of_component_take_real_and_inert_handles() {
    let script = r##"
        mocks = [{ call = "test:link/jobs#hold", args = '(["job#1", "job#2"], 10)', returns = '["job#9"]' }]
        expect = [{ call = "test:link/jobs#hold", times = 2 }, { call = "test:link/jobs#job.work", args = '("job#9", 0)' }]
    "##;
    for shared in [false, true] {
        let output = simulate(&system(shared, &["hold", "live", "hold", "live"], script));
        output.assert_success().assert_lines("user", &[r#"held """#, "0 live", r#"held "b""#, r#"held "a""#, "0 live"]);
    }
}

#[test]
fn many_overlapping_calls_keep_their_own_values_and_leak_nothing() {
    let script = r#"
        instances.user.limits.handles = 800
        mocks = [{ call = "test:link/jobs#job.work", args = "3", delay = "2ms" }]
        expect = [{ call = "test:link/jobs#hold", times = 1000 }]
    "#;
    let sandbox = system(false, &["crowd", "live"], script);
    simulate(&sandbox).assert_success().assert_lines("user", &["0 live"]);
    sandbox.envhost(&["run", "--profile", "p"]).assert_success().assert_lines("user", &["0 live"]);
}

#[test]
fn a_cancellation_reaches_the_provider_or_ends_a_delay_and_the_arguments_are_dropped() {
    let delays = r#"mocks = [
        { call = "test:link/jobs#job.work", delay = "1h", times = 1 },
        { call = "test:link/jobs#hold", delay = "1h", returns = "[]", times = 1 },
    ]"#;
    for script in ["", delays] {
        let steps = ["cancel-work", "cancel-hold", "live", "time", "hold"];
        let (output, calls) = traced(&system(false, &steps, script), "test:link");
        output
            .assert_success()
            .assert_lines("user", &["None", "None", "0 live", "100 ms", r#"held "b""#, r#"held "a""#]);
        assert_eq!(
            [&calls[1], &calls[3]],
            [r#"job.work("job#1", 1000) cancelled"#, r#"hold(["job#2"], 1000) cancelled"#]
        );
    }
}

#[test]
fn a_cancelled_call_to_a_shared_component_is_traced_and_leaves_it_running() {
    let (output, calls) = traced(&system(true, &["cancel-hold", "time", "hold", "live"], ""), "test:link");
    output.assert_success().assert_lines("user", &["None", "50 ms", r#"held "b""#, r#"held "a""#, "0 live"]);
    assert_eq!(calls[1], r#"hold(["job#1"], 1000) cancelled"#);
}

#[test]
fn a_trap_in_an_async_call_or_in_its_mock_is_traced() {
    let mock = "mocks = [{ call = 'test:link/jobs#job.work', delay = '1s', trap = 'too late' }]";
    for (script, trap) in [("", "wasm trap"), (mock, "the mock of `test:link/jobs#job.work` traps: too late")] {
        let (output, calls) = traced(&system(false, &["doomed"], script), "test:link");
        output.assert_code(1).assert_stderr(trap);
        assert!(
            calls.len() == 2 && calls[1].starts_with(&format!(r#"job.work("job#1", 0) traps: {trap}"#)),
            "{calls:?}"
        );
    }
}

#[test]
fn neither_a_trace_nor_a_spy_reorders_a_simulation() {
    let run = |script: &str, options: &[&str]| {
        let script = format!("instances.user.replicas = 3\n{script}");
        let sandbox = system(false, &[&["overlap", "cancel-work", "hold"][..], &FLOWS].concat(), &script);
        sandbox.envhost(&[&["run", "--seed", "3", "--profile", "p"], options].concat())
    };
    let plain = run("", &[]);
    plain.assert_success();
    assert_eq!(run("", &["--trace", "run.jsonl"]), plain);
    assert_eq!(run("expect = [{ call = 'test:link/jobs#job.work' }]", &[]), plain);
}
