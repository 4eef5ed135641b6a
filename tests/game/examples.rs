use crate::support::Sandbox;

#[test]
fn every_example_passes_check() {
    for example in ["cleaner", "counter", "game", "job", "replicated"] {
        Sandbox::example(example).envhost(&["check"]).assert_success();
    }
}

#[test]
fn the_cleaner_deletes_only_what_the_metadata_does_not_reach() {
    let cleaner = Sandbox::example("cleaner");
    let exists = |path: &str| cleaner.path("table").join(path).exists();
    let deletions = ["deleted data/february-draft.csv", "deleted metadata/snapshot-1.meta"];

    cleaner.envhost(&["run"]).assert_success().assert_lines("cleaner", &deletions);
    assert!(exists("data/february-draft.csv"), "the manifest as it is works on a copy");

    cleaner.write("envhost.toml", cleaner.read("envhost.toml").replace(r#"use = "memory""#, r#"use = "dir""#));
    cleaner.envhost(&["run"]).assert_success().assert_lines("cleaner", &deletions);
    assert!(!exists("data/february-draft.csv") && !exists("metadata/snapshot-1.meta"));
    assert!(exists("data/january.csv") && exists("data/february.csv") && exists("metadata/snapshot-2.meta"));
    cleaner.envhost(&["run"]).assert_success().assert_lines("cleaner", &["nothing to delete"]);
}

#[test]
fn no_bug_of_the_replicated_store_shows_without_a_fault() {
    let store = Sandbox::example("replicated");
    for bug in ["none", "ack-before-sync", "retry-applies-twice", "stale-leader"] {
        let output = store.command(&["run", "--simulate"]).env("BUG", bug).output();
        output.assert_success().assert_lines("client", &["all 12 acknowledged writes are there, once each"]);
    }
}

#[test]
fn the_replicated_store_recovers_from_a_crash_and_from_full_disks() {
    let store = Sandbox::example("replicated");
    let profile = r#"
        [profiles.stormy]
        faults = [{ at = "1s", for = "2s", crash = "store-1" }, { at = "5s", for = "2s", disk-full = "store" }]
    "#;
    store.write("envhost.toml", store.read("envhost.toml") + profile);
    let output = store.envhost(&["run", "--profile", "stormy", "--simulate"]);
    output.assert_success().assert_stderr("cannot save").assert_stdout("once each");
    assert!(!output.lines("store-2").is_empty(), "a backup should take over\n{output}");
}
