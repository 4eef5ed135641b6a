//! A snapshot of each report about an import.

use super::components::command;
use super::{assert_refused, snapshot, system};

refused! {
    a_missing_provider_shows_who_needs_it_and_who_has_it: r#"
        [services]
        "game:world/database" = "database.wasm"
        [environments.servers]
        [environments.clients.services]
        "game:world/network" = "network.wasm"
        [instances.zone1]
        component = "zone.wasm"
        environment = "servers"
    "#;
    each_environment_that_lacks_a_provider_is_reported_once: r#"
        services."game:world/database" = "database.wasm"
        environments = { east = {}, west = {} }
        instances.a = { component = "zone.wasm", environment = "east", replicas = 3, services."wasi:http" = "deny" }
        instances.b = { component = "zone.wasm", environment = "west" }
    "#;
    a_shared_component_does_not_see_its_callers_bindings: r#"
        services."game:world/database" = { use = "database.wasm", shared = true }
        environments.servers.services."game:world/network" = "network.wasm"
        instances.zone = { component = "zone.wasm", environment = "servers" }
    "#;
    a_key_of_another_version_provides_nothing: r#"
        services."game:world/database@0.2" = "null"
        instances.zone.component = "zone.wasm"
    "#;
    a_version_mismatch_shows_both_signatures: r#"
        services."game:world/database" = "old-store.wasm"
        instances.zone.component = "zone.wasm"
    "#;
    a_type_mismatch_shows_both_signatures: r#"
        services."game:world/database" = "other-store.wasm"
        instances.zone.component = "zone.wasm"
    "#;
    a_provider_of_a_package_must_export_each_import: r#"
        services."game:world" = "database.wasm"
        instances.zone.component = "zone.wasm"
    "#;
    a_cycle_shows_each_link: r#"
        services."game:world/database" = "database.wasm"
        services."game:world/network" = { use = "stored-network.wasm", shared = true }
        instances.zone.component = "zone.wasm"
    "#;
    a_provider_cannot_import_its_own_service: r#"
        services."game:world/database" = "audit.wasm"
        instances.zone.component = "zone.wasm"
    "#;
    a_resource_has_one_provider: r#"
        services."game:world/items" = { use = "items.wasm" }
        services."game:world/trade" = "market.wasm"
        instances.shop.component = "shop.wasm"
    "#;
    a_resource_that_crosses_to_a_shared_component_has_a_shared_provider: r#"
        services."game:world/items" = "items.wasm"
        services."game:world/trade" = { use = "trade.wasm", shared = true }
        instances.shop.component = "shop.wasm"
    "#;
    a_resource_of_the_host_has_one_provider: r#"
        services."wasi:keyvalue/store" = { use = "sqlite", path = "store.db" }
        instances.counter.component = "counter.wasm"
    "#;
    a_stream_cannot_cross_to_a_shared_component: r#"
        services."game:world/feed" = { use = "feed.wasm", shared = true }
        services."game:world/database" = "null"
        instances.viewer.component = "viewer.wasm"
    "#;
    an_instance_must_be_a_program: r#"
        instances.store.component = "store.wasm"
    "#;
    the_scheduler_needs_callbacks: r#"
        instances.deaf.component = "deaf.wasm"
    "#;
    the_host_does_not_implement_what_guests_export: r#"
        instances.launcher.component = "launcher.wasm"
    "#;
    a_handler_takes_its_types_from_the_host: r#"
        services."wasi:http/types" = "http-types.wasm"
        instances.web.component = "handler.wasm"
    "#;
    a_resource_belongs_in_an_interface: r#"
        instances.hoarder = { component = "hoarder.wasm", services.mint = "null" }
    "#;
}

const ONE_INSTANCE: &str = r#"instances.app.component = "app.wat""#;

#[test]
fn the_host_checks_the_versions_and_types_of_its_own_interfaces() {
    let imports = r#"
        (import "wasi:random/random@0.2.0" (instance
            (export "get-random-u64" (func (result u32)))
            (export "get-lucky" (func))))
        (import "wasi:logging/logging@0.2.0" (instance (export "log" (func))))
        (import "wasi:keyvalue/watcher@0.2.0-draft2" (instance (export "on-set" (func))))
        (import "wasi:cli/exit@0.2.0" (func))
        (import "wasi:cli/stdout@0.2.0" (instance
            (export "output-stream" (type $stream (sub resource)))
            (export "get-stdout" (func (result (own $stream))))))"#;
    assert_refused("the_host_checks_its_own_interfaces", &system(ONE_INSTANCE).file("app.wat", command(imports)));
}

#[test]
fn an_entry_point_must_have_the_right_type() {
    let scheduler = r#"
        (import "envhost:scheduler/events@0.1.0" (instance (export "cancel" (func (param "id" u64) (result bool)))))
        (instance $callbacks)
        (export "envhost:scheduler/callbacks@0.1.0" (instance $callbacks))"#;
    let app = command(scheduler).replace("(result (result))", "(result u32)");
    assert_refused("an_entry_point_must_have_the_right_type", &system(ONE_INSTANCE).file("app.wat", app));
}

#[test]
fn a_function_is_not_an_interface_that_holds_it() {
    let sandbox = system(&format!("services.run = \"tool.wat\"\n{ONE_INSTANCE}"))
        .file("app.wat", command(r#"(import "run" (func (result (result))))"#))
        .file("tool.wat", command("").replace("wasi:cli/run@0.2.0", "run"));
    assert_refused("a_function_is_not_an_interface_that_holds_it", &sandbox);
}

#[test]
fn a_chain_of_providers_is_limited() {
    let wrap = vec!["\"audit.wasm\""; 101].join(",\n");
    let manifest = format!(
        "instances.zone.component = \"zone.wasm\"\nservices.\"game:world\" = {{ use = \"null\", wrap = [\n{wrap}] }}"
    );
    assert_refused("a_chain_of_providers_is_limited", &system(&manifest));
}

#[test]
fn a_lone_program_is_pointed_to_a_manifest() {
    let output = system("# \"zone.wasm\"").envhost(&["run", "zone.wasm"]);
    snapshot("a_lone_program_is_pointed_to_a_manifest", &output.assert_code(2).stderr);
}
