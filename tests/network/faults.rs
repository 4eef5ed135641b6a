//! What a `std::net` guest sees of partitions and crashes.

use super::{daemon, peer, system_of};
use crate::support::Output;

/// Runs `client` against a server, in a test with `keys`.
fn simulate(client: &[&str], keys: &str) -> Output {
    system_of(&[&daemon("server", &["serve 0.0.0.0:7000 server"]), &peer("client", client), "[tests.fault]\n", keys])
        .envhost(&["test", "--show-output"])
}

#[test]
fn a_short_partition_is_a_delay() {
    let output = simulate(
        &["sleep 10", "time ask server:7000 hi"],
        r#"faults = [{ for = "5s", partition = [["client"], ["server"]] }]"#,
    );
    let waited: u32 = output.assert_success().lines("client")[1].strip_suffix(" ms").unwrap().parse().unwrap();
    assert!((4990..=6000).contains(&waited), "{output}");
}

#[test]
fn a_partition_longer_than_the_timeout_fails_a_connection_attempt() {
    let keys = r#"
        network.tcp-timeout = "3s"
        faults = [{ partition = [["client"], ["server"]] }]
    "#;
    simulate(&["sleep 10", "ask server:7000 hi"], keys)
        .assert_success()
        .assert_lines("client", &["slept", "error: TimedOut"]);
}

#[test]
fn a_crash_breaks_connections_and_the_restarted_server_gets_its_port_back() {
    let steps = ["wait-on server:7000", "ask server:7000 down", "await server:7000 up"];
    let output = simulate(&steps, r#"faults = [{ at = "1s", for = "2s", crash = "server" }]"#);
    let lines = output.assert_success().lines("client");
    assert!(lines[0].starts_with("error: "), "{output}");
    assert_eq!(lines[1..], ["error: ConnectionRefused", "server heard 10.0.0.2: up"]);
}

#[test]
fn a_deadlock_report_names_the_peer() {
    let output = simulate(&["wait-on server:7000"], "");
    let report = format!("{}{}", output.assert_code(1).stdout, output.stderr);
    assert!(report.contains("data from server:7000") && report.contains("data from client:32768"), "{output}");
}
