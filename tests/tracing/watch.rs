//! `envhost run --watch`.

use std::io::{Read, Write};

use super::{eventually, tallies};
use crate::support::{Output, Running, Sandbox, Signal, connect, free_port};

const SYSTEM: &str = r#"
[services]
"test:tracing/tally" = { use = "trace-tally.wasm", shared = true, name = "hub" }
"wasi:filesystem" = { use = "memory", shared = true }

[instances.caller]
component = "trace-caller.wasm"
args = ["1", "note", "wait"]

[instances.writer]
component = "debug-steps.wasm"
args = ["append /log", "wait"]
"#;

/// Starts `SYSTEM`, and waits until both instances have spoken.
fn start() -> (Sandbox, Running) {
    let sandbox = tallies(SYSTEM);
    let mut run = sandbox.command(&["run", "--watch"]).spawn();
    run.wait_for(" | ");
    run.wait_for(" | ");
    (sandbox, run)
}

/// Adds a custom section, which changes a component as a rebuild does.
fn rebuild(sandbox: &Sandbox, file: &str) {
    replace(sandbox, file, [&std::fs::read(sandbox.path(file)).unwrap()[..], b"\0\x04\x03new"].concat());
}

/// In one step, so that even a stalled test causes one reload.
fn replace(sandbox: &Sandbox, file: &str, contents: impl AsRef<[u8]>) {
    sandbox.write("next", contents);
    std::fs::rename(sandbox.path("next"), sandbox.path(file)).unwrap();
}

fn edit(sandbox: &Sandbox, old: &str, new: &str) {
    replace(sandbox, "envhost.toml", sandbox.read("envhost.toml").replace(old, new));
}

fn stop(run: Running) -> Output {
    run.signal(Signal::INT);
    let output = run.finish();
    output.assert_success();
    output
}

#[test]
fn a_changed_component_restarts_its_consumers_and_shared_state_outlives_them() {
    let (sandbox, mut run) = start();
    for count in ["count 2", "count 3"] {
        rebuild(&sandbox, "trace-caller.wasm");
        assert_eq!(run.wait_for("restarting"), "envhost: restarting `caller`");
        run.wait_for(count);
    }
    rebuild(&sandbox, "trace-tally.wasm");
    assert_eq!(run.wait_for("restarting"), "envhost: restarting `caller`, `hub`");
    run.wait_for("count 1");
    rebuild(&sandbox, "debug-steps.wasm");
    run.wait_for("size 2");
    stop(run)
        .assert_lines("caller", &["count 1", "count 2", "count 3", "count 1"])
        .assert_lines("writer", &["size 1", "size 2"]);
}

#[test]
fn a_changed_manifest_restarts_starts_and_stops_only_what_it_touches() {
    let (sandbox, mut run) = start();
    edit(&sandbox, "[services]", "# Everything moves down a line.\n[services]");
    run.wait_for("nothing needs to restart");
    edit(&sandbox, r#"["1", "note""#, r#"["10", "note""#);
    run.wait_for("count 11");
    edit(
        &sandbox,
        "[instances.caller]",
        "[instances.early]\ncomponent = 'debug-steps.wasm'\nargs = ['append /log']\n[instances.other]",
    );
    assert_eq!(run.wait_for("stopping"), "envhost: stopping `caller`; starting `early`, `other`");
    run.wait_for("count 21");
    run.wait_for("`early`: it has ended");
    edit(&sandbox, r#""memory", shared"#, r#""memory", at = "/", shared"#);
    run.wait_for("restarting `early`");
    run.wait_for("size 2");
    assert_eq!(stop(run).assert_lines("caller", &["count 1", "count 11"]).lines("early")[0], "size 2");
}

#[test]
fn a_broken_file_gets_a_report_and_the_system_stays_up() {
    let (sandbox, mut run) = start();
    let whole = std::fs::read(sandbox.path("trace-tally.wasm")).unwrap();
    replace(&sandbox, "trace-tally.wasm", &whole[..whole.len() / 2]);
    run.wait_for("`trace-tally.wasm` is truncated");
    run.wait_for("the running system stays up");
    std::fs::remove_file(sandbox.path("trace-tally.wasm")).unwrap();
    run.wait_for("not found");
    replace(&sandbox, "trace-tally.wasm", &whole);
    run.wait_for("nothing needs to restart");
    edit(&sandbox, "[instances.writer]", "[instances.writer");
    run.wait_for("the running system stays up");
    replace(&sandbox, "envhost.toml", SYSTEM.replace("note", "mended"));
    run.wait_for("count 2");
    stop(run).assert_lines("caller", &["count 1", "count 2"]).assert_lines("writer", &["size 1"]);
}

#[test]
fn a_shared_component_that_has_failed_gets_a_new_start() {
    let (sandbox, mut run) = start();
    edit(&sandbox, "note", "trap");
    run.wait_for("`caller`: it has ended");
    edit(&sandbox, "trap", "note");
    run.wait_for("count 1");
    stop(run).assert_lines("writer", &["size 1"]);
}

#[test]
fn a_new_network_restarts_the_whole_run() {
    let (sandbox, mut run) = start();
    edit(&sandbox, "[services]", "network.latency = '1ms'\n[services]");
    run.wait_for("restarting the whole run");
    run.wait_for(" | ");
    run.wait_for(" | ");
    stop(run).assert_lines("caller", &["count 1", "count 1"]).assert_lines("writer", &["size 1", "size 1"]);
}

#[test]
fn a_simulation_waits_for_a_missing_component_and_runs_again_from_its_start() {
    let sandbox = tallies(&SYSTEM.replace("debug-steps", "later"));
    let mut run = sandbox.command(&["run", "--watch", "--simulate"]).spawn();
    run.wait_for("waiting for a change");
    std::fs::rename(sandbox.path("debug-steps.wasm"), sandbox.path("later.wasm")).unwrap();
    run.wait_for("the run ended with code 0");
    rebuild(&sandbox, "later.wasm");
    run.wait_for("the run ended with code 0");
    stop(run).assert_lines("caller", &["count 1", "count 1"]);
}

#[test]
fn a_lone_program_runs_again() {
    let sandbox = tallies("");
    let mut run = sandbox.command(&["run", "--watch", "debug-steps.wasm", "--", "say hello"]).spawn();
    run.wait_for("the run ended");
    rebuild(&sandbox, "debug-steps.wasm");
    run.wait_for("the run ended");
    assert_eq!(stop(run).stdout, "hello\nhello\n");
}

#[test]
fn an_added_instance_has_a_name_on_the_network() {
    let (sandbox, mut run) = start();
    let added = "[instances.asker]\ncomponent = 'debug-steps.wasm'\nargs = ['resolve late', 'resolve nobody']\n\
                 [instances.late]\ncomponent = 'debug-steps.wasm'\nreplicas = 2\n";
    replace(&sandbox, "envhost.toml", format!("{SYSTEM}{added}"));
    run.wait_for("nobody is known");
    stop(run).assert_lines("asker", &["late is known: true", "nobody is known: false"]);
}

#[test]
fn a_restarted_handler_serves_on_the_port_that_was_exposed() {
    let port = free_port();
    let manifest =
        format!("network.expose.'web:80' = '127.0.0.1:{port}'\ninstances.web.component = 'http-handler.wasm'");
    let sandbox = Sandbox::new().guest("http-handler").manifest(manifest);
    let mut run = sandbox.command(&["run", "--watch", "--trace", "run.jsonl"]).spawn();
    // The port is open before the handler listens, and a connection in between is closed.
    let is_served = || {
        let (mut stream, mut answer) = (connect(port), String::new());
        stream.write_all(b"GET /there HTTP/1.0\r\nhost: web\r\n\r\n").ok();
        stream.read_to_string(&mut answer).ok();
        answer.contains("hello web/there")
    };
    eventually(is_served);
    rebuild(&sandbox, "http-handler.wasm");
    run.wait_for("restarting `web`");
    eventually(|| sandbox.read("run.jsonl").matches(r#""event":"started""#).count() == 2);
    eventually(is_served);
    stop(run).assert_absent("error");
}
