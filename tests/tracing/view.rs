//! What `envhost view` makes of good and bad files.

use super::VERSION_1;
use crate::support::{Output, Sandbox};

fn view(trace: impl AsRef<[u8]>) -> (Output, Sandbox) {
    let sandbox = Sandbox::new().file("run.jsonl", trace);
    (sandbox.envhost(&["view", "run.jsonl", "-o", "page.html"]), sandbox)
}

#[test]
fn every_event_of_version_1_is_read_whole() {
    let (output, sandbox) = view(VERSION_1);
    output.assert_success().assert_stderr("wrote 18 events to page.html").assert_absent("warning");
    let page = sandbox.read("page.html");
    VERSION_1.lines().for_each(|line| assert!(page.contains(line), "{line}"));
}

#[test]
fn a_trace_that_is_cut_short_opens_up_to_its_last_whole_event() {
    let cut = VERSION_1.find("sold tea").unwrap();
    let (output, sandbox) = view(&VERSION_1[..cut]);
    output.assert_success().assert_stderr("cut short").assert_stderr("wrote 8 events").assert_absent("damaged");
    assert!(sandbox.read("page.html").contains("3 coins"));
    view(&VERSION_1[..100]).0.assert_code(2).assert_stderr("cut short in its first line");
}

#[test]
fn damaged_lines_and_later_additions_are_left_out_with_a_warning() {
    let trace = VERSION_1
        .replace(r#""line":"sold tea"}"#, r#""line":7}"#)
        .replace(r#""event":"notice""#, r#""event":"omen""#)
        .replace(r#""event":"started""#, r#""event":"started","mood":"good""#);
    let (output, _) = view(trace);
    output
        .assert_success()
        .assert_stderr("line 10 is damaged")
        .assert_stderr("only a later envhost")
        .assert_stderr("wrote 16 events");
}

#[test]
fn a_file_that_is_not_a_trace_or_is_newer_gets_a_message_and_no_page() {
    let newer = br#"{"members":7,"version":2,"format":"envhost-trace"}"#;
    let cases: [(&[u8], &str); 5] = [
        (b"", "is not a trace"),
        (b"[instances.a]\n", "is not a trace"),
        (b"\0asm\xff\xfe", "is not a trace"),
        (br#"{"format":"other","version":9}"#, "is not a trace"),
        (newer, "is of a newer format, version 2"),
    ];
    for (contents, message) in cases {
        let (output, sandbox) = view(contents);
        output.assert_code(2).assert_stderr(message);
        assert!(!sandbox.path("page.html").exists());
    }
    Sandbox::new()
        .envhost(&["view", "absent.jsonl"])
        .assert_code(2)
        .assert_stderr("cannot read the trace `absent.jsonl`");
}

#[test]
fn the_page_never_replaces_its_trace() {
    let sandbox = Sandbox::new().file("run.html", VERSION_1);
    sandbox.envhost(&["view", "run.html"]).assert_code(2).assert_stderr("would overwrite");
    assert_eq!(sandbox.read("run.html"), VERSION_1);
}
