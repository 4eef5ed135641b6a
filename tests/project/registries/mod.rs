mod access;
mod fixture;

use std::fs;

use self::fixture::{Registry, User, digest};
use crate::support::{Sandbox, Wasi, built_guest};

fn say() -> Vec<u8> {
    built_guest("say", Wasi::P2)
}

/// A command that exits with 1.
fn failing() -> Vec<u8> {
    let text = r#"(component
        (core module $m (func (export "run") (result i32) i32.const 1))
        (core instance $i (instantiate $m))
        (func $run (result (result)) (canon lift (core func $i "run")))
        (instance $run (export "run" (func $run)))
        (export "wasi:cli/run@0.2.0" (instance $run)))"#;
    wat::parse_str(text).unwrap()
}

#[test]
fn a_tag_is_pinned_until_it_is_updated() {
    let registry = Registry::start();
    let first = registry.publish("1", &say());
    let user = User::of(&registry.server, ":1");
    let output = user.types("envhost run");
    assert_eq!(output.assert_success().assert_lines("app", &["hello"]).stderr, "", "a pipe gets no progress");
    let reference = format!("oci://127.0.0.1:{}/team/app:1", registry.server.port);
    let lock = user.0.read("envhost.lock");
    assert!(lock.ends_with(&format!("\nversion = 1\n\n[components]\n\"{reference}\" = \"{first}\"\n")), "{lock}");

    let second = registry.publish("1", &failing());
    user.types("rm -r cache/oci && envhost pull && envhost run").assert_success().assert_lines("app", &["hello"]);
    assert_eq!(user.0.read("envhost.lock"), lock);

    user.types("envhost pull --update")
        .assert_success()
        .assert_stdout(&format!("{reference} is {second} (was {first})"));
    assert_eq!(user.0.read("envhost.lock"), lock.replace(&first, &second));
    user.types("envhost run").assert_code(1);
}

#[test]
fn a_program_runs_without_a_manifest_and_pins_nothing() {
    let registry = Registry::start();
    let user = User(Sandbox::new());
    let run = format!("envhost run oci://127.0.0.1:{}/team/app:1 -- hello", registry.server.port);
    registry.publish("1", &say());
    assert_eq!(user.types(&run).assert_success().stdout, "hello\n");
    registry.publish("1", &failing());
    user.types(&run).assert_code(1);
    assert!(!user.0.path("envhost.lock").exists());
}

#[test]
fn what_was_pulled_works_offline() {
    let registry = Registry::start();
    let pinned = registry.publish("1", &say());
    registry.publish("2", &failing());
    let (user, port) = (User::of(&registry.server, ":1"), registry.server.port);
    let layers = format!(
        "profiles.pinned.instances.app.component = 'oci://127.0.0.1:{port}/team/app@{pinned}'
        profiles.unset.instances.app.component = 'oci://127.0.0.1:{port}/team/app:${{UNSET_TAG}}'
        tests.next.instances.app.component = 'oci://127.0.0.1:{port}/team/app:2'
        tests.next.expect = [{{ exit = 1 }}]"
    );
    user.0.write("envhost.toml", user.0.read("envhost.toml") + &layers);
    assert_eq!(user.types("envhost pull").assert_success().stdout.lines().count(), 3);
    assert_eq!(user.0.read("envhost.lock").matches("oci://").count(), 2, "a digest needs no pin");

    drop(registry);
    user.types("envhost run && envhost run --profile pinned && envhost test").assert_success();
    user.is_refused("envhost pull --update", "cannot reach the registry");
    user.is_refused("UNSET_TAG=3 envhost run --profile unset", "cannot reach the registry").assert_stderr("refused");
    user.types("rm -r cache/oci");
    user.is_refused("envhost run", "it is not in the cache");
}

#[test]
fn a_damaged_download_in_the_cache_is_fetched_again() {
    let registry = Registry::start();
    registry.publish("latest", &say());
    let user = User::of(&registry.server, "");
    user.types("envhost pull").assert_success();
    let cached = user.0.path(&format!("cache/oci/{}", digest(&say()).replace(':', "/")));
    fs::write(&cached, failing()).unwrap();
    user.types("envhost run").assert_success().assert_lines("app", &["hello"]);
    assert_eq!(fs::read(cached).unwrap(), say());
}

#[test]
fn what_is_missing_is_named() {
    let registry = Registry::start();
    let pinned = registry.publish("1", &say());
    let (user, unknown) = (User::of(&registry.server, ":1"), digest(b"unknown"));
    user.types("envhost pull").assert_success();

    user.choose(&registry.server, ":2");
    user.is_refused("envhost run", "has no tag `2` in `team/app`");
    user.choose(&registry.server, &format!("@{unknown}"));
    user.is_refused("envhost check", &format!("has no digest `{unknown}`")).assert_absent("envhost.lock");
    user.choose(&registry.server, ":1");
    user.0.write("envhost.lock", user.0.read("envhost.lock").replace(&pinned, &unknown));
    user.is_refused("envhost run", "envhost.lock pins the tag to that digest");

    user.types("envhost pull --update && rm -r cache/oci").assert_success();
    fs::remove_file(registry.blob(&digest(&say()))).unwrap();
    user.is_refused("envhost run", "has no layer");
}

#[test]
fn a_download_with_the_wrong_digest_is_refused() {
    let registry = Registry::start();
    let pinned = registry.publish("1", &say());
    let user = User::of(&registry.server, ":1");
    for changed in [failing(), [say(), say()].concat()] {
        fs::write(registry.blob(&digest(&say())), changed).unwrap();
        user.is_refused("envhost run", "has the wrong digest").assert_stderr(&digest(&say()));
    }

    let other = registry.publish("2", &failing());
    fs::copy(registry.blob(&other), registry.blob(&pinned)).unwrap();
    user.choose(&registry.server, &format!("@{pinned}"));
    user.is_refused("envhost run", &format!("expected: {pinned}\n     found: {other}"));
}

#[test]
fn only_a_component_is_kept() {
    let registry = Registry::start();
    let image = registry.publish_layer("image", "application/vnd.oci.image.layer.v1.tar+gzip", b"files");
    let user = User::of(&registry.server, ":image");
    user.is_refused("envhost run", "is not a wasm artifact").assert_stderr("tar+gzip");
    registry.publish("text", b"words");
    user.choose(&registry.server, ":text");
    user.is_refused("envhost run", "is not WebAssembly");
    registry.publish_index("native", &[("amd64", &image)]);
    user.choose(&registry.server, ":native");
    user.is_refused("envhost run", "no entry for the architecture `wasm`");

    let wasm = registry.publish("wasm", &say());
    let index = registry.publish_index("both", &[("amd64", &image), ("wasm", &wasm)]);
    user.choose(&registry.server, ":both");
    user.types("envhost run").assert_success().assert_lines("app", &["hello"]);
    assert!(user.0.read("envhost.lock").contains(&index));
}

#[test]
fn a_lock_file_that_cannot_be_read_is_left_alone() {
    let registry = Registry::start();
    registry.publish("1", &say());
    let user = User::of(&registry.server, ":1");
    for (lock, message) in [
        ("version = 2\npins = []", "has format version 2, and this envhost reads version 1"),
        ("version = 1\n<<<<<<< HEAD", "envhost.lock` is damaged"),
        ("version = 1\ncomponents.x = 'sha256:../x'", "64 lower-case hexadecimal digits"),
    ] {
        user.0.write("envhost.lock", lock);
        user.is_refused("envhost run", message);
        user.is_refused("envhost pull --update", message);
    }
}

#[test]
fn processes_that_pin_at_once_keep_each_others_pins() {
    let registry = Registry::start();
    for tag in 1..=6 {
        registry.publish(&tag.to_string(), &failing());
    }
    let user = User::of(&registry.server, ":${TAG}");
    user.types("for tag in 1 2 3 4 5 6; do TAG=$tag envhost pull & done; wait");
    assert_eq!(user.0.read("envhost.lock").matches("oci://").count(), 6);
}

#[test]
fn a_terminal_shows_progress() {
    let registry = Registry::start();
    registry.publish("1", &say());
    let size = say().len().div_ceil(1024);
    let output = User::of(&registry.server, ":1").types("script --quiet --return --command 'envhost check' /dev/null");
    output.assert_success().assert_stdout(&format!("Fetching app ({size} of {size} KiB)…\r\x1b[K"));
}

#[test]
fn a_provider_may_come_from_a_registry_and_init_may_name_it() {
    let registry = Registry::start();
    registry.publish("1", &built_guest("polyglot-stems", Wasi::P2));
    let reference = format!("oci://127.0.0.1:{}/team/app:1", registry.server.port);
    let consumer = r#"(component
        (import "polyglot:text/stems@0.1.0" (instance
          (export "stem" (func (param "word" string) (result (option string))))))
        (core module $m (func (export "run") (result i32) i32.const 0))
        (core instance $i (instantiate $m))
        (func $run (result (result)) (canon lift (core func $i "run")))
        (instance $run (export "run" (func $run)))
        (export "wasi:cli/run@0.2.0" (instance $run)))"#;
    let user = User(Sandbox::new().file("main.wat", consumer));
    user.types(&format!("envhost init main.wat {reference} && envhost test")).assert_success();
    assert!(user.0.read("envhost.toml").contains(&format!("\"polyglot:text/stems\" = \"{reference}\"")));
    user.types("rm envhost.lock && envhost pull").assert_stdout(&reference);
}
