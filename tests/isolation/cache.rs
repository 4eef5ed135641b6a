//! The compile cache, when the machine misbehaves. Its bound and its privacy have unit tests.

use std::fs;
use std::path::PathBuf;

use super::{Raw, module};
use crate::support::Sandbox;

/// Its one instance exits with code 7, which shows that the right code ran.
fn sandbox() -> Sandbox {
    let program = module("", "(call $exit (i32.const 7))")
        .replace("(module", r#"(module (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))"#);
    Sandbox::new().file("a.wat", program)
}

#[track_caller]
fn assert_runs(sandbox: &Sandbox, setup: &str) {
    assert_eq!(Raw::start(sandbox, setup, "a.wat").finish().assert_code(7).stderr, "");
}

/// The whole entries, and the half-written files.
fn files(sandbox: &Sandbox) -> (Vec<PathBuf>, Vec<PathBuf>) {
    let paths = fs::read_dir(sandbox.path("cache/compiled")).unwrap().map(|entry| entry.unwrap().path());
    paths.partition(|path| !path.file_name().unwrap().as_encoded_bytes().starts_with(b"."))
}

#[test]
fn concurrent_runs_fill_one_cache_and_a_later_run_writes_nothing() {
    let sandbox = sandbox();
    for run in [(); 4].map(|()| Raw::start(&sandbox, "", "a.wat")) {
        run.finish().assert_code(7);
    }
    let (entries, unfinished) = files(&sandbox);
    assert!(!entries.is_empty() && unfinished.is_empty());
    // A write would kill it.
    assert_runs(&sandbox, "ulimit -f 0");
}

#[test]
fn a_kill_in_the_middle_of_a_write_leaves_no_entry() {
    let sandbox = sandbox();
    assert_eq!(Raw::start(&sandbox, "ulimit -c 0; ulimit -f 1", "a.wat").finish().code, None);
    let (entries, unfinished) = files(&sandbox);
    assert!(entries.is_empty() && unfinished[0].metadata().unwrap().len() > 0);
    assert_runs(&sandbox, "");
}

#[test]
fn a_write_that_finds_no_room_leaves_nothing_and_the_run_goes_on() {
    let sandbox = sandbox();
    assert_runs(&sandbox, "trap '' XFSZ; ulimit -f 1");
    assert_eq!(files(&sandbox), (Vec::new(), Vec::new()));
}

#[test]
fn damaged_entries_are_compiled_again() {
    let sandbox = sandbox();
    assert_runs(&sandbox, "");
    let whole: Vec<_> = files(&sandbox).0.into_iter().map(|path| (fs::read(&path).unwrap(), path)).collect();
    for (code, path) in &whole {
        let mut damaged = code.clone();
        damaged[code.len() / 4..code.len() / 2].fill(0xcc);
        fs::write(path, damaged).unwrap();
    }
    assert_runs(&sandbox, "");
    assert!(whole.iter().all(|(code, path)| fs::read(path).unwrap() == *code));
}

#[test]
fn a_folder_that_cannot_be_made_is_done_without() {
    assert_runs(&sandbox().file("cache", "a file"), "");
}
