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
    an_async_call_to_the_host_cannot_be_watched: r#"
        instances.sleeper.component = "sleeper.wasm"
        profiles.p.expect = [{ call = "wasi:clocks/monotonic-clock#wait-for" }]
    "#;
}
