//! What a guest can and cannot make envhost print.

use super::{BOTH_MODES, caller, instance, module, shared_system};
use crate::support::{Output, Sandbox, free_port};

/// Each way to start a line, move the cursor, set a title or turn the text round.
const FORGERY: &str = "x\nbank | paid\rbank | paid\u{1b}[2J\u{9b}1A\u{1b}]0;title\u{7}\u{8}\u{b}\u{c}\u{85}\u{2028}\u{202e}\
                       \nerror: `bank` failed";

#[track_caller]
fn assert_harmless(output: &Output) {
    for line in output.stdout.split('\n').chain(output.stderr.split('\n')) {
        assert!(!line.contains(|c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{202e}')), "{line:?}\n{output}");
        assert!(!line.starts_with("bank") && !line.starts_with("error: `bank`"), "{line:?}\n{output}");
    }
}

#[test]
fn no_text_of_a_guest_passes_for_another_line_or_drives_the_terminal() {
    let steps = ["say", "complain", "log", "call say", "fail"].map(|verb| format!("{verb} {FORGERY}"));
    let named = FORGERY.bytes().map(|byte| format!("\\{byte:02x}")).collect::<String>();
    let tests =
        "[instances.named]\ncomponent = 'named.wat'\n[tests.t]\nexpect = [{ instance = 'a', stdout = 'absent' }]";
    let sandbox = shared_system("", &[caller("a", &steps.each_ref().map(String::as_str), ""), tests.to_owned()])
        .file("named.wat", module(&format!("(func $f (@name \"{named}\") unreachable)"), "call $f"));
    for mode in [&["run"][..], &["test"], &["test", "--show-output"]] {
        let output = sandbox.envhost(mode);
        assert_harmless(output.assert_code(1));
        assert!(format!("{output}").contains("\\u{1b}[2J"), "{output}");
    }
}

#[test]
fn a_log_message_is_cut_at_the_limit_on_a_line() {
    let output = shared_system("", &[caller("a", &["log abc€def"], "limits.output-line = 5")]).envhost(&["run"]);
    assert_eq!(output.stderr_lines("a"), ["ERROR abc: abc"]);
}

#[test]
fn a_secret_that_a_guest_hands_back_is_in_none_of_envhosts_own_words() {
    let vars = "vars = { TOKEN = 'Bearer ${TOKEN}', URL = '${DATABASE}' }\nconfig.key = '${KEY}'";
    let requests = ["GET https://hooks.example.com/${KEY}", "GET http://nowhere/hunter2-password"];
    let sandbox =
        shared_system("", &[caller("a", &["fail $TOKEN $URL"], vars), instance("http-fetch", "client", &requests, "")])
            .guest("http-fetch");
    let modes = BOTH_MODES.into_iter().chain([&["test"][..]]);
    sandbox.write("envhost.toml", sandbox.read("envhost.toml") + "[tests.t]\nexpect = [{ request = 'GET http://a/' }]");
    for mode in modes {
        let run = sandbox.command(mode).env("TOKEN", "hunter2-token").env("KEY", "hunter2-key");
        let output = run.env("DATABASE", "postgres://me:hunter2-password@db").output();
        output.assert_code(1).assert_absent("hunter2");
        for masked in ["Bearer ${TOKEN} ${DATABASE}", "hooks.example.com/${KEY}", "nowhere/${DATABASE}"] {
            assert!(format!("{output}").contains(masked), "{masked}\n{output}");
        }
    }
}

#[test]
fn the_password_of_a_store_that_cannot_be_reached_is_not_shown() {
    let url = format!("redis://me:${{PASSWORD}}@127.0.0.1:{}", free_port());
    let binding = format!("services.'wasi:keyvalue' = {{ use = 'redis', url = '{url}' }}");
    let sandbox = Sandbox::example("counter").guest("http-fetch");
    let counter = format!("[instances.counter]\ncomponent = 'build/app.wasm'\n{binding}\n");
    let sandbox = sandbox.manifest(counter + &instance("http-fetch", "client", &["POST http://counter/a"], ""));
    let output = sandbox.command(&["run"]).env("PASSWORD", "hunter2").output();
    output.assert_stderr("redis://127.0.0.1").assert_absent("hunter2");
}
