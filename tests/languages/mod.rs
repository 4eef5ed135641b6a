//! Guests in Rust, C, Python, JavaScript and Go, in one system.

use crate::support::{Output, Sandbox};

const FABLE_BARS: [&str; 3] = ["crab  ####", "café  ###", "snake ##"];

/// The example, with a profile `fable` in which the report is on a known text, and with `more` in that profile.
fn with_fable(more: &str) -> Sandbox {
    let system = Sandbox::polyglot();
    let profile = format!("[profiles.fable]\nrun = ['app']\ninstances.app.args = ['/fable.txt']\n{more}");
    system.write("envhost.toml", system.read("envhost.toml") + &profile);
    system
}

#[track_caller]
fn assert_fable(system: &Sandbox, options: &[&str]) {
    let output = system.envhost(&[&["run", "--profile", "fable"], options].concat());
    assert_eq!(output.assert_success().lines("app")[1..], FABLE_BARS, "{output}");
}

/// The phrases that the Go program picked, without the time before each.
fn story(output: &Output) -> Vec<&str> {
    output.lines("author").into_iter().map(|line| line.split_once(' ').unwrap().1).collect()
}

#[test]
fn the_report_is_on_the_story_that_go_wrote_for_real_and_simulated() {
    let system = Sandbox::polyglot().file("data/phrases.txt", "Gophers dig; a gopher digs deep, gopher!\n");
    for command in [&["run"][..], &["run", "--simulate"]] {
        let output = system.envhost(command);
        assert_eq!(story(output.assert_success()), ["Gophers dig; a gopher digs deep, gopher!"; 5]);
        assert_eq!(output.lines("app")[1..], ["gopher ###############", "dig    ##########", "deep   #####"]);
    }
    assert!(!system.path("data/story.txt").exists(), "the story is only in memory");
}

#[test]
fn every_language_replays_from_a_seed_and_varies_with_it() {
    // All the words tie, so Python's randomness alone chooses the bars.
    let system = with_fable("").file("data/fable.txt", "b c d e f g h i j k l m n o p q r s t u v w x y z");
    let run = |args: &[&str]| {
        let [first, second] = [(); 2].map(|()| system.envhost(args));
        assert_eq!(first.assert_success(), &second);
        first
    };
    let [one, two] = ["1", "2"].map(|seed| run(&["run", "--seed", seed]));
    assert_ne!(story(&one), story(&two), "Go's randomness");
    assert!(one.lines("author")[4].starts_with("00:00:00.0"), "Go's clock\n{one}");

    let [one, two] = ["1", "2"].map(|seed| run(&["run", "--seed", seed, "--profile", "fable"]));
    let [one, two] = [one.lines("app"), two.lines("app")];
    assert_ne!(one[1..], two[1..], "Python's randomness");
    assert_ne!(one[0].split(' ').nth(1), two[0].split(' ').nth(1), "JavaScript's randomness");
    assert!(one[0].contains(" of 2025-01-01T00:00:00."), "JavaScript's clock: {}", one[0]);
}

#[test]
fn one_line_swaps_the_c_provider_for_its_rust_twin() {
    let system = with_fable("");
    assert_fable(&system, &[]);
    system.write(
        "envhost.toml",
        system.read("envhost.toml").replace("\"build/words-c.wasm\"", "\"build/words-rust.wasm\""),
    );
    std::fs::remove_file(system.path("build/words-c.wasm")).unwrap();
    assert_fable(&system, &[]);
    assert_fable(&system, &["--simulate"]);
}

#[test]
fn python_and_javascript_each_work_shared_or_not() {
    for (python, javascript) in [(false, false), (false, true), (true, true)] {
        let sharing = format!(
            "services.'polyglot:text/tally'.shared = {python}\nservices.'polyglot:text/report'.shared = {javascript}"
        );
        assert_fable(&with_fable(&sharing), &[]);
    }
}

#[test]
fn python_and_javascript_start_when_what_they_never_use_is_denied_or_null() {
    let system = Sandbox::polyglot();
    system.envhost(&["inspect", "build/tally.wasm"]).assert_stdout("wasi:sockets/tcp");
    system.envhost(&["inspect", "build/report.wasm"]).assert_stdout("wasi:http/outgoing-handler");
    for provider in ["deny", "null"] {
        let system = with_fable(&format!("services = {{ 'wasi:sockets' = '{provider}', 'wasi:http' = '{provider}' }}"));
        assert_fable(&system, &[]);
        assert_fable(&system, &["--simulate"]);
    }
}

#[test]
fn the_system_runs_in_the_null_environment() {
    assert_fable(&with_fable("environments.root.extends = 'null'"), &[]);
}

#[test]
fn the_tests_of_the_example_pass_and_are_deterministic() {
    Sandbox::polyglot()
        .envhost(&["test", "--check-determinism", "--seeds", "3"])
        .assert_success()
        .assert_stdout("2 passed");
}

#[test]
fn init_wires_all_five_languages() {
    let system = Sandbox::polyglot();
    std::fs::remove_file(system.path("envhost.toml")).unwrap();
    system.shell("envhost init build/*.wasm").output().assert_success();
    let manifest = system.read("envhost.toml");
    for part in ["report", "tally", "stems"] {
        assert!(manifest.contains(&format!("\n\"polyglot:text/{part}\" = \"build/{part}.wasm\"\n")), "{manifest}");
    }
    assert!(manifest.contains("# Also exported by \"build/words-rust.wasm\"."), "{manifest}");
    system.envhost(&["test"]).assert_success();
}
