//! The ways that a run is ended from outside.

use std::io::Read;
use std::process::ChildStdout;
use std::time::Duration;

use rustix::process::{Pid, kill_process};

use super::{Raw, caller, cores, rogue, shared_system, system};
use crate::support::{Sandbox, Signal};

#[test]
fn a_signal_stops_consumers_before_their_providers() {
    let parts = [caller("a", &["take", "give", "say ready", "spin"], "")];
    let sandbox = shared_system("vars.ON_DROP = 'say destroyed'", &parts);
    for signal in [Signal::INT, Signal::TERM] {
        let mut run = sandbox.command(&["run"]).spawn();
        run.wait_for("ready");
        run.signal(signal);
        // The helper outlives both the instance and the keeper, so it destroys the token of each.
        let output = run.finish();
        output.assert_success().assert_lines("helper", &["destroyed"; 2]);
        assert_eq!(output.stderr, "");
    }
}

#[test]
fn a_destructor_that_never_returns_does_not_hold_up_the_end() {
    let parts = [caller("a", &["take", "exit 0"], "")];
    for step in ["spin", "sleep 600000"] {
        shared_system(&format!("vars.ON_DROP = '{step}'"), &parts).envhost(&["run"]).assert_success();
    }
}

#[test]
fn a_signal_ends_a_simulation_whose_guest_spins() {
    let sandbox = system(&[rogue("a", &["say ready", "spin"], "")]);
    let mut run = sandbox.command(&["run", "--simulate"]).spawn();
    run.wait_for("ready");
    run.signal(Signal::TERM);
    run.finish().assert_success();
}

/// Starts a flood on every core, and reads only its first byte.
fn flood(options: &str) -> (Raw, ChildStdout, Sandbox) {
    let sandbox = system(&[rogue("a", &["flood"], &format!("replicas = {}", 2 * cores()))]);
    let mut run = Raw::start(&sandbox, "", options);
    let mut stdout = run.0.stdout.take().unwrap();
    stdout.read_exact(&mut [0]).unwrap();
    (run, stdout, sandbox)
}

/// Signals it, once or again and again, and waits for its end.
fn exit_code(mut run: Raw, signal: Option<Signal>, repeats: bool) -> Option<i32> {
    for round in 0..1800 {
        if let Some(status) = run.0.try_wait().unwrap() {
            return status.code();
        }
        // The first rounds let the pipe fill.
        if let Some(signal) = signal.filter(|_| round == 10 || round > 10 && repeats) {
            kill_process(Pid::from_child(&run.0), signal).unwrap();
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    panic!("it did not end");
}

#[test]
fn a_closed_stdout_ends_the_run() {
    for options in ["", "--simulate"] {
        let (run, stdout, _sandbox) = flood(options);
        drop(stdout);
        assert_eq!(exit_code(run, None, false), Some(0));
    }
}

#[test]
fn a_second_ctrl_c_ends_a_host_whose_output_nobody_reads() {
    let (run, _stdout, _sandbox) = flood("");
    assert_eq!(exit_code(run, Some(Signal::INT), true), Some(130));
}

#[test]
fn so_does_one_sigterm() {
    let (run, _stdout, _sandbox) = flood("");
    assert!(matches!(exit_code(run, Some(Signal::TERM), false), Some(0 | 130)));
}
