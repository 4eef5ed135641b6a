//! What a guest sees of each kind of fault, while it lasts and after it heals.

use std::collections::BTreeSet;

use super::{system, test};

/// How long each of the client's requests takes, in milliseconds: one after a second, and one 10 seconds after that.
fn round_trips(keys: &str) -> [u32; 2] {
    let output = test(&format!(
        r#"
        [instances.server]
        component = "net-peer.wasm"
        args = ["serve 0.0.0.0:7000 server"]
        daemon = true
        [instances.client]
        component = "net-peer.wasm"
        args = ["sleep 1000", "time ask server:7000 hi", "sleep 10000", "time ask server:7000 hi"]
        [tests.it]
        faults = [{{ at = "500ms", for = "3500ms", {keys} }}]
        "#
    ));
    let times = output.assert_success().lines("client").into_iter().filter_map(|line| line.strip_suffix(" ms"));
    Vec::from_iter(times.map(|time| time.parse().unwrap())).try_into().unwrap_or_else(|_| panic!("{output}"))
}

#[test]
fn tcp_turns_each_fault_of_the_network_into_delay() {
    let partition = r#"partition = [["server"], ["client"]]"#;
    let cases = [
        (r#"latency = "100ms""#, 400..=400),
        ("loss = 1.0", 3000..=4100),
        (partition, 3000..=4100),
        (&format!("{partition}, one-way = true"), 3000..=4100),
        (r#"pause = "server""#, 3000..=3002),
    ];
    for (fault, expected) in cases {
        let [during, after] = round_trips(fault);
        assert!(expected.contains(&during) && after == 4, "{fault}: {during} ms, then {after} ms");
    }
}

#[test]
fn a_one_way_partition_lets_datagrams_pass_the_other_way() {
    let manifest = r#"
        instances.listener = { component = "waits-async.wasm" }
        instances.sender = { component = "net-peer.wasm", args = ["sleep 10", "ask-udp listener:53 hi"], daemon = true }
        tests.open.faults = [{ partition = [["listener"], ["sender"]], one-way = true }]
        tests.shut.faults = [{ partition = [["sender"], ["listener"]], one-way = true }]
    "#;
    test(manifest).assert_stdout("PASS [   0.011s simulated] open").assert_stdout("shut (seed 0): deadlock");
}

#[test]
fn a_crash_cancels_timers_and_starts_the_program_again_while_the_clock_goes_on() {
    let manifest = r#"
        instances.app = { component = "basics-std.wasm", args = ["wall", "sleep=10", "wall"] }
        [tests.it]
        start-time = "1970-01-01T00:00:00Z"
        faults = [{ at = "4s", for = "3s", crash = "app" }]
    "#;
    test(manifest).assert_success().assert_lines("app", &["0", "7", "17"]);
}

#[test]
fn a_crash_keeps_what_was_synced_and_the_seed_decides_about_the_rest() {
    let manifest = r#"
        services."wasi:filesystem" = "memory"
        [instances.app]
        component = "file-ops.wasm"
        args = ["cat log", "open 1 log wcf", "pwrite 1 0 safe", "sync 1", "pwrite 1 4 maybe", "sleep 2000"]
        [tests.it]
        faults = [{ at = "1s", for = "1s", crash = "app" }]
    "#;
    let output = system(manifest).envhost(&["test", "--show-output", "--seeds", "60"]);
    let reads = output.assert_success().lines("app").into_iter().filter_map(|line| line.strip_prefix("cat log -> "));
    let survivors: BTreeSet<&str> = reads.skip(1).step_by(2).collect();
    assert!(survivors.iter().all(|text| text.starts_with("safe") && "safemaybe".starts_with(text)), "{survivors:?}");
    assert!(survivors.contains("safe") && survivors.contains("safemaybe") && survivors.len() > 2, "{survivors:?}");
}

#[test]
fn a_full_disk_and_a_skewed_clock_strike_one_instance_until_they_heal() {
    let manifest = r#"
        services."wasi:filesystem" = "memory"
        [instances]
        disk = { component = "file-ops.wasm", args = ["sleep 1000", "mkdir a", "sleep 2000", "mkdir a"], replicas = 2 }
        clock = { component = "basics-std.wasm", args = ["sleep=1", "wall", "sleep=2", "wall"], replicas = 2 }
        [tests.it]
        start-time = "1970-01-01T00:01:40Z"
        faults = [{ for = "2s", disk-full = "disk-1" }, { for = "2s", skew = { instance = "clock-1", by = "-1m" } }]
    "#;
    let output = test(manifest);
    output.assert_success().assert_lines("clock-1", &["41", "103"]).assert_lines("clock-2", &["101", "103"]);
    let made =
        |name| Vec::from_iter(output.lines(name).into_iter().filter_map(|line| line.strip_prefix("mkdir a -> ")));
    assert_eq!([made("disk-1"), made("disk-2")], [["insufficient-space", "ok"], ["ok", "exist"]]);
}

#[test]
fn check_refuses_a_bad_fault_and_points_at_it() {
    let cases = [(r#"crash = "nobody""#, "nobody"), ("loss = 1.5", "0 to 1"), (r#"latency = "9ms..1ms""#, "backwards")];
    for (fault, reason) in cases {
        let manifest = format!("instances.app.component = \"say.wasm\"\n[[tests.it.faults]]\n{fault}");
        system(&manifest).envhost(&["check"]).assert_code(2).assert_stderr(reason).assert_stderr("envhost.toml:3:");
    }
}
