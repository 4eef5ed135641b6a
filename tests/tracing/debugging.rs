//! Backtraces, GDB and LLDB.

use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use super::tallies;
use crate::support::{Sandbox, repository};

const SOURCE: &str = include_str!("../../guests/fixtures/debugging/src/main.rs");

/// `main.rs:LINE`, for the line with this comment.
fn place_of(comment: &str) -> String {
    format!("main.rs:{}", 1 + SOURCE.lines().position(|line| line.ends_with(comment)).unwrap())
}

/// The guests' profile strips debug info, so this one is built apart.
fn with_debug_info(manifest: &str) -> Sandbox {
    static BUILT: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("debug-info");
        let mut build = Command::new(repository().join("tools/build-guests"));
        build.arg("debug-steps").env("CARGO_TARGET_DIR", &folder);
        for (key, value) in [("DEBUG", "true"), ("STRIP", "none"), ("OPT_LEVEL", "0")] {
            build.env(format!("CARGO_PROFILE_RELEASE_{key}"), value);
        }
        let output = build.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        std::fs::read(folder.join("guests/wasm32-wasip2/release/debug-steps.wasm")).unwrap()
    });
    Sandbox::new().file("debug-steps.wasm", &*BUILT).manifest(manifest)
}

const TRAPS: &str = "[instances.quitter]\ncomponent = 'debug-steps.wasm'\nargs = ['trap']";

#[test]
fn a_trap_shows_function_names_even_without_debug_info() {
    let output = tallies(TRAPS).envhost(&["run"]);
    output
        .assert_code(1)
        .assert_stderr("wasm backtrace")
        .assert_stderr("debug_steps::give_up")
        .assert_absent("main.rs:");
}

#[test]
fn a_trap_shows_file_and_line_when_the_guest_has_debug_info() {
    let sandbox = with_debug_info(TRAPS);
    // The second run loads the code from the cache.
    for _ in 0..2 {
        sandbox.envhost(&["run"]).assert_code(1).assert_stderr("give_up").assert_stderr(&place_of("TRAP HERE"));
    }
}

const SQUARES: &str = r#"
[instances.worker]
component = "debug-steps.wasm"
replicas = 2
args = ["nap", "square ${replica}", "clock"]

[instances.an-instance-with-a-long-name]
component = "debug-steps.wasm"
args = ["nap", "nap", "square 3", "clock"]
"#;

const THREADS: [&str; 3] = ["worker-1", "worker-2", "an-inst~ng-name"];

/// All that the debugger and envhost print.
fn run_under(debugger: &mut Command, sandbox: &Sandbox, options: &[&str]) -> String {
    debugger.args([env!("CARGO_BIN_EXE_envhost"), "run", "--debug"]).args(options);
    debugger.env("ENVHOST_CACHE_DIR", Path::new(env!("CARGO_TARGET_TMPDIR")).join("debug-info/cache"));
    let output = debugger.current_dir(sandbox.root()).stdin(Stdio::null()).output().expect("the debugger is installed");
    String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned()
}

/// Stops three times at the marked line, runs `command` at the first stop, and returns all that was printed.
fn debug(sandbox: &Sandbox, options: &[&str], command: &str) -> String {
    let stop = format!("break debugging/src/{}", place_of("BREAK HERE"));
    let script =
        ["set breakpoint pending on", &stop, "run", command, "backtrace 2", "continue", "continue", "continue"];
    let mut gdb = Command::new("gdb");
    gdb.args(["-nx", "-batch", "-iex", "set debuginfod enabled off"])
        .args(script.iter().flat_map(|line| ["-ex", line]));
    let printed = run_under(gdb.arg("--args"), sandbox, options);
    for name in THREADS {
        let is_its_stop = |line: &&str| line.contains(&format!("\"{name}\" hit Breakpoint 1"));
        let stop = printed.lines().find(is_its_stop).unwrap_or_else(|| panic!("no stop in {name}:\n{printed}"));
        assert!(stop.contains("square") && stop.ends_with(&place_of("BREAK HERE")), "{printed}");
    }
    assert!(printed.contains("exited normally"), "{printed}");
    printed
}

#[test]
fn gdb_stops_at_a_source_line_and_names_the_instance() {
    debug(&with_debug_info(SQUARES), &[], "info args");
}

#[test]
fn lldb_stops_at_a_source_line_and_shows_the_instance_and_its_variables() {
    let place = place_of("BREAK HERE");
    let script = [&format!("b debugging/src/{place}"), "run", "continue", "continue", "continue"];
    let mut lldb = Command::new("lldb-19");
    lldb.args(["--no-lldbinit", "--batch", "-O", "settings set symbols.enable-external-lookup false"]);
    lldb.args(script.iter().flat_map(|line| ["-o", line]));
    let printed = run_under(lldb.arg("--"), &with_debug_info(SQUARES), &["--seed", "5"]);
    for (name, number) in THREADS.into_iter().zip(1..) {
        let stop = format!("name = '{name}', stop reason = breakpoint");
        let frame = printed.lines().skip_while(|line| !line.contains(&stop)).nth(1).unwrap_or_default();
        assert!(frame.contains(&format!("(number={number}) at {place}")), "no stop in {name}:\n{printed}");
    }
    assert!(printed.contains("exited with status = 0"), "{printed}");
}

#[test]
fn a_simulation_stands_still_at_a_breakpoint_and_stays_the_same() {
    let sandbox = with_debug_info(SQUARES);
    // Longer than a guest may otherwise compute in a simulation.
    debug(&sandbox, &["--seed", "5", "--trace", "stopped.jsonl"], "shell sleep 6");
    sandbox.envhost(&["run", "--seed", "5", "--trace", "plain.jsonl"]).assert_success();
    assert_eq!(sandbox.read("stopped.jsonl"), sandbox.read("plain.jsonl"));
}
