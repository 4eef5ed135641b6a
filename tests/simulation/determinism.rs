//! One seed decides everything.

use std::collections::BTreeSet;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use super::system;
use crate::support::{Output, Sandbox};

/// Every version of WASI, with randomness, clocks, TCP, HTTP, files and a key-value store that two instances race for.
const EVERYTHING: &str = r#"
    services."wasi:keyvalue" = { use = "sqlite", path = "real.db" }
    services."wasi:filesystem" = "memory"
    [instances]
    old = { component = "basics-std.p1.wasm", args = ["random", "sleep=0.01", "wall"] }
    new = { component = "basics-async.wasm", args = ["random", "spin=0.001", "wall"] }
    api = { component = "http-handler.wasm" }
    fetch = { component = "http-fetch.wasm", args = ["GET http://api/a", "POST http://api/echo body=ping"] }
    server = { component = "net-peer.wasm", args = ["serve 0.0.0.0:7000 server"], daemon = true }
    peer = { component = "net-peer.wasm", args = ["time await server:7000 hi"] }
    disk = { component = "file-ops.wasm", args = ["put file text", "details file"] }
    racer = { component = "keyvalue-client.wasm", args = ["contend 20", "get swapped"], replicas = 2 }
    [tests.it]
    network = { latency = "1ms..20ms", loss = 0.05 }
    chaos = ["partition", "pause", "latency", "skew"]
    expect = [{ instance = "fetch", stdout = "200 ping" }, { stdout = 'Some("40")' }]
"#;

fn sweep(sandbox: &Sandbox, more: &[&str]) -> Output {
    sandbox.envhost(&[&["test", "--show-output", "--seeds", "8"], more].concat())
}

#[test]
fn a_seed_gives_the_same_bytes_in_any_process_with_any_jobs_and_with_a_trace_or_a_spy() {
    let sandbox = system(EVERYTHING);
    let first = sweep(&sandbox, &["--jobs", "1"]);
    first.assert_success();
    assert_eq!(first, sweep(&system(EVERYTHING), &["--jobs", "5"]));
    assert_eq!(first, sweep(&sandbox, &["--check-determinism"]));
    let spied = EVERYTHING.replace("expect = [", r#"expect = [{ call = "wasi:keyvalue/atomics#increment" }, "#);
    assert_eq!(first, sweep(&system(&spied), &[]));
    assert!(!sandbox.path("real.db").exists());
    for name in ["old", "new", "peer"] {
        assert!(BTreeSet::from_iter(first.lines(name)).len() >= 8, "each seed is another run for {name}\n{first}");
    }
}

#[test]
fn the_game_and_its_shared_component_replay_from_a_cold_cache_and_with_a_spy() {
    let game = Sandbox::example("game");
    let args = ["test", "--filter", "chaos", "--show-output", "--seeds", "4"];
    let warm = game.envhost(&args);
    warm.assert_success().assert_stdout("fault: crash of");
    assert_eq!(warm, game.command(&args).env("ENVHOST_CACHE_DIR", game.path("cold")).output());
    assert!(game.path("cold").exists());

    let spies = ["game:world/database#get", "game:world/accounts#sign-in", "wasi:sockets/tcp#tcp-socket.start-connect"];
    let spies: String = spies.map(|call| format!("{{ call = \"{call}\" }},")).concat();
    let manifest = game.read("envhost.toml");
    let (start, end) = manifest.rsplit_once("expect = [").unwrap();
    game.write("envhost.toml", format!("{start}expect = [{spies}{end}"));
    assert_eq!(warm, game.envhost(&args));
}

#[test]
fn the_report_of_failures_and_their_traces_do_not_depend_on_jobs() {
    let store = Sandbox::example("replicated");
    let run = |jobs| {
        let args = ["test", "--seeds", "8", "--trace", "run.jsonl", "--jobs", jobs];
        (store.command(&args).env("BUG", "retry-applies-twice").output(), store.read("run.jsonl"))
    };
    let first = run("1");
    first.0.assert_code(1).assert_stdout("shrunk:");
    assert!(first == run("4"), "{}", first.0);
}

#[test]
fn seeds_explore_different_interleavings_when_nothing_else_differs() {
    let manifest = r#"
        instances.racer = { component = "basics-std.wasm", args = ["sleep=1", "out=${replica}\n"], replicas = 3 }
        [tests.it]
    "#;
    let output = system(manifest).envhost(&["test", "--show-output", "--seeds", "60"]);
    let finishers: Vec<&str> = output.stdout.lines().filter_map(|line| Some(line.split_once(" | ")?.1)).collect();
    assert_eq!(BTreeSet::from_iter(finishers.chunks(3)).len(), 6, "{output}");
}

#[test]
fn the_determinism_check_catches_a_real_file_that_changes() {
    let manifest = r#"
        services."wasi:filesystem" = { use = "dir", path = "data" }
        instances.reader = { component = "file-ops.wasm", args = ["cat file"] }
        [tests.it]
    "#;
    let sandbox = &system(manifest).file("data/file", "0");
    std::thread::scope(|scope| {
        let (_alive, ended) = mpsc::channel::<()>();
        scope.spawn(move || {
            for version in
                (1..).take_while(|_| ended.recv_timeout(Duration::from_millis(1)) == Err(RecvTimeoutError::Timeout))
            {
                sandbox.write("data/file", format!("{version}"));
            }
        });
        let mut run = sandbox.command(&["test", "--check-determinism", "--seeds", "100000000", "--jobs", "1"]).spawn();
        run.wait_for("error: not deterministic: two runs of one seed differ first at event");
        let [first, second] = ["first run:", "second run:"].map(|label| run.wait_for(label).replace(label, ""));
        assert!(first.contains("reader") && first.trim() != second.trim(), "{first}\n{second}");
        assert!(run.wait_for("replay:").ends_with("--check-determinism"));
    });
}
