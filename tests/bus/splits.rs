//! What `--only` refuses, and when nothing is split.

use std::io::ErrorKind;
use std::net::TcpListener;

use super::{PATIENT, manifest, run, sandbox, system, user};
use crate::support::Sandbox;

/// Runs `test` with the URL of a port of its own, and checks that nothing connected to it.
pub(super) fn without_contact(test: impl FnOnce(&str)) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    test(&format!("nats://{}", listener.local_addr().unwrap()));
    assert_eq!(listener.accept().map(drop).map_err(|error| error.kind()), Err(ErrorKind::WouldBlock));
}

#[test]
fn nothing_is_contacted_without_only_in_a_simulation_or_in_a_test() {
    without_contact(|bus| {
        let test = "[tests.real]\nsimulate = false\nrun = ['a']".to_owned();
        let sandbox = system(bus, &[user("a", &["next"]), test]);
        for args in [&["run"][..], &["run", "--simulate", "--only", "a"]] {
            sandbox.envhost(args).assert_success().assert_lines("a", &["1"]);
        }
        sandbox.envhost(&["test"]).assert_success();
    });
}

#[test]
fn without_a_bus_only_picks_instances_and_their_providers_run_here() {
    let text = manifest("", PATIENT, &[user("a", &["next"]), user("b", &["next"])]).replace("bus = \"\"", "");
    let sandbox = sandbox(&text);
    run(&sandbox, "a").assert_success().assert_lines("a", &["1"]).assert_lines("b", &[]);
    run(&sandbox, "provider").assert_code(2).assert_stderr("`--only` names no instance");
}

#[test]
fn an_unknown_name_and_a_wrong_url_are_refused() {
    without_contact(|bus| {
        run(&system(bus, &[user("a", &[])]), "provder").assert_code(2).assert_stderr("did you mean `provider`?");
    });
    system("http://127.0.0.1", &[user("a", &[])]).envhost(&["check"]).assert_code(2).assert_stderr("`nats://`");
}

#[test]
fn a_split_that_a_wasi_resource_would_cross_is_refused_on_both_sides() {
    without_contact(|bus| {
        let text = manifest(bus, PATIENT, &[crate::linking::user("user", &["next"])]);
        let sandbox = sandbox(&text.replace(r#""test:link/pipes" = "deny""#, ""));
        for only in ["user", "provider"] {
            let output = run(&sandbox, only);
            output.assert_code(2).assert_lines("user", &[]);
            output.assert_stderr("`test:link/pipes#write-to` cannot be called from another process");
            output.assert_stderr("run `user` and `provider` in one process");
        }
    });
}

#[test]
fn a_split_that_would_divide_shared_memory_is_refused_with_what_to_use_instead() {
    let cases = [
        ("basics-services", "", "`builtin` provider of `envhost:registry`", "redis"),
        ("keyvalue-client", "'wasi:keyvalue' = { use = 'memory', shared = true }", "of `wasi:keyvalue`", "redis"),
        ("file-ops", "'wasi:filesystem' = { use = 'memory', shared = true }", "of `wasi:filesystem`", "dir"),
    ];
    without_contact(|bus| {
        for (guest, binding, divided, instead) in cases {
            let text = format!(
                "bus = '{bus}'\n[services]\n{binding}\n[instances.a]\ncomponent = '{guest}.wasm'\nreplicas = 2"
            );
            let output = run(&Sandbox::new().guest(guest).manifest(text), "a-1");
            output
                .assert_code(2)
                .assert_stderr(divided)
                .assert_stderr("`a-1` uses it here, and `a-2` in another process");
            output.assert_stderr(&format!("use = \"{instead}\""));
        }
    });
}
