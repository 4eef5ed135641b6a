//! The streams and futures of WASI 0.3.

use crate::support::{Output, Sandbox};

fn run(binding: &str, limit: &str, args: &[&str]) -> Output {
    let sandbox = Sandbox::new().guest("file-async").file("data/other", "").manifest(format!(
        r#"
        services."wasi:filesystem" = {{ path = "data", {binding} }}
        instances.a = {{ component = "file-async.wasm", limits.files = "{limit}" }}
        "#
    ));
    sandbox.envhost(args)
}

#[test]
fn a_wasi_0_3_guest_streams_files_and_listings_on_each_provider() {
    let lines = [
        "read: lo world",
        "write to a reader: Err(ErrorCode::BadDescriptor)",
        "read a directory: Err(ErrorCode::IsDirectory)",
        "list a file: Err(ErrorCode::NotDirectory)",
        r#"list: ["file", "other"]"#,
        "modified: Some((-5, 7))",
        "large file intact: true",
    ];
    run(r#"use = "dir""#, "8MiB", &["run"]).assert_success().assert_lines("a", &lines);
    run(r#"use = "memory""#, "8MiB", &["run"]).assert_success().assert_lines("a", &lines);
    run(r#"use = "dir""#, "8MiB", &["run", "--simulate"]).assert_success().assert_lines("a", &lines);
}

#[test]
fn a_wasi_0_3_guest_learns_why_a_write_failed() {
    run(r#"use = "memory""#, "1MiB", &["run"]).assert_code(1).assert_stdout("failed: ErrorCode::InsufficientSpace");
    run(r#"use = "dir", read-only = true"#, "1MiB", &["run"])
        .assert_code(1)
        .assert_stdout("failed: ErrorCode::ReadOnly");
}
