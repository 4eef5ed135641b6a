//! One manifest in several processes, on real NATS and Redis servers.

mod faults;
mod game;
mod joining;
mod nats;
mod registry;
mod splits;

use self::nats::Nats;
use crate::linking::THINGS;
use crate::support::{Output, Running, Sandbox, Server, Signal};

/// The shared `provider` and `shelf` on `bus`. `binding` has more keys for the provider.
fn manifest(bus: &str, binding: &str, instances: &[String]) -> String {
    format!(
        r#"bus = "{bus}"
        [services]
        "wasi:filesystem" = {{ use = "dir", path = "." }}
        "test:link" = {{ use = "link-provider.wasm", shared = true, name = "provider", {binding} }}
        "test:link/shelf" = {{ use = "link-shelf.wasm", shared = true, name = "shelf" }}
        "test:link/pipes" = "deny"
        {}"#,
        instances.concat()
    )
}

/// No call runs out of time on a busy machine.
const PATIENT: &str = "limits.call-timeout = '3m'";

fn sandbox(manifest: &str) -> Sandbox {
    ["link-user", "link-provider", "link-shelf", "bus-user"]
        .into_iter()
        .fold(Sandbox::new(), Sandbox::guest)
        .manifest(manifest)
}

fn system(bus: &str, instances: &[String]) -> Sandbox {
    sandbox(&manifest(bus, PATIENT, instances))
}

/// An instance of `bus-user`.
fn user(name: &str, steps: &[&str]) -> String {
    format!("\n[instances.{name}]\ncomponent = \"bus-user.wasm\"\nargs = {steps:?}\n")
}

fn start(sandbox: &Sandbox, only: &str) -> Running {
    sandbox.command(&["run", "--only", only]).spawn()
}

fn run(sandbox: &Sandbox, only: &str) -> Output {
    start(sandbox, only).finish()
}

fn serve(sandbox: &Sandbox, only: &str) -> Running {
    let mut process = start(sandbox, only);
    process.wait_for("serving `");
    process
}

#[track_caller]
fn stop(process: Running) -> Output {
    process.signal(Signal::INT);
    let output = process.finish();
    output.assert_success();
    output
}

const SHELF: [&str; 2] = ["the shelf sees vase", r#"Some("vase") of 0"#];

#[test]
fn values_large_lists_and_resources_cross_even_in_small_packets() {
    let nats = Nats::start("max_payload: 8KB");
    let sandbox = system(&nats.url(), &[crate::linking::user("user", &["values", "bulk", "things"])]);
    let provider = serve(&sandbox, "provider");
    let lines = [&["values came back whole", "16777216 bytes came back reversed"], &THINGS[..]].concat();
    run(&sandbox, "user").assert_success().assert_lines("user", &lines);
    stop(provider);
}

#[test]
fn a_handle_passes_between_providers_wherever_each_runs() {
    let nats = Server::nats();
    let sandbox = system(&nats.url(), &[crate::linking::user("user", &["shelf", "things"])]);
    let splits: [(&[&str], &str); 4] = [
        (&["provider", "shelf"], "user"),
        (&["provider,shelf"], "user"),
        (&["provider"], "user,shelf"),
        (&["shelf"], "user,provider"),
    ];
    for (others, with_user) in splits {
        let others: Vec<Running> = others.iter().map(|only| serve(&sandbox, only)).collect();
        let mut process = start(&sandbox, with_user);
        process.wait_for("none of");
        // The shelf may still call the provider, so that process stays.
        let output = if with_user == "user,provider" { stop(process) } else { process.finish() };
        output.assert_success().assert_lines("user", &[&SHELF[..], &THINGS[..]].concat());
        others.into_iter().for_each(|other| drop(stop(other)));
    }
}

#[test]
fn a_handle_outlives_the_process_that_passed_it_on() {
    let nats = Server::nats();
    let users = [user("giver", &["hold=vase", "hold=urn", "keep"]), user("taker", &["take", "names", "drop", "live"])];
    let sandbox = system(&nats.url(), &users);
    let (_provider, shelf) = (serve(&sandbox, "provider"), serve(&sandbox, "shelf"));
    run(&sandbox, "giver").assert_success();
    run(&sandbox, "taker").assert_success().assert_lines("taker", &[r#"["urn"]"#, "1 live"]);
    stop(shelf);
}

#[test]
fn callers_in_several_processes_share_one_provider_and_may_start_before_it() {
    let nats = Server::nats();
    let steps = ["say=waiting", "next", "slowly=1", "next"];
    let sandbox = system(&nats.url(), &[user("a", &steps) + "replicas = 10", user("b", &steps)]);
    let mut callers = ["a", "b"].map(|only| start(&sandbox, only));
    callers.iter_mut().for_each(|caller| drop(caller.wait_for("waiting")));
    let _provider = serve(&sandbox, "provider");
    let stdout = callers.map(|caller| caller.finish().assert_success().stdout.clone()).concat();
    let mut numbers: Vec<u32> = stdout.lines().filter_map(|line| line.rsplit(' ').next()?.parse().ok()).collect();
    numbers.sort_unstable();
    assert_eq!(numbers, Vec::from_iter(1..=33));
}

#[test]
fn a_provider_that_traps_is_named_to_its_caller_and_may_restart() {
    let nats = Server::nats();
    let users = [crate::linking::user("crasher", &["next", "crash"]), user("later", &["next"])];
    let sandbox = sandbox(&manifest(&nats.url(), &format!("{PATIENT}, restart = 'on-failure'"), &users));
    let _provider = serve(&sandbox, "provider");
    run(&sandbox, "crasher")
        .assert_code(1)
        .assert_stderr("the call to `test:link/counter#crash` failed: the shared component `provider` failed");
    run(&sandbox, "later").assert_success().assert_lines("later", &["1"]);
}
