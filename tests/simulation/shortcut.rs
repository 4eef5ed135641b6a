//! The socket calls that a simulated command answers by itself return what the host would have.

use super::{system, test};

const BABBLE: &str = r#"
    [instances]
    echo = { component = "net-babble.wasm", replicas = 2, daemon = true }
    babbler = { component = "net-babble.wasm", args = ["echo-1", "echo-2"] }
    [tests.calm]
    timeout = "1h"
    expect = []
    [tests.stormy]
    timeout = "1h"
    network = { latency = "0ms..3ms", loss = 0.01 }
    faults = [
        { at = "20ms", for = "30ms", crash = "echo-1" },
        { at = "300ms", for = "1s", partition = [["babbler"], ["echo-2"]] },
        { at = "2s", for = "100ms", pause = "babbler" },
    ]
    expect = []
    [tests.cramped]
    timeout = "1h"
    instances.babbler.limits.socket-buffers = "60KiB"
    expect = []
"#;

/// A spy on `wasi:io` sends every call to the host.
#[test]
fn random_calls_on_sockets_give_the_same_run_with_and_without_it() {
    let args = ["test", "--show-output", "--seeds", "6"];
    let quick = system(BABBLE).envhost(&args);
    quick.assert_success();
    for outcome in ["blocked", "closed", "empty", "failed", "flushed", "full", "read", "shut", "wrote"] {
        quick.assert_stdout(&format!("\"{outcome}\""));
    }
    let spied = BABBLE.replace("expect = []", r#"expect = [{ call = "wasi:io/streams#output-stream.write" }]"#);
    assert_eq!(quick, system(&spied).envhost(&args));
}

#[test]
fn a_deadlock_names_the_connection_that_a_guest_had_long_been_using() {
    let manifest = r#"
        [instances]
        pong = { component = "bench-pong.wasm" }
        ping = { component = "bench-ping.wasm", args = ["pong", "1000"] }
        [tests.it]
        faults = [{ at = "100ms", pause = "pong" }]
    "#;
    test(manifest).assert_code(1).assert_stdout("data from pong:7000");
}
