//! Canned replies, and requests that nothing answers.

use super::client;
use crate::support::Sandbox;

fn sandbox(requests: &[&str], rest: &str) -> Sandbox {
    Sandbox::new().guest("http-fetch").manifest(client(requests) + rest)
}

#[test]
fn the_first_matching_reply_that_is_not_used_up_answers() {
    let requests = [
        "GET https://example.com/motd",
        "GET https://EXAMPLE.com:443/motd show=x-mood",
        "POST https://example.com/motd",
        "GET https://example.com/search?q=1 together=1",
        "GET https://example.com/search?q=2 timeout=1000",
    ];
    let test = r#"
        [tests.canned]
        http = [
          { request = "GET https://example.com/motd", status = 503, times = 1 },
          { request = "GET https://example.com/motd", body = "welcome", headers = { x-mood = "fine" } },
          { request = "GET https://example.com/search?*", body = "found", delay = "3s" },
        ]
    "#;
    let expected = ["503", "200 welcome x-mood=fine", "DnsError", "200 found after 3 s", "ConnectionReadTimeout"];
    sandbox(&requests, test).envhost(&["test", "--show-output"]).assert_success().assert_lines("client", &expected);
}

#[test]
fn expectations_see_the_headers_and_body_even_of_a_request_that_failed() {
    let requests = ["POST https://example.com/a body=first header=x-key:1", "POST https://example.com/b body=second"];
    let tests = r#"
        [tests.holds]
        http = [{ request = "POST https://example.com/a" }]
        expect = [
          { request = "POST https://example.com/a", headers = { x-key = "1" }, body = "first", times = 1 },
          { request = "POST https://example.com/b", body = "second", times = 1 },
        ]

        [tests.does-not-hold]
        expect = [{ request = "POST https://example.com/a", body = "second" }]
    "#;
    let sandbox = sandbox(&requests, tests);
    sandbox.envhost(&["test", "--filter", "holds"]).assert_success();
    sandbox.envhost(&["test", "--filter", "does-not-hold"]).assert_code(1);
}

#[test]
fn a_request_that_nothing_answers_fails_with_one_hint_that_keeps_its_query_secret() {
    for binding in ["", "services.\"wasi:http\" = \"null\"\n"] {
        let output = sandbox(&["POST https://example.com/motd?key=hush body=hi"; 2], binding).envhost(&["run"]);
        output.assert_success().assert_lines("client", &["DnsError"; 2]).assert_absent("hush");
        output.assert_stderr("[[tests.NAME.http]]");
        assert_eq!(output.stderr.matches("request = \"POST https://example.com/motd?*\"").count(), 1, "{output}");
    }
}
