//! Async functions, and the engine that they need.

use super::{THINGS, system};
use crate::support::Sandbox;

fn with_async_user(shared: bool, more: &str) -> Sandbox {
    let more = format!(
        "[services.'test:link/later']\nuse = 'link-later.wasm'\nshared = {shared}\n[instances.async]\ncomponent = 'link-async-user.wasm'\n{more}"
    );
    system(shared, &["things", "time"], &more).guest("link-later").guest("link-async-user")
}

#[test]
fn async_functions_are_called_in_the_same_store_and_in_another() {
    for shared in [false, true] {
        for args in [&["run"][..], &["run", "--simulate"], &["run", "--trace", "trace.jsonl"]] {
            let output = with_async_user(shared, "").envhost(args);
            output.assert_success().assert_lines("async", &[r#"1 ("text", 7, 0.5) 1"#]);
            assert_eq!(output.lines("user")[..4], THINGS);
        }
    }
}

#[test]
fn async_functions_are_mocked_or_null_and_a_plain_guest_beside_them_keeps_its_doubles() {
    let script = r#"
        [profiles.p]
        start-time = "1970-01-01T00:00:10Z"
        mocks = [{ call = "test:link/later#count", returns = "9", delay = "1ms" }]
        expect = [{ call = "wasi:clocks/wall-clock#now", times = 1 }, { call = "test:link/later#echo", times = 1 }]
        [profiles.null.services]
        "test:link/later" = "null"
    "#;
    let run = |shared, profile| with_async_user(shared, script).envhost(&["run", "--simulate", "--profile", profile]);
    for shared in [false, true] {
        run(shared, "p")
            .assert_success()
            .assert_lines("async", &[r#"9 ("text", 7, 0.5) 1"#])
            .assert_lines("user", &[&THINGS[..], &["10"]].concat());
    }
    run(false, "null").assert_success().assert_lines("async", &[r#"0 ("", 0, 0.0) 1"#]);
}
