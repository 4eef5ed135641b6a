//! What `--trace` writes.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{TALLIES, eventually, lines, tallies};
use crate::planning::components::world;
use crate::support::{Sandbox, Signal};

fn traced(sandbox: &Sandbox, options: &[&str]) -> Vec<Value> {
    sandbox.envhost(&[&["run", "--trace", "out/run.jsonl"], options].concat()).assert_success();
    lines(&sandbox.read("out/run.jsonl"))
}

/// The different values of a field, among the events that have it.
fn values<'a>(trace: &'a [Value], field: &str) -> Vec<&'a str> {
    Vec::from_iter(trace.iter().filter_map(|line| line[field].as_str()).collect::<BTreeSet<_>>())
}

#[test]
fn calls_to_own_and_shared_providers_are_traced_in_real_and_simulated_runs() {
    let sandbox = tallies(TALLIES);
    for (options, seed) in [(&[][..], Value::Null), (&["--seed", "7"], json!(7))] {
        let trace = traced(&sandbox, options);
        assert_eq!(
            [&trace[0]["format"], &trace[0]["version"], &trace[0]["seed"]],
            [&json!("envhost-trace"), &json!(1), &seed]
        );
        let calls = trace.iter().filter(|line| line["service"] == "test:tracing/tally");
        let calls: BTreeSet<String> = calls
            .map(|call| ["instance", "provider", "function", "args"].map(|key| call[key].as_str().unwrap()).join(" "))
            .collect();
        assert_eq!(
            Vec::from_iter(calls),
            [r#"far-1 hub next ("from 1")"#, r#"far-2 hub next ("from 2")"#, r#"near trace-tally.wasm next ("hello")"#]
        );
        assert!(trace.iter().any(|line| line["instance"] == "near" && line["result"] == "2"));
        assert!(trace.iter().any(|line| line["instance"] == "near" && line["line"] == "count 2"));
        assert_eq!(values(&trace, "event"), ["call", "ended", "outcome", "output", "started"]);
        assert_eq!(trace.last().unwrap()["passed"], true);
    }
}

#[test]
fn the_header_says_who_shares_what() {
    let header = traced(&tallies(TALLIES), &[]).remove(0);
    assert_eq!(
        header["environments"],
        json!([{ "name": "root", "extends": null }, { "name": "remote", "extends": "root" }])
    );
    let members = header["members"].as_array().unwrap();
    assert_eq!(members.iter().map(|member| &member["name"]).collect::<Vec<_>>(), ["near", "far-1", "far-2", "hub"]);
    let uses = |member: usize, provider, place, shared| {
        let used =
            json!({ "service": "test:tracing/tally", "provider": provider, "bound-in": place, "shared": shared });
        members[member]["uses"].as_array().unwrap().contains(&used)
    };
    assert!(uses(0, "trace-tally.wasm", "near", false) && uses(2, "hub", "remote", true), "{header}");
}

#[test]
fn one_seed_writes_the_same_bytes_from_any_folder_and_tracing_does_not_change_the_run() {
    let [one, other] = [(); 2].map(|()| {
        let sandbox = Sandbox::example("replicated");
        let stormy = "[profiles.stormy]\nchaos = [\"partition\", \"crash\"]\nnetwork.latency = \"1ms..20ms\"\n";
        sandbox.write("envhost.toml", sandbox.read("envhost.toml") + stormy);
        sandbox
    });
    let run = |sandbox: &Sandbox, options: &[&str]| {
        let manifest = sandbox.path("envhost.toml");
        sandbox.envhost(&[&["run", manifest.to_str().unwrap(), "--profile", "stormy"], options].concat())
    };
    let output = run(&one, &["--seed", "3", "--trace", "3.jsonl"]);
    run(&other, &["--seed", "3", "--trace", "3.jsonl"]).assert_success();
    run(&other, &["--seed", "4", "--trace", "4.jsonl"]).assert_success();
    assert_eq!(one.read("3.jsonl"), other.read("3.jsonl"));
    assert_ne!(lines(&one.read("3.jsonl"))[1..], lines(&other.read("4.jsonl"))[1..]);
    assert_eq!(run(&one, &["--seed", "3"]), output);

    let trace = lines(&one.read("3.jsonl"));
    assert!(trace.iter().any(|line| line["what"] == "datagram" && line["receiver"] == "store-1"));
    let fault = trace.iter().find(|line| line["event"] == "fault").expect("chaos chose a fault");
    assert!(
        trace[0]["faults"].as_array().unwrap().iter().any(|planned| planned["description"] == fault["description"])
    );
    run(&one, &[]).assert_code(2).assert_stderr("`chaos` needs a simulation");
}

#[test]
fn long_values_are_cut_and_say_their_size() {
    let long = TALLIES.replace("hello", &"n".repeat(9000));
    let trace = traced(
        &tallies(&format!("{long}[instances.loud]\ncomponent = 'debug-steps.wasm'\nargs = ['repeat 5000']")),
        &[],
    );
    for (field, ending) in [("args", "… (9000 bytes))"), ("line", "é… (10000 bytes)")] {
        let longest = values(&trace, field).into_iter().max_by_key(|text| text.len()).unwrap();
        assert!(longest.ends_with(ending) && longest.len() < 4200, "{longest}");
    }
}

#[test]
fn filters_keep_an_instance_or_a_service() {
    let sandbox = tallies(&format!("{TALLIES}[instances.timer]\ncomponent = 'debug-steps.wasm'\nargs = ['clock']"));
    assert_eq!(values(&traced(&sandbox, &["--trace-instance", "far"]), "instance"), ["far-1", "far-2"]);
    let hub = traced(&sandbox, &["--trace-instance", "hub"]);
    assert_eq!(values(&hub, "args"), [r#"("from 1")"#, r#"("from 2")"#]);
    assert_eq!(values(&traced(&sandbox, &["--trace-service", "test:tracing"]), "function"), ["next"]);
    assert_eq!(values(&traced(&sandbox, &["--trace-service", "wasi:clocks/monotonic-clock"]), "function"), ["now"]);

    let refused = |option, name| sandbox.envhost(&["run", "--trace", "out/run.jsonl", option, name]);
    refused("--trace-instance", "naer").assert_code(2).assert_stderr("did you mean `near`?");
    refused("--trace-service", "wasi:clock").assert_code(2).assert_stderr("did you mean `wasi:clocks`?");
}

#[test]
fn a_run_that_is_killed_after_going_quiet_leaves_all_its_events() {
    let sandbox = tallies("[instances.idle]\ncomponent = 'debug-steps.wasm'\nargs = ['say last words', 'wait']");
    let mut run = sandbox.command(&["run", "--trace", "run.jsonl"]).spawn();
    run.wait_for("last words");
    eventually(|| sandbox.read("run.jsonl").contains("last words"));
    run.signal(Signal::KILL);
    run.finish();
    sandbox.envhost(&["view", "run.jsonl"]).assert_success().assert_stderr("warning: the trace is cut short");
    assert!(sandbox.read("run.html").contains("last words"));
}

#[test]
fn a_trace_that_cannot_be_written_stops_the_run_before_it_starts() {
    let sandbox = tallies(TALLIES).folder("folder");
    let run = |file| sandbox.envhost(&["run", "--trace", file]);
    run("folder").assert_code(2).assert_stderr("cannot write the trace `folder`").assert_absent("count");
    run("envhost.toml").assert_code(2).assert_stderr("would overwrite");
    assert_eq!(sandbox.read("envhost.toml"), TALLIES);
}

#[test]
fn http_is_traced_for_handlers_of_both_wasi_versions() {
    let sandbox = Sandbox::new().guest("http-fetch").guest("http-handler").guest("http-async-handler").manifest(
        r#"
        instances.old.component = "http-handler.wasm"
        instances.new.component = "http-async-handler.wasm"
        instances.client = { component = "http-fetch.wasm", args = ["POST http://old/echo body=ping", "GET http://new/"] }
        "#,
    );
    let trace = traced(&sandbox, &["--simulate"]);
    assert_eq!(values(&trace, "url"), ["http://new/", "http://old/echo"]);
    assert!(trace.iter().any(|line| line["event"] == "request" && line["text"] == "ping"));
    for handler in ["old", "new"] {
        for event in ["call", "packet"] {
            assert!(
                trace.iter().any(|line| line["instance"] == handler && line["event"] == event),
                "{handler} {event}"
            );
        }
    }
}

#[test]
fn a_call_that_traps_a_handler_is_traced() {
    for (handler, clock, version) in
        [("http-handler", "broken-clock", "0.2"), ("http-async-handler", "broken-async-clock", "0.3")]
    {
        let sandbox = Sandbox::new().guest("http-fetch").guest(handler).file("clock.wasm", world(clock).unwrap());
        let sandbox = sandbox.manifest(format!(
            r#"
            instances.web = {{ component = "{handler}.wasm", services."wasi:clocks/monotonic-clock@{version}.0" = "clock.wasm" }}
            instances.client = {{ component = "http-fetch.wasm", args = ["GET http://web/slow"] }}
            "#
        ));
        let trace = traced(&sandbox, &["--simulate"]);
        assert!(trace.iter().any(|line| line["provider"] == "clock.wasm" && line["trap"].is_string()), "{handler}");
    }
}
