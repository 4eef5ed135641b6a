//! Expectations on output and on exit codes.

use super::{assert_summary, suite};
use crate::support::Output;

fn expect(steps: &[&str], expectation: &str) -> Output {
    suite(&format!("args = {steps:?}\n[tests.it]\nexpect = [{{ {expectation} }}]")).envhost(&["test"])
}

#[test]
fn each_stream_must_contain_its_text() {
    let steps = ["out=one fish\ntwo fish\n", "err=red fish"];
    assert_summary(&expect(&steps, r#"instance = "app", stdout = "fish\ntwo", stderr = "red""#), 1, 0);

    let output = expect(&steps, r#"stdout = "red""#);
    assert_summary(output.assert_stdout(r#"expected `app` to print "red" on stdout"#), 0, 1);
    output.assert_stdout("its last lines there:\n    one fish\n    two fish\n").assert_stdout("envhost.toml:5:");
    assert_summary(expect(&steps, r#"stderr = "two""#).assert_stdout(r#"to print "two" on stderr"#), 0, 1);
}

#[test]
fn an_expected_exit_code_covers_that_failure_and_no_other() {
    assert_summary(&expect(&["exit=1"], "exit = 1"), 1, 0);
    assert_summary(&expect(&["trap"], "exit = 1"), 1, 0);
    assert_summary(expect(&["exit=4"], "exit = 1").assert_stdout("exit with code 1, but it exited with code 4"), 0, 1);
    assert_summary(expect(&[], "exit = 1").assert_stdout("exit with code 1, but it exited with code 0"), 0, 1);
    assert_summary(&expect(&["out=hi", "exit=1"], r#"stdout = "hi""#), 0, 1);
}

#[test]
fn a_group_name_means_every_replica_and_no_name_means_any() {
    let tests = r#"
        replicas = 2
        args = ["out=I am ${replica}"]
        [tests.any]
        expect = [{ stdout = "I am 2" }]
        [tests.every]
        expect = [{ instance = "app", stdout = "I am 2" }]
    "#;
    let output = suite(tests).envhost(&["test"]);
    assert_summary(output.assert_stdout(r#"every (seed 0): expected `app-1` to print "I am 2""#), 1, 1);
}
