//! System, virtual and null clocks, in real runs and in simulations.

use std::time::UNIX_EPOCH;

use super::{VERSIONS, assert_every_version_prints, every_version, instance, run, sandbox, simulate};
use crate::support::Output;

const VIRTUAL: &str = r#"services."wasi:clocks" = "virtual""#;
/// 2024-02-29T00:00:00Z.
const LEAP_DAY: i64 = 1_709_164_800;
const DAY: i64 = 86_400;

/// The wall times that `name` printed, in units of `seconds`, so that a slow machine does not change them.
fn times(output: &Output, name: &str, seconds: i64) -> Vec<i64> {
    let lines = output.assert_success().lines(name);
    lines.iter().map(|line| line.parse::<i64>().unwrap().div_euclid(seconds)).collect()
}

#[test]
fn the_system_clock_tells_the_hosts_time() {
    let now = || UNIX_EPOCH.elapsed().unwrap().as_secs() as i64;
    let (before, output, after) = (now(), run(&every_version(&["sleep=0.02", "spin=0.01", "wall"], "")), now());
    for (name, _) in VERSIONS {
        assert!((before..=after).contains(&times(&output, name, 1)[0]), "{output}");
    }
}

#[test]
fn in_a_real_run_a_virtual_or_null_clock_starts_at_the_epoch_and_jumps_over_a_sleep() {
    for provider in ["virtual", "null"] {
        let keys = format!(r#"services."wasi:clocks" = "{provider}""#);
        let sleeper = |(name, file)| instance(name, file, &["wall", "sleep=86400", "spin=0.01", "wall"], &keys);
        let output = run(&(sleeper(VERSIONS[0]) + &sleeper(VERSIONS[1])));
        assert_eq!([times(&output, "p1", 3600), times(&output, "p2", 3600)], [[0, 24]; 2]);
    }
}

#[test]
fn a_jump_goes_only_as_far_as_the_earliest_timer() {
    let manifest = instance("a", "basics-wasi.wasm", &["race"], VIRTUAL);
    run(&manifest).assert_lines("a", &["[2] after 1 hours"]);
    let output = simulate(&(manifest + &instance("b", "basics-async.wasm", &["race"], "")), 0);
    output.assert_lines("a", &["[2] after 1 hours"]).assert_lines("b", &["after 1 hours"]);
}

#[test]
fn skew_moves_the_wall_clock_and_only_wasi_0_3_can_tell_a_time_before_the_epoch() {
    let skewed = |by| {
        run(&every_version(&["wall"], &format!(r#"services."wasi:clocks" = {{ use = "virtual", skew = "{by}" }}"#)))
    };
    let (ahead, behind) = (skewed("2days"), skewed("-2days"));
    assert_eq!(VERSIONS.map(|(name, _)| times(&ahead, name, DAY)), [[2]; 3]);
    assert_eq!(VERSIONS.map(|(name, _)| times(&behind, name, DAY)), [[0], [0], [-2]]);
}

#[test]
fn in_a_simulation_a_year_of_sleep_passes_at_once_and_a_guest_that_spins_sees_time_move() {
    let null = r#"services."wasi:clocks" = "null""#;
    let output = simulate(&every_version(&["wall", "sleep=31536000", "wall", "spin=0.005"], null), 1);
    assert_every_version_prints(&output, &["0", "31536000"]);
}

#[test]
fn a_wait_for_a_time_that_has_passed_is_over_at_once() {
    let manifest = instance("a", "basics-async.wasm", &["overdue", "spin=0.001", "sleep=1", "overdue"], "");
    run(&manifest).assert_lines("a", &["over at once"; 2]);
    simulate(&manifest, 0).assert_lines("a", &["over at once"; 2]);
}

#[test]
fn a_wait_for_the_end_of_time_is_reported_as_a_deadlock() {
    simulate(&instance("a", "basics-async.wasm", &["sleep=18446744074"], ""), 0)
        .assert_code(1)
        .assert_stderr("`a` waits for a timer that is never due");
}

#[test]
fn start_time_sets_every_kind_of_clock_in_a_real_run_and_in_a_simulation() {
    let providers = ["system", "virtual", "null"];
    let reader = |name| instance(name, "basics-std.wasm", &["wall"], &format!("services.'wasi:clocks' = '{name}'"));
    let sandbox =
        sandbox().manifest(providers.map(reader).concat() + "[profiles.leap]\nstart-time = '2024-02-29T00:00:00Z'");
    for mode in [&[][..], &["--simulate"]] {
        let output = sandbox.envhost(&[&["run", "--profile", "leap"], mode].concat());
        assert_eq!(providers.map(|name| times(&output, name, 3600)), [[LEAP_DAY / 3600]; 3]);
    }
}

#[test]
fn a_skew_fault_moves_one_instances_wall_clock_until_it_heals() {
    let steps = ["wall", "sleep=20", "wall", "sleep=20", "wall"];
    let profile = r#"
        [profiles.skewed]
        start-time = "1970-01-01T00:16:40Z"
        faults = [{ at = "10s", for = "20s", skew = { instance = "a", by = "-5s" } }]
    "#;
    let manifest = ["a", "b"].map(|name| instance(name, "basics-std.wasm", &steps, "")).concat() + profile;
    let output = sandbox().manifest(manifest).envhost(&["run", "--profile", "skewed", "--simulate"]);
    output.assert_lines("a", &["1000", "1015", "1040"]).assert_lines("b", &["1000", "1020", "1040"]);
}
