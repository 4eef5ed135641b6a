//! A snapshot of each report about a binding, an environment or a name.

use super::{assert_refused, system};

refused! {
    a_manifest_needs_an_instance: "[services]";
    a_service_is_bound_once_in_an_environment: r#"
        [services]
        "game:world/database@0.1" = "store.wasm"
        "game:world/database@0.1.3" = "null"
        [instances.zone]
        component = "zone.wasm"
    "#;
    environments_must_exist: r#"
        environments.servers.extends = "rot"
        instances.idle = { component = "idle.wasm", environment = "server" }
    "#;
    environments_cannot_extend_in_a_cycle: r#"
        environments.below.extends = "a"
        environments.a.extends = "b"
        environments.b.extends = "a"
        instances.zone = { component = "zone.wasm", environment = "below" }
    "#;
    a_provider_must_be_known: r#"
        [services]
        "wasi:clocks" = "virtul"
        "wasi:random" = "dice"
        "wasi:keyvalu" = "memory"
        "game:world/database" = "nul"
        "game:world/network" = "network"
        [instances.zone]
        component = "zone.wasm"
    "#;
    a_key_must_name_a_service_of_the_host: r#"
        [services]
        "wasi:keyvalue/stor" = "memory"
        "wasi:keyvalue@0.2" = "deny"
        [instances.idle]
        component = "idle.wasm"
    "#;
    a_misspelt_key_does_not_leave_a_service_open: r#"
        services."game:world/database" = "store.wasm"
        [instances.zone]
        component = "zone.wasm"
        services."wasi:filesytem" = "deny"
        services."game:world/databse" = { only = ["get"] }
    "#;
    a_binding_needs_a_provider: r#"
        services."wasi:keyvalue" = { shared = true }
        services."wasi:random" = { uses = "seeded" }
        instances.idle.component = "idle.wasm"
    "#;
    the_keys_of_a_binding_are_checked: r#"
        services."game:world/database" = { use = "store.wasm", shard = true }
        services."game:world/network" = { use = "network.wasm", config.port = 1 }
        services."wasi:keyvalue" = { use = "sqlite", file = "store.db" }
        instances.zone.component = "zone.wasm"
    "#;
    a_component_must_export_its_key: r#"
        services."game:world/databse" = "store.wasm"
        instances.zone.component = "zone.wasm"
    "#;
    a_decorator_must_import_its_key: r#"
        services."game:world/database" = { use = "null", wrap = ["store.wasm"] }
        instances.zone.component = "zone.wasm"
    "#;
    a_view_names_real_functions: r#"
        services."game:world/database" = { use = "store.wasm", only = ["got", "erase"] }
        services."wasi:keyvalue" = { only = ["open", "exists"] }
        instances.zone.component = "zone.wasm"
    "#;
    a_shared_component_is_configured_once: r#"
        services."game:world/items" = { use = "market.wasm", shared = true, config.tax = 1 }
        services."game:world/trade" = { use = "market.wasm", shared = true, config.tax = 2 }
        instances.shop.component = "shop.wasm"
    "#;
    an_override_must_match_an_import: r#"
        services."game:world/database" = "store.wasm"
        instances.zone.component = "zone.wasm"
        [profiles.p]
        services."game:world/databases" = "null"
    "#;
    each_key_of_an_override_must_have_an_effect: r#"
        services."game:world/database" = "store.wasm"
        instances.zone.component = "zone.wasm"
        [profiles.p.services."game:world/database"]
        shard = true
        config.port = 1
    "#;
    names_of_instances_must_exist: r#"
        instances.client = { component = "idle.wasm", replicas = 2 }
        network.hosts."game.example.com" = "client"
        network.expose."server:80" = "127.0.0.1:8000"
        [profiles.p]
        run = ["clients"]
        faults = [{ crash = "client-3" }]
    "#;
    a_missing_provider_does_not_hide_a_wrong_name: r#"
        instances.zone.component = "zone.wasm"
        profiles.p.faults = [{ crash = "the-login-server" }]
    "#;
}

#[test]
fn nesting_of_environments_is_limited() {
    let chain: String = (1..=1002).map(|n| format!("environments.e{n}.extends = \"e{}\"\n", n - 1)).collect();
    let manifest = chain + r#"instances.idle = { component = "idle.wasm", environment = "e1002" }"#;
    assert_refused("nesting_of_environments_is_limited", &system(&format!("environments.e0 = {{}}\n{manifest}")));
    let ring = system(&format!("environments.e0.extends = \"e1002\"\n{manifest}"));
    ring.envhost(&["check"]).assert_code(2).assert_stderr("environments extend each other in a cycle");
}

#[test]
fn check_reports_a_mistake_once_and_names_the_profile_or_test_that_has_it() {
    let sandbox = system(
        r#"
        instances.zone.component = "zone.wasm"
        profiles.staging.services."wasi:http" = "deny"
        tests.first.instances.zone.environment = "lab"
        tests.second.timeout = "1s"
        "#,
    );
    super::snapshot("check_reports_a_mistake_once", &sandbox.envhost(&["check"]).assert_code(2).stderr);
}
