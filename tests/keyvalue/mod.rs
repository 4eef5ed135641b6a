//! `wasi:keyvalue` on each kind of store.

mod redis;
mod sqlite;

use crate::support::{Output, Sandbox, Server};

const MEMORY: &str = "{ use = 'memory', shared = true }";
const SQLITE: &str = "{ use = 'sqlite', path = 'data/store.db' }";
const FILE: &str = "data/store.db";

fn redis_at(url: &str) -> String {
    format!("{{ use = 'redis', url = '{url}' }}")
}

fn sandbox() -> Sandbox {
    Sandbox::new().guest("keyvalue-client")
}

/// A manifest's table for an instance that takes `steps`.
fn client(name: &str, steps: &[&str]) -> String {
    format!("[instances.{name}]\ncomponent = 'keyvalue-client.wasm'\nargs = {steps:?}\n")
}

fn bound(binding: &str) -> String {
    format!("services.'wasi:keyvalue' = {binding}\n")
}

/// Runs one instance, `a`.
fn run(sandbox: &Sandbox, binding: &str, steps: &[&str]) -> Output {
    sandbox.write("envhost.toml", bound(binding) + &client("a", steps));
    sandbox.envhost(&["run"])
}

fn on_every_store(check: impl Fn(&str)) {
    let redis = Server::redis();
    for binding in [MEMORY, SQLITE, &redis_at(&redis.url())] {
        check(binding);
    }
}

/// The guest and the user were both told why `store` cannot be used, and the user only once.
#[track_caller]
fn assert_refused(output: &Output, store: &str, reason: &str) {
    let tells = |line: &&str| line.contains(store) && line.contains(reason);
    assert!(output.lines("a").last().is_some_and(|line| line.starts_with("error: ") && tells(line)), "{output}");
    assert_eq!(output.stderr.lines().filter(tells).count(), 1, "{output}");
}

#[test]
fn every_store_passes_the_suite_in_both_drafts() {
    on_every_store(|binding| {
        let output = run(&sandbox(), binding, &["suite"]);
        output.assert_success().assert_lines("a", &["draft passed", "draft2 passed", "all passed"]);
    });
}

#[test]
fn no_increment_or_swap_is_lost_among_many_instances() {
    on_every_store(|binding| {
        let judge = client("judge", &["await swapped 200", "get swapped", "get incremented"]);
        let sandbox = sandbox().manifest(bound(binding) + &judge + &client("worker", &["contend 50"]) + "replicas = 4");
        for args in [&["run"][..], &["run", "--seed", "1"]] {
            let output = sandbox.envhost(args);
            output.assert_success().assert_absent("error").assert_lines("judge", &[r#"Some("200")"#; 2]);
        }
    });
}

#[test]
fn a_short_request_cannot_make_the_host_build_a_huge_answer() {
    on_every_store(|binding| {
        let steps = client("a", &["fill k 100000", "repeat k 10", "repeat k 11"]);
        let output = sandbox().manifest(bound(binding) + &steps + "limits.keyvalue = '1MiB'").envhost(&["run"]);
        output
            .assert_lines("a", &["10", "error: `a` reached its keyvalue limit of 1 MiB; `limits.keyvalue` raises it"]);
    });
}

#[test]
fn by_default_each_instance_has_a_memory_store_of_its_own() {
    let manifest = client("a", &["contend 3", "get incremented"]) + "replicas = 2";
    let output = sandbox().manifest(manifest).envhost(&["run"]);
    output.assert_success().assert_lines("a-1", &[r#"Some("3")"#]).assert_lines("a-2", &[r#"Some("3")"#]);
}

#[test]
fn a_full_memory_store_refuses_a_write_keeps_its_data_and_frees_what_is_deleted() {
    let steps = ["set k kept", "fill big 700", "fill k 700", "get k", "delete big", "fill k 700"];
    let output = sandbox().manifest(client("a", &steps) + "limits.keyvalue = '1KiB'").envhost(&["run"]);
    let refusal = "error: `a` reached its keyvalue limit of 1 KiB; `limits.keyvalue` raises it";
    output.assert_success().assert_lines("a", &[refusal, r#"Some("kept")"#]);
}

#[test]
fn a_simulation_has_one_empty_stand_in_for_each_file_and_url_and_touches_neither() {
    let (server, sandbox) = (Server::redis(), sandbox());
    let url = server.url();
    for [store, same, other] in [
        [SQLITE, "{ use = 'sqlite', path = './data/../data/store.db' }", "{ use = 'sqlite', path = 'other.db' }"],
        [&redis_at(&url), &redis_at(&format!("{url}/0")), &redis_at(&format!("{url}/1"))],
    ] {
        run(&sandbox, store, &["set k real"]).assert_success();
        let manifest = [
            client("a", &["get k", "set k 1"]) + &bound(store),
            client("b", &["await k 1", "get k"]) + &bound(same),
            client("c", &["contend 100", "get k"]) + &bound(other),
        ];
        sandbox.write("envhost.toml", manifest.concat());
        let output = sandbox.envhost(&["run", "--simulate"]);
        output.assert_lines("a", &["None"]).assert_lines("b", &[r#"Some("1")"#]).assert_lines("c", &["None"]);
        run(&sandbox, store, &["get k"]).assert_lines("a", &[r#"Some("real")"#]);
    }
    assert!(!sandbox.path("other.db").exists());
}

#[test]
fn a_binding_that_names_no_usable_place_is_refused_before_the_run() {
    for (binding, reason) in [
        ("'sqlite'", "`path` is missing"),
        ("'redis'", "`url` is missing"),
        (&redis_at("http://127.0.0.1"), "expected `redis://"),
        (&redis_at("rediss://127.0.0.1"), "TLS to Redis is not supported"),
        ("{ use = 'memory', path = 'store.db' }", "unknown key `path`"),
    ] {
        run(&sandbox(), binding, &[]).assert_code(2).assert_stderr(reason);
    }
}
