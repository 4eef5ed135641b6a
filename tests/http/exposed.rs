//! Real clients of a handler.

use std::io::{Read, Write};
use std::process::Command;

use super::HANDLERS;
use crate::support::{Running, Sandbox, Signal, connect};

fn exposed_port(run: &mut Running) -> u16 {
    run.wait_for("is exposed at 127.0.0.1:").rsplit(':').next().unwrap().parse().unwrap()
}

fn curl(method: &str, port: u16, path: &str) -> String {
    let mut curl = Command::new("curl");
    curl.args(["-q", "--silent", "--noproxy", "*", "--max-time", "180", "-X", method]);
    let output = curl.arg(format!("http://127.0.0.1:{port}{path}")).output().expect("curl is installed");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn curl_counts_with_the_example_and_sqlite_keeps_the_counts() {
    let counter = Sandbox::example("counter");
    for (profile, first) in [(&[][..], 1), (&[], 1), (&["--profile", "durable"], 1), (&["--profile", "durable"], 3)] {
        let mut run = counter.command(&[&["run"], profile].concat()).env("COUNTER_PORT", "0").spawn();
        let port = exposed_port(&mut run);
        let replies = ["POST", "POST", "GET"].map(|method| curl(method, port, "/apples"));
        assert_eq!(replies, [first, first + 1, first + 1].map(|count| format!("{count}\n")));
        assert_eq!(curl("GET", port, "/pears"), "0\n");
        run.signal(Signal::INT);
        run.finish();
    }
}

#[test]
fn one_connection_carries_many_requests_and_garbage_gets_a_400() {
    for handler in HANDLERS {
        let sandbox = Sandbox::new().guest(handler).manifest(format!(
            "network.expose = {{ \"api:80\" = \"127.0.0.1:0\" }}\ninstances.api.component = \"{handler}.wasm\""
        ));
        let mut run = sandbox.command(&["run"]).spawn();
        let port = exposed_port(&mut run);
        let send = |text: &str| {
            let (mut stream, mut replies) = (connect(port), String::new());
            stream.write_all(text.as_bytes()).and_then(|()| stream.read_to_string(&mut replies)).unwrap();
            replies
        };
        assert!(send("no such protocol\r\n\r\n").starts_with("HTTP/1.1 400"));
        let requests = ["/one", "/trap", "/two"].map(|path| format!("GET {path} HTTP/1.1\r\nhost: here\r\n"));
        let replies = send(&(requests.join("\r\n") + "connection: close\r\n\r\n"));
        assert!(replies.contains("hello here/oneHTTP/1.1 500") && replies.ends_with("hello here/two"), "{replies}");
    }
}
