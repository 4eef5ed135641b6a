//! A snapshot of each report about a mock or an expectation.

refused! {
    a_mock_must_match_an_import: r#"
        services."game:world/database" = "store.wasm"
        instances.zone.component = "zone.wasm"
        instances.idle.component = "idle.wasm"
        [profiles.p]
        mocks = [
            { call = "game:world/databse#get", trap = "no" },
            { call = "game:world/database#get", instance = "idle", trap = "no" },
            { call = "game:world/data_base#get", trap = "no" },
        ]
    "#;
    a_mock_must_name_a_function: r#"
        services."game:world/database" = "store.wasm"
        instances.zone.component = "zone.wasm"
        [profiles.p]
        mocks = [{ call = "game:world/database#got", trap = "no" }]
        expect = [{ call = "game:world/database#erase" }]
    "#;
    a_wrong_value_is_underlined_inside_its_text: r#"
        services."game:world/database" = "store.wasm"
        instances.zone.component = "zone.wasm"
        [profiles.p]
        mocks = [
            { call = "game:world/database#get", returns = 'err(unavailble)' },
            { call = "game:world/database#get", returns = 'ok(some(3))' },
            { call = "game:world/database#get", returns = 'ok(some("a")' },
            { call = "game:world/database#put", returns = 'true' },
        ]
        expect = [
            { call = "game:world/database#put", args = '("alice", 7)' },
            { call = "game:world/database#put", args = "(\"alice\")" },
        ]
    "#;
    a_wrong_mock_and_a_wrong_binding_come_in_one_report: r#"
        services."game:world/database" = "absent.wasm"
        instances.zone = { component = "zone.wasm", deamon = true }
        [profiles.p]
        mocks = [
            { call = "game:world/database#get", returns = "7" },
            { call = "game:world/database#erase", trap = "no" },
            { call = "game:world/network#send", trap = "only the absent provider could import this" },
        ]
    "#;
    a_stream_is_matched_as_any_and_made_from_its_items: r#"
        services."game:world/feed" = "feed.wasm"
        instances.viewer = { component = "viewer.wasm", services."game:world/database" = "null" }
        [profiles.p]
        mocks = [{ call = "game:world/feed#events", returns = "7" }, { call = "game:world/feed#events", returns = "[1, 256]" }]
        expect = [{ call = "game:world/feed#publish", args = "([1])" }]
    "#;
}

#[test]
fn an_unset_variable_hides_only_what_depends_on_it() {
    let sandbox = super::system(
        r#"
        services."game:world/database" = "null"
        instances.zone.component = "zone.wasm"
        instances.plain = { component = "plain.wasm", services = { locate = "null", tools = "null" } }
        [tests.secret]
        instances.zone.config.key = "${NEVER_SET}"
        services."game:other" = "null"
        mocks = [{ call = "game:world/database#erase", trap = "no" }, { call = "locate", returns = "{x: 1}" }]
        faults = [{ crash = "nobody" }]
        [tests.elsewhere]
        services."game:world/database" = { use = "${NEVER_SET}/database.wasm", shared = true }
        services."game:world/network" = "null"
        mocks = [{ call = "game:world/network#send", instance = "database", trap = "no" }]
        "#,
    );
    let output = sandbox.envhost(&["check"]);
    output.assert_stderr("`game:other`").assert_stderr("`erase`").assert_stderr("`nobody`").assert_stderr("3 errors");
}
