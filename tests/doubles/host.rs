//! Doubles and traces of host functions that are async, or have a stream, a future or a borrow inside another type.

use super::{profile, simulate, traced};
use crate::support::Sandbox;

fn system(guest: &str, steps: &[&str], script: &str) -> Sandbox {
    let instance = format!("instances.a = {{ component = '{guest}.wasm', args = {steps:?} }}");
    Sandbox::new().guest(guest).manifest(format!("{instance}\n{}", profile(script)))
}

#[test]
fn an_async_function_is_mocked_by_its_arguments_and_the_other_calls_pass() {
    let script = r#"
        start-time = "1970-01-01T00:00:00Z"
        mocks = [{ call = "wasi:clocks/monotonic-clock#wait-for", args = "3600000000000", delay = "30m" }]
        expect = [{ call = "wasi:clocks/monotonic-clock#wait-for", times = 2 }]
    "#;
    let (output, calls) = traced(&system("basics-async", &["race", "wall"], script), "wasi:clocks");
    output.assert_success().assert_lines("a", &["after 1 hours", "5400"]);
    assert_eq!(calls[..2], ["wait-for(3600000000000) ->", "wait-for(7200000000000) cancelled"]);
}

#[test]
fn a_list_of_borrows_is_watched_and_mocked() {
    let script = r##"
        mocks = [{ call = "wasi:io/poll#poll", returns = "[0, 1]", times = 1 }]
        expect = [{ call = "wasi:io/poll#poll", args = '(["pollable#4", "pollable#5", "pollable#6"])', times = 1 }]
    "##;
    let output = simulate(&system("basics-wasi", &["race", "race"], script));
    output.assert_success().assert_lines("a", &["[0, 1] after 0 hours", "[2] after 1 hours"]);
}

const MEMORY: &str = "services.'wasi:filesystem' = 'memory'";

#[test]
fn streams_and_async_methods_of_files_are_traced() {
    let sandbox = system("file-async", &[], MEMORY);
    let (output, calls) = traced(&sandbox, "wasi:filesystem/types");
    output.assert_success().assert_stdout("large file intact: true");
    assert_eq!(output, simulate(&sandbox));
    let expected = [
        r#"descriptor.open-at("descriptor#1", {}, "file", {create}, {read, write}) -> ok("descriptor#2")"#,
        r#"descriptor.write-via-stream("descriptor#2", "stream", 0) -> "future""#,
        r#"descriptor.append-via-stream("descriptor#2", "stream") -> "future""#,
        r#"descriptor.sync("descriptor#2") -> ok"#,
        r#"descriptor.read-via-stream("descriptor#2", 3) -> ("stream", "future")"#,
    ];
    assert_eq!(calls[..5], expected);
}

#[test]
fn one_read_of_a_file_is_mocked_and_a_write_fails_when_a_mock_says_so() {
    let mocks = r#"mocks = [
        { call = "wasi:filesystem/types#descriptor.read-via-stream", args = "3", returns = '("mocked", ok)' },
        { call = "wasi:filesystem/types#descriptor.read-directory", returns = '([{type: directory, name: "made up"}], ok)', times = 1 },
        { call = "wasi:filesystem/types#descriptor.append-via-stream", args = '("descriptor#3", "stream")', returns = "err(quota)" },
    ]"#;
    let output = simulate(&system("file-async", &[], &format!("{MEMORY}\n{mocks}")));
    let lines = [
        "read: mocked",
        "write to a reader: Err(ErrorCode::Quota)",
        "read a directory: Err(ErrorCode::IsDirectory)",
        r#"list a file: Ok(["made up"])"#,
        r#"list: ["file"]"#,
    ];
    assert_eq!(output.assert_success().lines("a")[..5], lines);
}

#[test]
fn a_mocks_stream_goes_on_to_the_host() {
    let script = r#"mocks = [{ call = "wasi:cli/stdin#read-via-stream", returns = '("typed\n", ok)', times = 2 }]"#;
    let output = simulate(&system("basics-async", &["cat", "splice", "cat"], script));
    output.assert_success().assert_lines("a", &["typed", "typed"]);
}
