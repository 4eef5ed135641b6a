//! Traces, their page, backtraces, debuggers, `--watch` and OpenTelemetry.

mod browser;
mod chromium;
mod debugging;
mod file;
mod page;
mod spans;
mod view;
mod watch;

use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::Sandbox;

/// `near` has a tally of its own, and `far-1` and `far-2` share one.
const TALLIES: &str = r#"
[environments.remote.services]
"test:tracing/tally" = { use = "trace-tally.wasm", shared = true, name = "hub" }

[instances.near]
component = "trace-caller.wasm"
args = ["2", "hello"]
services."test:tracing/tally" = "trace-tally.wasm"

[instances.far]
component = "trace-caller.wasm"
environment = "remote"
replicas = 2
args = ["1", "from ${replica}"]
"#;

fn tallies(manifest: &str) -> Sandbox {
    Sandbox::new().guest("trace-caller").guest("trace-tally").guest("debug-steps").manifest(manifest)
}

#[track_caller]
fn eventually(holds: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(180);
    while !holds() {
        assert!(Instant::now() < deadline, "it never came true");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The header and the events of a trace.
fn lines(trace: &str) -> Vec<Value> {
    trace.lines().map(|line| serde_json::from_str(line).expect("each line is JSON")).collect()
}

/// A header for these commands, and then `events`.
fn trace_of(members: &[&str], events: impl IntoIterator<Item = Value>) -> String {
    let member = |name| {
        serde_json::json!({
            "name": name, "role": "command", "component": name, "environment": "root", "daemon": false, "uses": [],
        })
    };
    let header = serde_json::json!({
        "format": "envhost-trace", "version": 1, "members": members.iter().map(member).collect::<Value>(),
        "environments": [{ "name": "root", "extends": null }],
    });
    [header].into_iter().chain(events).map(|line| format!("{line}\n")).collect()
}

/// Every later release must open it, so it never changes.
const VERSION_1: &str = include_str!("version-1.jsonl");
