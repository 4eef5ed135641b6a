//! `restart`, its back-off and its cap.

use super::{caller, rogue, shared_system, system};
use crate::support::Output;

const DELAYS: [&str; 8] = ["25ms", "50ms", "100ms", "200ms", "400ms", "800ms", "1.6s", "3.2s"];

fn delays<'a>(output: &'a Output, name: &str) -> Vec<&'a str> {
    let notice = format!("envhost: `{name}`: restarting in ");
    output.stderr.lines().filter_map(|line| line.strip_prefix(&notice)).collect()
}

fn simulate(parts: &[String]) -> Output {
    system(parts).envhost(&["run", "--simulate"])
}

#[test]
fn a_crash_loop_backs_off_and_is_given_up() {
    for end in ["trap", "exit 3"] {
        let output = simulate(&[rogue("a", &["say up", end], "restart = 'on-failure'")]);
        assert_eq!(delays(&output, "a"), DELAYS);
        output.assert_code(1).assert_lines("a", &["up"; 9]).assert_stderr("`a`: it is in a crash loop");
    }
}

#[test]
fn a_long_life_ends_the_crash_loop() {
    let output = simulate(&[
        rogue("a", &["sleep 10000", "trap"], "restart = 'on-failure'\ndaemon = true"),
        rogue("b", &["sleep 125000"], ""),
    ]);
    assert_eq!(delays(output.assert_success(), "a"), ["25ms"; 12]);
}

#[test]
fn only_always_restarts_after_a_success() {
    let output = simulate(&[
        rogue("always", &["say up"], "restart = 'always'\ndaemon = true"),
        rogue("on-failure", &["say up"], "restart = 'on-failure'"),
        rogue("never", &["say up", "trap"], ""),
        rogue("clock", &["sleep 290"], ""),
    ]);
    output.assert_lines("always", &["up"; 12]).assert_lines("on-failure", &["up"]).assert_lines("never", &["up"]);
}

#[test]
fn a_failure_that_a_restart_covers_does_not_fail_a_real_run() {
    let files = "services.'wasi:filesystem' = { use = 'dir', path = '.' }\nrestart = 'on-failure'";
    let sandbox = system(&[rogue("a", &["open ready", "say found"], files)]);
    let mut run = sandbox.command(&["run"]).spawn();
    run.wait_for("restarting in");
    sandbox.write("ready", "");
    run.finish().assert_success().assert_lines("a", &["found"]);
}

#[test]
fn a_shared_component_has_the_same_back_off_and_cap() {
    let callers: Vec<String> = (0..10)
        .map(|turn| caller(&format!("c{turn}"), &[&format!("sleep {}", turn * 4000), "live", "call trap"], ""))
        .collect();
    let output = shared_system("restart = 'on-failure'", &callers).envhost(&["run", "--simulate"]);
    assert_eq!(delays(&output, "helper"), DELAYS);
    output.assert_stderr("`helper`: it is in a crash loop").assert_lines("c8", &["0 live"]).assert_lines("c9", &[]);
}

#[test]
fn a_back_off_that_is_longer_than_its_deadline_does_not_fail_it_again() {
    let parts = [caller("a", &["call trap"], ""), caller("b", &["sleep 1", "live"], "restart = 'on-failure'")];
    let settings = "restart = 'on-failure'\nlimits.call-timeout = '10ms'";
    let output = shared_system(settings, &parts).envhost(&["run", "--simulate"]);
    assert_eq!(delays(output.assert_lines("b", &["0 live"]), "helper"), ["25ms"]);
}

#[test]
fn a_crash_before_the_start_holds_an_instance_back() {
    let parts = [
        rogue("first", &["sleep 500", "say first"], ""),
        rogue("late", &["say late"], ""),
        "[profiles.p]\nfaults = [{ crash = 'late', for = '1s' }]".to_owned(),
    ];
    for seed in ["0", "1", "2"] {
        let output = system(&parts).envhost(&["run", "--profile", "p", "--seed", seed]);
        assert_eq!(output.assert_success().stdout, "first | first\nlate  | late\n");
    }
}
