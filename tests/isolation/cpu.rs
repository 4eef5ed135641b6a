//! Guests that compute for ever.

use super::{caller, cores, rogue, shared_system, system};

#[test]
fn spinners_that_outnumber_the_cores_hold_up_neither_the_others_nor_the_end() {
    system(&[
        rogue("spinner", &["spin"], &format!("daemon = true\nreplicas = {}", 4 * cores())),
        rogue("server", &["accept 0.0.0.0:7000"], ""),
        rogue("client", &["sleep 20", "wait-on server:7000", "say done"], ""),
    ])
    .envhost(&["run"])
    .assert_success()
    .assert_lines("client", &["done"]);
}

#[test]
fn a_shared_component_that_spins_does_not_hold_up_the_end() {
    let parts = [caller("a", &["call spin"], "daemon = true"), rogue("b", &["sleep 100"], "")];
    shared_system("", &parts).envhost(&["run"]).assert_success();
}

#[test]
fn one_enormous_write_does_not_keep_a_core() {
    const LINES: usize = 10_000_000;
    let more = format!("daemon = true\nreplicas = {}", cores());
    let parts = [rogue("f", &[&format!("blank-lines {LINES}")], &more), rogue("b", &["sleep 100", "say done"], "")];
    let output = system(&parts).envhost(&["run"]);
    let written = output.stdout.lines().count();
    assert!(output.code == Some(0) && (2..LINES).contains(&written), "{written} lines\n{}", output.stderr);
}

#[test]
fn a_write_of_many_lines_loses_none() {
    let output = system(&[rogue("a", &["blank-lines 70000", "say done"], "")]).envhost(&["run"]);
    assert_eq!(output.lines("a").iter().position(|line| *line == "done"), Some(70_000));
}

#[test]
fn a_call_that_spins_past_its_deadline_fails_and_the_provider_restarts() {
    let settings = "limits.call-timeout = '1s'\nrestart = 'on-failure'";
    let parts = [
        caller("a", &["listen 0.0.0.0:7000", "call spin"], ""),
        caller("b", &["wait-on a:7000", "call say served"], "restart = 'on-failure'"),
    ];
    let output = shared_system(settings, &parts).envhost(&["run"]);
    let report = "`helper` did not answer within its deadline of 1s; `limits.call-timeout` raises it";
    output.assert_code(1).assert_stderr(&format!("`helper` failed: {report}")).assert_stderr("`a` failed");
    output.assert_lines("helper", &["served"]);
}
