//! Durability, and files that must not be touched.

use std::fs;

use rusqlite::Connection;

use super::{FILE, SQLITE, assert_refused, bound, client, run, sandbox};
use crate::support::{Sandbox, Signal};

/// A sandbox whose store holds `k`, and a value of many pages.
fn used() -> Sandbox {
    let sandbox = sandbox();
    run(&sandbox, SQLITE, &["set k kept", "fill big 100000"]).assert_success().assert_lines("a", &[]);
    // Closing the last connection moves what the log holds into the file.
    database(&sandbox).query_row("SELECT count(*) FROM entries", [], |_| Ok(())).unwrap();
    sandbox
}

fn database(sandbox: &Sandbox) -> Connection {
    Connection::open(sandbox.path(FILE)).unwrap()
}

#[track_caller]
fn assert_refused_and_unchanged(sandbox: &Sandbox, reason: &str) {
    let before = fs::read(sandbox.path(FILE)).unwrap();
    assert_refused(&run(sandbox, SQLITE, &["set k new", "set k newer"]), FILE, reason);
    assert!(fs::read(sandbox.path(FILE)).unwrap() == before);
}

#[test]
fn an_acknowledged_write_survives_kill_9() {
    let sandbox = sandbox();
    let number = |line: &str| line.trim_matches(|c: char| !c.is_ascii_digit()).parse::<u64>().unwrap();
    for _ in 0..3 {
        sandbox.write("envhost.toml", bound(SQLITE) + &client("a", &["count"]));
        let mut running = sandbox.command(&["run"]).spawn();
        for _ in 0..20 {
            running.wait_for("acknowledged");
        }
        running.signal(Signal::KILL);
        let acknowledged = running.finish().lines("a").into_iter().map(number).max().unwrap();
        let kept = number(run(&sandbox, SQLITE, &["get count"]).lines("a")[0]);
        assert!(kept >= acknowledged, "{kept} < {acknowledged}");
    }
}

#[test]
fn processes_that_start_at_once_share_a_new_file() {
    let sandbox = sandbox().manifest(bound(SQLITE) + &client("a", &["contend 20"]));
    for running in [(); 4].map(|()| sandbox.command(&["run"]).spawn()) {
        running.finish().assert_success().assert_lines("a", &[]);
    }
    run(&sandbox, SQLITE, &["get incremented", "get swapped"]).assert_lines("a", &[r#"Some("80")"#; 2]);
}

#[test]
fn the_file_carries_its_format_and_a_newer_one_is_left_alone() {
    let sandbox = used();
    assert_eq!(database(&sandbox).pragma_query_value(None, "user_version", |row| row.get(0)), Ok(1));
    database(&sandbox).pragma_update(None, "user_version", 2).unwrap();
    assert_refused_and_unchanged(&sandbox, "has format version 2");
}

#[test]
fn another_programs_database_is_left_alone() {
    for journal in ["DELETE", "WAL"] {
        let sandbox = sandbox().folder("data");
        database(&sandbox)
            .execute_batch(&format!("PRAGMA journal_mode = {journal}; CREATE TABLE notes (text)"))
            .unwrap();
        assert_refused_and_unchanged(&sandbox, "another program's");
    }
}

#[test]
fn a_file_that_is_no_database_is_left_alone() {
    for contents in ["x", "a short note", &"a long note\n".repeat(1000)] {
        assert_refused_and_unchanged(&sandbox().file(FILE, contents), "is not a SQLite database");
    }
}

#[test]
fn a_damaged_file_is_left_alone() {
    const PAGE: usize = 4096;
    let sandbox = used();
    let sound = fs::read(sandbox.path(FILE)).unwrap();
    let holed = |page: usize| [&sound[..page * PAGE], &[0xff; PAGE], &sound[(page + 1) * PAGE..]].concat();
    for damaged in [sound[..sound.len() / 2].to_vec(), holed(1), holed(10)] {
        sandbox.write(FILE, damaged);
        assert_refused_and_unchanged(&sandbox, "is damaged");
    }
}

#[test]
fn a_path_that_cannot_be_a_file_is_named() {
    assert_refused(&run(&sandbox().folder(FILE), SQLITE, &["get k"]), FILE, "it is a folder");
    assert_refused(&run(&sandbox().file("data", ""), SQLITE, &["get k"]), FILE, "its folder cannot be made");
}

#[test]
fn a_locked_file_is_named_and_works_again_once_it_is_free() {
    let sandbox = used();
    let holder = database(&sandbox);
    holder.execute_batch("BEGIN EXCLUSIVE").unwrap();
    assert_refused(&run(&sandbox, SQLITE, &["set k new"]), FILE, "is locked by another process");
    drop(holder);
    run(&sandbox, SQLITE, &["get k"]).assert_lines("a", &[r#"Some("kept")"#]);
}
