//! Virtual time, and the reports of runs that cannot end.

use super::test;

#[test]
fn a_day_of_sleep_passes_at_once_and_a_loop_on_the_clock_sees_it_move() {
    let manifest = r#"
        [instances]
        old = { component = "basics-std.p1.wasm", args = ["sleep=86400", "spin=1", "wall"] }
        current = { component = "basics-std.wasm", args = ["sleep=86400", "spin=1", "wall"] }
        [tests.it]
        start-time = "1970-01-01T00:00:00Z"
        timeout = "2d"
        [tests.async]
        run = ["new"]
        start-time = "1970-01-01T00:00:00Z"
        timeout = "2d"
        instances.new = { component = "basics-async.wasm", args = ["sleep=86400", "wall"] }
    "#;
    let output = test(manifest);
    output.assert_success().assert_lines("old", &["86401"]).assert_lines("current", &["86401"]);
    output.assert_lines("new", &["86400"]);
}

#[test]
fn empty_reads_take_time_in_a_loop_and_none_between_waits() {
    let manifest = r#"
        [instances]
        echo = { component = "net-babble.wasm", daemon = true }
        reader = { component = "impatient.wasm" }
        [tests.it]
    "#;
    // A spy on `wasi:io` turns the shortcut off.
    for spy in ["", r#"expect = [{ call = "wasi:io/streams#output-stream.write" }]"#] {
        test(&format!("{manifest}{spy}")).assert_success().assert_lines("reader", &["answered", "slept 1.00000 s"]);
    }
}

#[test]
fn a_guest_that_spins_with_no_calls_is_stopped_and_named() {
    let manifest = r#"
        instances.spinner.component = "spinner.wat"
        instances.bystander = { component = "basics-std.wasm", args = ["sleep=1", "out=done"] }
    "#;
    let spinner = r#"(module (memory (export "memory") 1) (func (export "_start") (loop (br 0))))"#;
    let output = super::system(manifest).file("spinner.wat", spinner).envhost(&["run", "--simulate"]);
    output.assert_code(1).assert_stderr("`spinner` failed: it spins").assert_lines("bystander", &["done"]);
}

#[test]
fn guests_that_keep_each_other_busy_with_no_latency_do_not_hold_the_clock_still() {
    let manifest = r#"
        [instances]
        server = { component = "rally.wasm" }
        client = { component = "rally.wasm", args = ["server:7000"] }
        sleeper = { component = "basics-std.wasm", args = ["sleep=0.0001", "out=awake"] }
        [tests.it]
        network.latency = "0ms"
        timeout = "1ms"
    "#;
    test(manifest).assert_code(1).assert_lines("sleeper", &["awake"]).assert_stdout("timed out after 1ms");
}

#[test]
fn a_deadlock_fails_at_once_and_says_what_each_instance_waits_for() {
    let manifest = r#"
        [instances]
        server = { component = "net-peer.wasm", args = ["serve 0.0.0.0:7000 server"], daemon = true }
        client = { component = "net-peer.wasm", args = ["wait-on server:7000"] }
        modern = { component = "waits-async.wasm" }
        api = { component = "http-handler.wasm" }
        frozen = { component = "basics-std.wasm", args = ["sleep=1"] }
        ended = { component = "basics-std.wasm" }
        [tests.it]
        faults = [{ at = "500ms", pause = "frozen" }]
    "#;
    let report = "error: deadlock: nothing can ever run again, at 1s
  `api` waits for a connection on port 80
  `server` waits for data from client:32768
  `client` waits for data from server:7000
  `modern` waits for a connection on port 7000, or a datagram on port 53
  `frozen` is paused
  the last events:";
    test(manifest).assert_code(1).assert_stdout(report).assert_stdout("frozen begins\n  view:");
}

#[test]
fn a_timeout_says_the_same() {
    let manifest = r#"
        [instances]
        api = { component = "http-handler.wasm" }
        client = { component = "http-fetch.wasm", args = ["GET http://api/slow"] }
        old = { component = "basics-std.p1.wasm", args = ["sleep=10"] }
        modern = { component = "basics-async.wasm", args = ["race"] }
        [tests.it]
        timeout = "3s"
    "#;
    let output = test(manifest);
    output.assert_code(1).assert_stdout("FAIL [   3.000s simulated] it (seed 0): timeout: the run timed out after 3s");
    output.assert_stdout("`client` waits for a reply to").assert_stdout("`api` waits for a timer that is due in 2s");
    output.assert_stdout("`old` waits for a timer that is due in 7s");
    output.assert_stdout("`modern` waits for a timer that is due in 1h 59m 57s, or a timer that is due in 59m 57s");
}
