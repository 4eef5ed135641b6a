//! What the planner must let pass, and what it makes of it.

use serde_json::{Value, json};

use super::components::{command, importers_of_the_host};
use super::{envhost, system};
use crate::support::Sandbox;

fn graph(sandbox: &Sandbox) -> Value {
    serde_json::from_str(&envhost(sandbox, &["graph", "--format", "json"]).assert_success().stdout).unwrap()
}

/// The `key` of each provider that is shared.
fn shared(sandbox: &Sandbox, key: &str) -> Value {
    let graph = graph(sandbox);
    let providers = graph["providers"].as_array().unwrap().iter();
    providers.filter(|provider| !provider["shared-in"].is_null()).map(|provider| provider[key].clone()).collect()
}

/// It is linked and started, which for these components is a trap.
#[track_caller]
fn assert_starts(sandbox: &Sandbox) {
    envhost(sandbox, &["run"]).assert_code(1).assert_stderr("unreachable");
}

#[test]
fn every_interface_of_the_host_links_as_itself_as_null_and_as_deny_and_under_a_trace() {
    let (sandbox, mut manifest) = (Sandbox::new(), String::new());
    for (index, (package, bytes)) in importers_of_the_host().into_iter().enumerate() {
        sandbox.write(&format!("{index}.wasm"), bytes);
        manifest += &format!("instances.default-{index}.component = '{index}.wasm'\n");
        for double in ["null", "deny"] {
            manifest += &format!(
                "instances.{double}-{index} = {{ component = '{index}.wasm', services.'{package}' = '{double}' }}\n"
            );
        }
    }
    let sandbox = sandbox.manifest(&manifest);
    for args in [&["run"][..], &["run", "--trace", "run.jsonl"]] {
        let output = sandbox.envhost(args);
        assert_eq!(output.assert_code(1).stderr.matches("unreachable").count(), manifest.lines().count(), "{output}");
    }
}

#[test]
fn a_null_environment_answers_what_the_host_has_no_provider_for() {
    assert_starts(&system(
        r#"
        environments.void.extends = "null"
        instances.launcher = { component = "launcher.wasm", environment = "void" }
        instances.plain = { component = "plain.wasm", environment = "void" }
        "#,
    ));
}

#[test]
fn odd_but_valid_imports_link() {
    let imports = r#"
        (import "t:t/empty" (instance))
        (import "t:t/types" (instance (type $size u32) (export "size" (type (eq $size)))))
        (import "wasi:io/poll@0.2.0" (instance (export "pollable" (type (sub resource)))))
        (import "wasi:io/poll@0.2.99" (instance (export "pollable" (type (sub resource)))))
        (import "wasi:random/random@0.2.0" (instance (export "get-random-bytes" (func (param "n" u64) (result (list u8))))))
        (import "wasi:http/made-up@9.0.0" (instance))"#;
    Sandbox::new().file("app.wat", command(imports)).envhost(&["run", "app.wat"]).assert_success();
}

#[test]
fn a_double_may_wait_for_an_import() {
    let manifest = r#"
        services = { "wasi:nn" = "deny", "game:world/database2" = "null", "game:world/database" = "null" }
        instances.zone = { component = "zone.wasm", services."wasi:http" = "deny" }
    "#;
    system(manifest).envhost(&["check"]).assert_success();
}

#[test]
fn what_an_override_replaces_need_not_exist() {
    assert_starts(&system(
        r#"
        services."game:world/database" = { use = "${NEVER_SET}.wasm", shared = true, config.a = 1, wrap = ["absent.wasm"] }
        instances.zone.component = "zone.wasm"
        profiles.p.services."game:world/database" = { use = "store.wasm", wrap = [] }
        "#,
    ));
}

#[test]
fn naming_the_default_provider_of_one_interface_changes_nothing() {
    let manifest = "services.'wasi:keyvalue/store' = 'memory'\ninstances.counter.component = \"counter.wasm\"";
    system(manifest).envhost(&["check"]).assert_success();
}

#[test]
fn an_option_of_an_override_goes_to_the_providers_that_take_it() {
    let sandbox = system(
        r#"
        instances.a.component = "reader.wasm"
        instances.b = { component = "reader.wasm", services."wasi:filesystem" = "memory" }
        instances.c = { component = "reader.wasm", services."wasi:filesystem" = "deny" }
        profiles.p.services."wasi:filesystem".read-only = true
        "#,
    );
    sandbox.envhost(&["check"]).assert_success();
}

#[test]
fn one_binding_names_a_shared_component_for_all() {
    let sandbox = system(
        r#"
        services."game:world/items" = { use = "./market.wasm", shared = true }
        services."game:world/trade" = { use = "market.wasm", shared = true, name = "bazaar" }
        instances.shop.component = "shop.wasm"
        "#,
    );
    assert_eq!(shared(&sandbox, "name"), json!(["bazaar"]));
}

#[test]
fn shared_components_of_one_name_are_told_apart() {
    let sandbox = system(
        r#"
        environments.east.services."game:world/database" = { use = "store.wasm", shared = true }
        environments.west.services."game:world/database" = { use = "store.wasm", shared = true }
        environments.north.services."game:world/database" = { use = "store.wasm", shared = true, name = "C" }
        instances.a = { component = "zone.wasm", environment = "east" }
        instances.b = { component = "zone.wasm", environment = "west" }
        instances.c = { component = "zone.wasm", environment = "north", replicas = 2 }
        "#,
    );
    assert_eq!(shared(&sandbox, "name"), json!(["store.east", "store.west", "C.north"]));
    assert_eq!(shared(&sandbox, "used-by"), json!([["a"], ["b"], ["c-1", "c-2"]]));
}

#[test]
fn a_handler_with_a_stub_of_a_main_function_is_a_handler() {
    let sandbox = system(r#"instances.web.component = "handler-with-a-main.wasm""#);
    assert_eq!(graph(&sandbox)["instances"][0]["role"], "handler");
    sandbox.envhost(&["run", "handler-with-a-main.wasm"]).assert_stderr("unreachable");
}

#[test]
fn no_secret_is_in_a_report_or_a_graph() {
    const SECRET: &str = "hunter2";
    let right = r#"
        services."wasi:keyvalue" = { use = "redis", url = "redis://user:${SECRET}@127.0.0.1:1" }
        services."game:world/items" = { use = "market.wasm", shared = true, config.key = "${SECRET}" }
        services."game:world/trade" = { use = "market.wasm", shared = true }
        instances.shop = { component = "shop.wasm", vars.KEY = "${SECRET}", config.key = "${SECRET}" }
        instances.counter.component = "counter.wasm"
    "#;
    let envhost = |sandbox: &Sandbox, args: &[&str]| sandbox.command(args).env("SECRET", SECRET).output();
    for format in ["tree", "dot", "mermaid", "json"] {
        envhost(&system(right), &["graph", "--format", format]).assert_stdout("redis").assert_absent(SECRET);
    }
    let wrong = right.replace("127.0.0.1:1", "[").replace("true }", r#"true, vars.KEY = "${SECRET}" }"#);
    let wrong = wrong + "instances.pulled.component = 'oci://user:${SECRET}@127.0.0.1:1/app:1'";
    for command in ["check", "run", "graph"] {
        let output = envhost(&system(&wrong), &[command]);
        output.assert_stderr("`url` is not valid").assert_stderr("configured twice");
        output.assert_stderr("reference is not valid").assert_absent(SECRET);
    }
}
