//! Filters, shards, and the command that replays a failure.

use super::{ONE_OF_EACH, after, assert_summary, suite};
use crate::support::Output;

const THREE: &str = "[tests.login]\n[tests.login-twice]\n[tests.zone]\nsimulate = false\n";

/// Each run that passed, as `NAME` or `NAME (seed N)`.
fn runs(output: &Output) -> Vec<String> {
    let titles = after(output.assert_success(), "PASS").into_iter().filter_map(|line| line.split_once("] "));
    titles
        .map(|(_, title)| title.to_owned())
        .filter(|title| !title.ends_with("seeds)") && !title.ends_with("seed)"))
        .collect()
}

#[test]
fn a_filter_selects_by_part_of_a_name() {
    let sandbox = suite(THREE);
    let selected = |args: &[&str]| runs(&sandbox.envhost(&[&["test"], args].concat()));
    assert_eq!(selected(&["--filter", "gin"]), ["login", "login-twice"]);
    assert_eq!(selected(&["--filter", "login", "--exact"]), ["login"]);
    assert_eq!(selected(&["--filter", "zone", "--filter", "twice"]), ["login-twice", "zone"]);
}

#[test]
fn selecting_no_test_is_an_error() {
    let output = suite(THREE).envhost(&["test", "--filter", "logn"]);
    output.assert_code(2).assert_stderr("`--filter logn` selects no test").assert_stderr("did you mean `login`?");
    suite("").envhost(&["test"]).assert_code(2).assert_stderr("has no tests");
    suite("[test.misspelt]").envhost(&["test"]).assert_code(2).assert_stderr("did you mean `tests`?");
}

#[test]
fn bad_numbers_are_refused() {
    let sandbox = suite(THREE);
    let cases: [(&[&str], &str); 7] = [
        (&["--shard", "0/2"], "count from 1"),
        (&["--shard", "3/2"], "between 1 and N"),
        (&["--shard", "1/0"], "between 1 and N"),
        (&["--shard", "2"], "such as 2/4"),
        (&["--jobs", "0"], "--jobs"),
        (&["--seeds", "0"], "--seeds"),
        (&["--seed", "18446744073709551615", "--seeds", "2"], "past the last seed"),
    ];
    for (args, reason) in cases {
        sandbox.envhost(&[&["test"], args].concat()).assert_code(2).assert_stderr(reason);
    }
}

#[test]
fn the_shards_cover_each_test_and_seed_exactly_once() {
    let sandbox = suite(THREE);
    for (seeds, shards, total) in [("1", 2, 3), ("1", 4, 3), ("7", 3, 15)] {
        let shard = |shard: String| {
            runs(&sandbox.envhost(&["test", "--show-output", "--seed", "10", "--seeds", seeds, "--shard", &shard]))
        };
        let (mut whole, parts) =
            (shard("1/1".into()), Vec::from_iter((1..=shards).map(|i| shard(format!("{i}/{shards}")))));
        assert!(parts.iter().all(|part| part.len() <= usize::div_ceil(total, shards) + 1), "{parts:?}");
        let mut covered = parts.concat();
        whole.sort();
        covered.sort();
        assert_eq!((covered.len(), covered), (total, whole));
    }
}

#[test]
fn each_failing_seed_gets_its_replay_command() {
    let output = suite(ONE_OF_EACH).envhost(&["test", "--seed", "5", "--seeds", "2"]);
    assert_summary(output.assert_stdout("passes (2 seeds)").assert_stdout("fails (2 of 2 seeds)"), 1, 1);
    let replays = ["envhost test --filter fails --seed 5", "envhost test --filter fails --seed 6"];
    assert_eq!(after(&output, "replay:"), replays);
}

#[test]
fn a_long_list_of_failing_seeds_is_cut_unless_all_output_is_asked_for() {
    let sandbox = suite(ONE_OF_EACH);
    let output = sandbox.envhost(&["test", "--seeds", "25"]);
    output.assert_stdout("and 5 more, from seed 20 on").assert_stdout("fails (25 of 25 seeds)");
    assert_eq!(after(&output, "replay:").len(), 20);
    assert_eq!(after(&sandbox.envhost(&["test", "--seeds", "25", "--show-output"]), "replay:").len(), 25);
}

#[test]
fn a_replay_command_survives_a_shell_and_names_no_secret() {
    let tests = "args = [\"${STEP}\"]\n[profiles.p]\n[tests.\"-it's $odd\"]\n[tests.\"-it's $odd too\"]";
    let sandbox = suite(tests);
    sandbox.write("my system.toml", sandbox.read("envhost.toml"));
    let output = sandbox.command(&["test", "my system.toml", "--profile", "p"]).env("STEP", "exit=1").output();
    output.assert_stdout("with the same $STEP\n").assert_absent("exit=1");

    let script = format!("printf '%s\\n' {}", after(&output, "replay:")[0]);
    let words =
        String::from_utf8(std::process::Command::new("sh").args(["-c", &script]).output().unwrap().stdout).unwrap();
    let words: Vec<&str> = words.lines().skip(1).collect();
    assert_summary(sandbox.command(&words).env("STEP", "exit=1").output().assert_stdout("-it's $odd (seed 0)"), 0, 1);
}
