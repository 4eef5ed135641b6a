//! Sockets, on the virtual network and on loopback.

mod equivalence;
mod faults;
mod system;

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use crate::support::{Sandbox, Signal, connect};

/// An instance of net-peer, which does `steps`. More keys may follow.
fn peer(name: &str, steps: &[&str]) -> String {
    format!("[instances.{name}]\ncomponent = \"net-peer.wasm\"\nargs = {steps:?}\n")
}

fn daemon(name: &str, steps: &[&str]) -> String {
    peer(name, steps) + "daemon = true\n"
}

fn system_of(parts: &[&str]) -> Sandbox {
    Sandbox::new().guest("net-peer").manifest(parts.concat())
}

const BOTH_MODES: [&[&str]; 2] = [&["run"], &["run", "--simulate"]];

#[test]
fn two_hosts_listen_on_one_port_and_are_found_by_name() {
    let steps = ["await one:7000 a", "await TWO:7000 b", "ask login.example.com:7000 c", "ask localhost:7000 d"];
    let sandbox = system_of(&[
        "network.hosts = { \"login.example.com\" = \"two\" }\n",
        &daemon("one", &["serve 0.0.0.0:7000 one"]),
        &daemon("two", &["serve 0.0.0.0:7000 two"]),
        &peer("client", &steps),
    ]);
    let expected =
        ["one heard 10.0.0.3: a", "two heard 10.0.0.3: b", "two heard 10.0.0.3: c", "error: ConnectionRefused"];
    for mode in BOTH_MODES {
        sandbox.envhost(mode).assert_success().assert_lines("client", &expected);
    }
}

#[test]
fn names_resolve_to_both_families_and_a_group_to_all_its_replicas() {
    let steps = ["lookup zone-2", "lookup zone", "lookup localhost", "lookup elsewhere", "await zone-1:7000 hi"];
    system_of(&[&daemon("zone", &["serve [::]:7000 zone"]), "replicas = 2\n", &peer("client", &steps)])
        .envhost(&["run"])
        .assert_success()
        .assert_lines(
            "client",
            &[
                "10.0.0.2 fd00::2",
                "10.0.0.1 10.0.0.2 fd00::1 fd00::2",
                "127.0.0.1 ::1",
                "error: no addresses",
                "zone heard fd00::3: hi",
            ],
        );
}

#[test]
fn a_server_on_its_own_loopback_is_out_of_others_reach() {
    system_of(&[&daemon("shy", &["serve 127.0.0.1:7000 shy"]), &peer("client", &["sleep 10", "ask shy:7000 hi"])])
        .envhost(&["run", "--simulate"])
        .assert_success()
        .assert_lines("shy", &["listening"])
        .assert_lines("client", &["slept", "error: ConnectionRefused"]);
}

#[test]
fn latency_delays_each_packet() {
    let steps = ["time ask server:7000 hi", "time ask-udp udp:53 hi", "ask-udp udp:53 hi"];
    system_of(&[
        "network.latency = \"50ms\"\n",
        &daemon("server", &["serve 0.0.0.0:7000 server"]),
        &daemon("udp", &["serve-udp 0.0.0.0:53"]),
        &peer("client", &steps),
    ])
    .envhost(&["run", "--simulate"])
    .assert_success()
    .assert_lines("client", &["200 ms", "100 ms", "HI"]);
}

#[test]
fn a_real_run_delivers_over_a_slow_and_lossy_network() {
    system_of(&[
        "network = { latency = \"1ms..5ms\", loss = 0.2 }\n",
        &daemon("server", &["serve 0.0.0.0:7000 server"]),
        &peer("client", &["await server:7000 a", "ask server:7000 b"]),
    ])
    .envhost(&["run"])
    .assert_success()
    .assert_lines("client", &["server heard 10.0.0.2: a", "server heard 10.0.0.2: b"]);
}

#[test]
fn the_null_provider_has_no_network() {
    system_of(&[&peer("client", &["listen 127.0.0.1:0", "lookup client"]), "services.\"wasi:sockets\" = \"null\"\n"])
        .envhost(&["run"])
        .assert_success()
        .assert_lines("client", &["error: PermissionDenied", "error: no addresses"]);
}

#[test]
fn an_instance_holds_no_more_sockets_than_its_limit() {
    system_of(&[&peer("hog", &["hoard", "hoard"]), "limits.sockets = 25\n"])
        .envhost(&["run"])
        .assert_success()
        .assert_lines("hog", &["held 25", "held 25"]);
}

#[test]
fn a_writer_fails_at_its_limit_of_buffers() {
    let output = system_of(&[
        &daemon("server", &["serve 0.0.0.0:7000 server"]),
        &peer("client", &["flood server:7000"]),
        "limits.socket-buffers = \"16KiB\"\n",
    ])
    .envhost(&["run", "--simulate"]);
    assert!(output.lines("client")[0].starts_with("error: "), "{output}");
}

fn ask(mut stream: TcpStream, text: &str) -> String {
    stream.write_all(text.as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

#[test]
fn a_real_client_that_comes_before_the_guest_listens_is_served() {
    let sandbox = system_of(&[
        "network.expose = { \"server:7000\" = \"127.0.0.1:0\" }\n",
        &daemon("server", &["sleep 500", "serve 0.0.0.0:7000 server"]),
    ]);
    let mut run = sandbox.command(&["run"]).spawn();
    let port = run.wait_for("server:7000 is exposed at 127.0.0.1:").rsplit(':').next().unwrap().parse().unwrap();
    assert_eq!(ask(connect(port), "early"), "server heard 10.255.255.254: early");
    let large = "x".repeat(8 << 20);
    assert!(ask(connect(port), &large).strip_suffix(&large).is_some());
    run.signal(Signal::INT);
    run.finish();
}

#[test]
fn an_exposed_address_that_is_taken_stops_the_run_but_not_a_simulation() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    let sandbox =
        system_of(&[&format!("network.expose = {{ \"app:80\" = \"{address}\" }}\n"), &peer("app", &["sleep 0"])]);
    let output = sandbox.envhost(&["run"]);
    assert_ne!(output.code, Some(0));
    output.assert_stderr(&format!("cannot expose app:80 at {address}")).assert_lines("app", &[]);
    sandbox.envhost(&["run", "--simulate"]).assert_success().assert_lines("app", &["slept"]);
}
