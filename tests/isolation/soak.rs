//! Nothing builds up. `cargo test --release --test end-to-end soak -- --ignored --nocapture` runs the full sizes.

use super::{caller, shared_system};

/// The guests read the host's own figures from there.
const PROC: &str = "[services.'wasi:filesystem']\nuse = 'dir'\npath = '/proc/self'\nread-only = true\n";
/// Each life of a worker leaves a handle of the shared component, a real file and a virtual port open.
const LEAKS: [&str; 3] = ["take", "open /status", "listen 0.0.0.0:7000"];

/// Compares the host after a fifth of the workers' `lives` and after all of them. `workers` of them run at once.
fn soak(lives: u32, workers: u32, manifest: String, options: &[&str]) {
    const NOISE_KIB: u32 = 2048;
    let observer = caller("observer", &[&format!("measure {}", lives / 5), &format!("measure {lives}")], "");
    let output = shared_system("", &[PROC.to_owned(), observer, manifest]).envhost(&[&["run"], options].concat());
    let errors: Vec<&str> = output.stderr.lines().filter(|line| line.starts_with("error")).take(10).collect();
    assert!(output.code == Some(0) && errors.is_empty(), "{:?} {errors:?}", output.code);

    let figures = |line: &str| line.split(' ').map(|figure| figure.parse().unwrap()).collect::<Vec<u32>>();
    let [before, after] = [0, 1].map(|index| figures(output.lines("observer")[index]));
    println!("{lives} lives: handles, KiB and descriptors went from {before:?} to {after:?}");
    assert!(after[0] <= 2 * workers && after[1] <= before[1] + NOISE_KIB && after[2] <= before[2] + workers);
}

fn starts(count: u32, workers: u32) {
    let more = format!("daemon = true\nrestart = 'always'\nreplicas = {workers}");
    soak(count, workers, caller("worker", &LEAKS, &more), &[]);
}

/// The worker is always inside a call, so that is where each crash finds it.
fn kills(count: u32) {
    // It opens no port: in a real run a crash takes the network a moment before it stops the guest, whose `listen` could fail.
    let worker = caller("worker", &[&LEAKS[..2], &["keep-calling sleep 10"]].concat(), "daemon = true");
    // On a busy machine several crashes may hit one life, so there are plenty to spare.
    let faults = (1..count + 4000).map(|nth| format!("{{ crash = 'worker', at = '{}ms', for = '1ms' }},", nth * 30));
    soak(count, 1, format!("{worker}[profiles.p]\nfaults = [{}]", String::from_iter(faults)), &["--profile", "p"]);
}

#[test]
fn a_thousand_starts_leave_nothing() {
    starts(1000, 10);
}

#[test]
fn a_hundred_callers_killed_in_mid_call_leave_nothing() {
    kills(100);
}

#[test]
#[ignore = "takes minutes without --release"]
fn a_hundred_thousand_starts_leave_nothing() {
    starts(100_000, 50);
}

#[test]
#[ignore = "takes half a minute"]
fn a_thousand_callers_killed_in_mid_call_leave_nothing() {
    kills(1000);
}
