//! Who meets whom on a bus, and who is let on it.

use super::{Nats, PATIENT, manifest, run, sandbox, serve, start, stop, system, user};
use crate::support::{Sandbox, Server, Signal, free_port};

const TAKEN: &str = "another process already serves the shared component `provider`";

#[test]
fn a_second_process_that_offers_a_name_is_refused() {
    let nats = Server::nats();
    let sandbox = system(&nats.url(), &[user("a", &["next"])]);
    let _provider = serve(&sandbox, "provider");
    run(&sandbox, "a").assert_lines("a", &["1"]);
    run(&sandbox, "provider").assert_code(1).assert_stderr(TAKEN);
    run(&sandbox, "a").assert_lines("a", &["2"]);
}

#[test]
fn of_processes_that_start_together_one_gets_the_name() {
    let nats = Server::nats();
    let sandbox = system(&nats.url(), &[user("a", &[])]);
    let mut rivals = [(); 4].map(|()| start(&sandbox, "provider"));
    let verdicts = rivals.each_mut().map(|rival| rival.wait_for("`provider`"));
    assert_eq!(verdicts.iter().filter(|verdict| verdict.contains(TAKEN)).count(), 3, "{verdicts:?}");
}

#[test]
fn a_process_that_took_the_name_of_a_frozen_one_gives_it_back() {
    let nats = Server::nats();
    let sandbox = system(&nats.url(), &[user("a", &["next"])]);
    let first = serve(&sandbox, "provider");
    run(&sandbox, "a").assert_lines("a", &["1"]);
    first.signal(Signal::STOP);
    let second = serve(&sandbox, "provider");
    first.signal(Signal::CONT);
    second.finish().assert_code(1).assert_stderr(TAKEN);
    run(&sandbox, "a").assert_lines("a", &["2"]);
}

#[test]
fn copies_of_a_manifest_meet_and_different_manifests_meet_only_by_name() {
    let nats = Server::nats();
    let text = |bus: &str, instances: &str| manifest(bus, PATIENT, &[user("a", &["next"]), instances.to_owned()]);
    let (url, other) = (nats.url(), user("b", &[]));
    let copy = text(&url.replace("127.0.0.1", "localhost"), "# A comment.").replace('\n', "\r\n");
    let [original, copy, different] = [text(&url, ""), copy, text(&url, &other)].map(|text| sandbox(&text));
    let [named, also_named] =
        [text(&format!("{url}/shop"), ""), text(&format!("{url}?system=shop"), &other)].map(|text| sandbox(&text));
    let _providers = [&original, &different, &named].map(|sandbox| serve(sandbox, "provider"));
    for (sandbox, count) in [(original, "1"), (copy, "2"), (different, "1"), (named, "1"), (also_named, "2")] {
        run(&sandbox, "a").assert_success().assert_lines("a", &[count]);
    }
}

/// A provider of `answer`, and a program that imports it, both with this result type.
fn answering(bus: &str, ty: &str) -> Sandbox {
    let provider = format!(
        r#"(component
          (core module $m (func (export "f") (result i32) i32.const 7))
          (core instance $i (instantiate $m))
          (func (export "answer") (result {ty}) (canon lift (core func $i "f"))))"#
    );
    let program = format!(
        r#"(component
          (import "answer" (func $answer (result {ty})))
          (core func $answer (canon lower (func $answer)))
          (core module $m (import "" "answer" (func $answer (result i32)))
            (func (export "run") (result i32) (i32.ne (call $answer) (i32.const 7))))
          (core instance $i (instantiate $m (with "" (instance (export "answer" (func $answer))))))
          (func $run (result (result)) (canon lift (core func $i "run")))
          (instance $run (export "run" (func $run)))
          (export "wasi:cli/run@0.2.0" (instance $run)))"#
    );
    Sandbox::new().file("oracle.wat", provider).file("a.wat", program).manifest(format!(
        "bus = '{bus}'\nservices.answer = {{ use = 'oracle.wat', shared = true, {PATIENT} }}\ninstances.a.component = 'a.wat'"
    ))
}

#[test]
fn processes_whose_wit_disagrees_are_both_told_so_whichever_starts_first() {
    let nats = Server::nats();
    let (old, new) = (answering(&nats.url(), "u8"), answering(&nats.url(), "u32"));
    let early = start(&new, "a");
    let provider = serve(&old, "oracle");
    let (early, late) = (early.finish(), run(&new, "a"));
    run(&old, "a").assert_success();
    for output in [early.assert_code(1), late.assert_code(1), &stop(provider)] {
        output.assert_stderr("serves `oracle` and one that calls it disagree about its WIT");
        output
            .assert_stderr("the caller has: answer: func() -> u32")
            .assert_stderr("the provider has: answer: func() -> u8");
    }
}

#[test]
fn a_process_does_not_compile_what_runs_elsewhere() {
    let nats = Server::nats();
    let (server, client) = (answering(&nats.url(), "u8"), answering(&nats.url(), "u8"));
    client.write("oracle.wat", client.read("oracle.wat").replace("i32.const 7", "i64.const 7"));
    client.envhost(&["run"]).assert_code(2).assert_stderr("cannot compile `oracle.wat`");
    let _provider = serve(&server, "oracle");
    run(&client, "a").assert_success();
}

#[test]
fn an_unreachable_bus_is_named_without_its_password() {
    let address = format!("127.0.0.1:{}", free_port());
    run(&answering(&format!("nats://me:hunter2@{address}"), "u8"), "a")
        .assert_code(1)
        .assert_stderr(&format!("cannot reach the bus at nats://{address}"))
        .assert_absent("hunter2");
}

#[test]
fn only_the_right_login_gets_on_the_bus() {
    let with_user = Nats::start("authorization { user: me, password: 's3cret/#' }");
    let with_token = Nats::start("authorization { token: s3cret }");
    let attempt = |nats: &Nats, credentials: &str, variables: &[(&str, &str)]| {
        let sandbox = answering(&format!("nats://{credentials}127.0.0.1:{}", nats.port), "u8");
        let command = sandbox.command(&["run", "--only", "a,oracle"]);
        let output = variables.iter().fold(command, |command, (name, value)| command.env(name, value)).output();
        output.assert_absent("s3cret").assert_absent("hunter2");
        output
    };
    attempt(&with_user, "me:s3cret%2F%23@", &[("NATS_TOKEN", "hunter2")]).assert_success();
    attempt(&with_user, "", &[("NATS_USER", "me"), ("NATS_PASSWORD", "s3cret/#")]).assert_success();
    attempt(&with_token, "s3cret@", &[]).assert_success();
    attempt(&with_token, "", &[("NATS_TOKEN", "s3cret")]).assert_success();
    for credentials in ["", "me:hunter2@"] {
        attempt(&with_user, credentials, &[]).assert_code(1).assert_stderr("refused the login");
    }
    attempt(&with_user, "", &[("NATS_CREDS", "hunter2")])
        .assert_code(1)
        .assert_stderr("the file that NATS_CREDS names");
    attempt(&with_user, "me:s3cret/#@", &[]).assert_code(2).assert_stderr("`bus` is not the URL of a NATS server");
}

#[test]
fn tls_needs_an_authority_that_vouches_for_the_server_and_takes_a_client_certificate() {
    let identity = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    let keys =
        Sandbox::new().file("cert.pem", identity.cert.pem()).file("key.pem", identity.signing_key.serialize_pem());
    let (cert, key) = (keys.path("cert.pem"), keys.path("key.pem"));
    let nats = Nats::start(&format!(
        "tls {{ cert_file: {cert:?}, key_file: {key:?}, ca_file: {cert:?}, verify: true, timeout: 60 }}"
    ));
    let sandbox = answering(&format!("tls://localhost:{}", nats.port), "u8");
    let command = || sandbox.command(&["run", "--only", "a,oracle"]);
    command().env("NATS_CA", &cert).env("NATS_CERT", &cert).env("NATS_KEY", &key).output().assert_success();
    command().env("NATS_CA", &cert).output().assert_code(1).assert_stderr("the bus at tls://localhost");
    command().output().assert_code(1).assert_stderr("cannot secure the connection");
}
