//! The files that a test run leaves: JUnit XML and traces.

use super::{ONE_OF_EACH, after, assert_summary, suite};

#[test]
fn junit_has_a_case_for_each_test_and_guest_text_stays_text() {
    let tests = r#"
        [tests."a<b"]
        [tests.fails]
        instances.app.args = ["out=]]></system-out><testcase name=\"&x;\"/> \u0001\u001b[31m\uFFFF é", "exit=1"]
    "#;
    let sandbox = suite(tests);
    assert_summary(&sandbox.envhost(&["test", "--junit", "reports/junit.xml"]), 1, 1);
    let xml = sandbox.read("reports/junit.xml");
    assert!(xml.contains(r#"tests="2""#) && xml.contains(r#"failures="1""#) && xml.contains("a&lt;b"), "{xml}");
    assert_eq!((xml.matches("<testcase").count(), xml.matches("</system-out>").count()), (2, 1), "{xml}");
    assert!(xml.contains("app | ]]&gt;&lt;/system-out&gt;") && xml.contains("&amp;x;") && xml.contains('é'), "{xml}");
    assert!(xml.contains(r#"<failure message="`app` exited with code 1""#) && xml.contains("replay:"), "{xml}");
    assert!(!xml.contains(['\x01', '\x1b', '\u{ffff}']), "{xml}");
}

#[test]
fn a_file_that_cannot_be_written_is_refused_before_any_test_runs() {
    let sandbox = suite(ONE_OF_EACH).folder("taken");
    for flag in ["--junit", "--trace"] {
        let output = sandbox.envhost(&["test", flag, "taken"]);
        assert_eq!(output.assert_code(2).assert_stderr("cannot write").assert_stderr("`taken`").stdout, "");
    }
}

#[test]
fn junit_does_not_overwrite_the_manifest() {
    let sandbox = suite(ONE_OF_EACH);
    sandbox.envhost(&["test", "--junit", "envhost.toml"]).assert_code(2).assert_stderr("would overwrite");
    assert!(sandbox.read("envhost.toml").contains("[tests.passes]"));
}

#[test]
fn a_failed_test_leaves_its_trace_and_shows_the_events_before_the_failure() {
    for simulate in [true, false] {
        let tests = format!(
            r#"
            args = ["out=last words\n", "exit=3"]
            [instances.survivor]
            component = "basics-std.p1.wasm"
            args = ["sleep=0.5", "out=afterwards\n"]
            [tests.fails]
            simulate = {simulate}
            [tests.passes]
            simulate = {simulate}
            instances.app.args = []
            "#
        );
        let sandbox = suite(&tests).folder("tmp");
        let output = sandbox.command(&["test"]).env("TMPDIR", sandbox.path("tmp")).output();
        assert_summary(output.assert_stdout("s app stdout: last words\n"), 1, 1);
        output.assert_stdout("s app exited with code 3\n  view:");
        let [_, _, path, ..] = after(&output, "view:")[0].split(' ').collect::<Vec<_>>()[..] else {
            panic!("{output}")
        };
        let trace = std::fs::read_to_string(path).unwrap();
        assert!(trace.contains("last words") && trace.contains("afterwards"), "{trace}");
        assert_eq!(trace.contains(r#""function":"now""#), simulate, "{trace}");
        assert_eq!(sandbox.path("tmp").read_dir().unwrap().count(), 1, "the test that passed leaves nothing");
    }
}

#[test]
fn a_failure_is_still_reported_when_its_trace_cannot_be_written() {
    let sandbox = suite(ONE_OF_EACH);
    let output = sandbox.command(&["test"]).env("TMPDIR", sandbox.path("absent")).output();
    assert_summary(output.assert_stdout("cannot write a trace").assert_stdout("replay:"), 1, 1);
}

#[test]
fn the_trace_that_is_asked_for_is_of_the_first_failure_or_else_of_the_first_run() {
    let sandbox = suite(&format!("{ONE_OF_EACH}[tests.real]\nsimulate = false\ninstances.app.args = [\"wall\"]"));
    sandbox.envhost(&["test", "--trace", "run.jsonl"]).assert_code(1).assert_stdout("envhost view run.jsonl");
    assert!(sandbox.read("run.jsonl").contains("from the bad one"));
    sandbox.envhost(&["test", "--trace", "run.jsonl", "--filter", "passes", "--seeds", "3"]).assert_success();
    assert!(
        sandbox.read("run.jsonl").contains("from the good one") && sandbox.read("run.jsonl").contains(r#""seed":0"#)
    );
    sandbox.envhost(&["test", "--trace", "run.jsonl", "--filter", "real"]).assert_success();
    assert!(sandbox.read("run.jsonl").contains(r#""function":"now""#));
}
