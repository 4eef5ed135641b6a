//! Arguments, variables, exits and the standard streams.

use std::io::Read;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use super::{VERSIONS, assert_every_version_prints, every_version, instance, run, sandbox, simulate};
use crate::support::Sandbox;

#[test]
fn all_three_wasi_versions_get_their_own_arguments_and_variables_and_no_input() {
    let manifest = every_version(&["args", "vars", "cat"], r#"vars = { B = "é=1", A = "" }"#);
    let output = sandbox().manifest(manifest).command(&["run"]).env("LEAK", "1").stdin("the host's input\n").output();
    assert_every_version_prints(&output, &[r#"["args", "vars", "cat"]"#, r#"[("B", "é=1"), ("A", "")]"#]);
}

#[test]
fn output_comes_in_whole_lines_and_the_unfinished_one_at_the_end() {
    let manifest = every_version(&["out=one", "err=warning", "out= line\r\n\nunfinished"], "");
    for output in [run(&manifest), simulate(&manifest, 0)] {
        assert_every_version_prints(&output, &["one line", "", "unfinished"]);
        for (name, _) in VERSIONS {
            assert_eq!(output.stderr_lines(name), ["warning"]);
        }
    }
}

#[test]
fn an_unfinished_line_survives_a_trap() {
    run(&instance("a", "basics-std.wasm", &["out=last words", "trap"], ""))
        .assert_code(1)
        .assert_lines("a", &["last words"]);
}

#[test]
fn a_line_may_be_written_through_many_handles_and_need_not_be_utf8() {
    run(&instance("a", "basics-wasi.wasm", &["pieces"], "")).assert_lines("a", &["one € line", "bad \u{fffd}"]);
}

#[test]
fn a_line_is_split_at_its_limit() {
    let output = run(&every_version(&["out=0123456789\n"], "limits.output-line = 4"));
    assert_every_version_prints(&output, &["0123", "4567", "89"]);
}

#[test]
fn an_exit_code_passes_through_and_nothing_runs_after_it() {
    let sandbox = sandbox();
    for file in ["basics-std.p1.wasm", "basics-wasi.wasm", "basics-async.wasm"] {
        for code in [0, 42] {
            let output = sandbox.envhost(&["run", file, "--", &format!("exit={code}"), "no-such-step"]);
            output.assert_code(code).assert_absent("no step");
        }
    }
}

#[test]
fn without_a_manifest_bytes_pass_through_untouched() {
    let sandbox = sandbox();
    let input: Vec<u8> = (0..300_000u32).map(|index| (index % 251) as u8).collect();
    let copiers = VERSIONS.map(|(_, file)| (file, "cat")).into_iter().chain([("basics-async.wasm", "splice")]);
    for (file, step) in copiers {
        for mode in [&["run"][..], &["run", "--simulate"]] {
            let args = [mode, &[file, "--", step, "err=\x1b[1m\r"]].concat();
            let output = sandbox.command(&args).stdin(&input).output();
            assert_eq!((output.code, &*output.stderr), (Some(0), "\x1b[1m\r"), "{args:?}");
            assert!(output.stdout_bytes == input, "{args:?}");
        }
    }
}

/// Starts `program` with pipes that the test controls.
fn start(sandbox: &Sandbox, program: &str, args: &[&str], stdin: impl Into<Stdio>) -> Child {
    let mut command = Command::new(program);
    command.args(args).current_dir(sandbox.root()).env("ENVHOST_CACHE_DIR", sandbox.path("cache"));
    command.env("ENVHOST", ENVHOST).stdin(stdin).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

const ENVHOST: &str = env!("CARGO_BIN_EXE_envhost");

/// All of `pipe`, from a child that must end well by itself.
#[track_caller]
fn text_of_success(mut child: Child, pipe: Option<impl Read + Send + 'static>) -> String {
    let (sender, text) = mpsc::channel();
    std::thread::spawn(move || sender.send(std::io::read_to_string(pipe.unwrap()).unwrap()));
    let text = text.recv_timeout(Duration::from_secs(180)).inspect_err(|_| child.kill().unwrap());
    assert!(child.wait().unwrap().success(), "{text:?}");
    text.unwrap()
}

#[test]
fn a_read_of_input_that_never_comes_does_not_hold_up_the_exit() {
    let sandbox = sandbox();
    for file in ["basics-wasi.wasm", "basics-async.wasm"] {
        let mut child = start(&sandbox, ENVHOST, &["run", file, "--", "wait-for-input"], Stdio::piped());
        let (_still_open, stdout) = (child.stdin.take(), child.stdout.take());
        assert_eq!(text_of_success(child, stdout), "[1]\n");
    }
}

#[test]
fn input_that_the_guest_does_not_ask_for_is_left_for_the_next_program() {
    let sandbox = sandbox().file("input", "untouched");
    let input = std::fs::File::open(sandbox.path("input")).unwrap();
    let mut child = start(&sandbox, "sh", &["-c", r#""$ENVHOST" run basics-std.wasm -- sleep=0.05 && cat"#], input);
    let stdout = child.stdout.take();
    assert_eq!(text_of_success(child, stdout), "untouched");
}

#[test]
fn a_closed_stdout_is_an_error_that_the_guest_can_handle() {
    let sandbox = sandbox();
    for (_, file) in VERSIONS {
        let mut child = start(&sandbox, ENVHOST, &["run", file, "--", "flood"], Stdio::null());
        drop(child.stdout.take());
        let stderr = child.stderr.take();
        assert_eq!(text_of_success(child, stderr), "stdout failed\n");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_guest_sees_a_terminal_only_if_it_has_the_hosts_stream_and_that_is_one() {
    let sandbox = sandbox().manifest(instance("a", "basics-wasi.wasm", &["terminals"], ""));
    for (args, seen) in [
        ("basics-wasi.wasm -- terminals 2>/dev/null", "true true false"),
        ("basics-wasi.wasm -- terminals </dev/null", "false true true"),
        ("basics-wasi.wasm -- terminals | cat", "true false true"),
        ("basics-async.wasm -- terminal", "true"),
        ("", "false false false"),
    ] {
        // `script` runs its command on a new terminal.
        let command = format!(r#""$ENVHOST" run {args}"#);
        let mut child = start(&sandbox, "script", &["-qec", &command, "/dev/null"], Stdio::piped());
        let (_still_open, stdout) = (child.stdin.take(), child.stdout.take());
        let shown = text_of_success(child, stdout);
        assert!(shown.contains(seen), "{args}: {shown:?}");
    }
}
