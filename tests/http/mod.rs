//! `wasi:http`: handlers, and requests on the virtual network and on loopback.

mod canned;
mod exposed;
mod system;

use crate::support::{Output, Sandbox};

/// The WASI 0.2 handler and the WASI 0.3 one, which have the same routes.
const HANDLERS: [&str; 2] = ["http-handler", "http-async-handler"];

/// The instance `client`, which makes `requests`. More keys may follow.
fn client(requests: &[&str]) -> String {
    format!("[instances.client]\ncomponent = \"http-fetch.wasm\"\nargs = {requests:?}\n")
}

/// `handler` as the instance `api`, and a client of it.
fn system_of(handler: &str, requests: &[&str]) -> Sandbox {
    let hosts = "network.hosts = { \"api.example.com\" = \"api\" }";
    let manifest = format!("{hosts}\n[instances.api]\ncomponent = \"{handler}.wasm\"\n{}", client(requests));
    Sandbox::new().guest(handler).guest("http-fetch").manifest(manifest)
}

/// Checks the client's line for each request, with each handler, in a real run and in a simulation.
#[track_caller]
fn exchange(cases: &[(&str, &str)]) -> Vec<Output> {
    let (requests, replies): (Vec<_>, Vec<_>) = cases.iter().copied().unzip();
    let mut outputs = Vec::new();
    for sandbox in HANDLERS.map(|handler| system_of(handler, &requests)) {
        for mode in [&["run"][..], &["run", "--simulate"]] {
            let output = sandbox.envhost(mode);
            output.assert_success().assert_lines("client", &replies);
            outputs.push(output);
        }
    }
    outputs
}

#[test]
fn a_handler_is_reached_by_its_names_and_gets_a_new_store_each_time() {
    exchange(&[
        ("GET http://api/a?b=c", "200 hello api/a?b=c"),
        ("GET https://api.example.com", "200 hello api.example.com/"),
        ("GET http://[fd00::1]:80/", "200 hello [fd00::1]:80/"),
        ("HEAD http://api/ show=content-length", "200 content-length=10"),
        ("GET http://api/seen", "200 1"),
        ("GET http://api/seen", "200 1"),
        ("GET http://api:81/", "ConnectionRefused"),
        ("GET ftp://api/", "HttpProtocolError"),
    ]);
}

#[test]
fn a_handler_listens_before_a_client_that_is_listed_first() {
    let handler = "[instances.api]\ncomponent = 'http-handler.wasm'";
    let sandbox = system_of("http-handler", &[]);
    // With no latency, the request arrives before anything else could run.
    let sandbox = sandbox.manifest(format!("network.latency = '0ms'\n{}{handler}", client(&["GET http://api/"])));
    for mode in [&["run"][..], &["run", "--seed", "0"], &["run", "--seed", "1"], &["run", "--seed", "2"]] {
        sandbox.envhost(mode).assert_success().assert_lines("client", &["200 hello api/"]);
    }
}

#[test]
fn bodies_larger_than_every_buffer_stream_both_ways_and_end_with_trailers() {
    exchange(&[
        ("POST http://api/echo body=ping", "200 ping"),
        ("POST http://api/echo zeroes=9000000 header=te:trailers show=x-total", "200 9000000 bytes x-total=9000000"),
        ("PUT http://api/echo body=ping header=content-length:4", "200 ping"),
        ("PUT http://api/echo body=ping header=content-length:5", "HttpRequestBodySize(Some(4))"),
    ]);
}

#[test]
fn a_trap_is_a_500_with_a_backtrace_and_the_handler_goes_on() {
    let cases =
        [("GET http://api/trap", "500"), ("GET http://api/refuse", "500"), ("GET http://api/", "200 hello api/")];
    for output in exchange(&cases) {
        output.assert_stderr("`GET /trap` failed").assert_stderr("fall_over").assert_stderr("ConfigurationError");
    }
}

#[test]
fn a_body_that_is_abandoned_does_not_pass_for_a_whole_one() {
    for handler in HANDLERS {
        let output = system_of(handler, &["GET http://api/abandon"]).envhost(&["run", "--simulate"]);
        output.assert_success().assert_lines("client", &["HttpResponseIncomplete"]);
    }
}

#[test]
fn requests_are_served_concurrently_and_can_time_out() {
    for handler in HANDLERS {
        system_of(handler, &["GET http://api/slow together=20", "GET http://api/slow timeout=1000"])
            .envhost(&["run", "--simulate"])
            .assert_success()
            .assert_lines("client", &["200 late after 5 s", "ConnectionReadTimeout"]);
    }
}

#[test]
fn a_handler_that_sets_no_response_or_stalls_is_noticed() {
    system_of("http-handler", &["GET http://api/silent", "GET http://api/stall timeout=1000"])
        .envhost(&["run", "--simulate"])
        .assert_lines("client", &["500", "ConnectionReadTimeout"])
        .assert_stderr("returned without setting a response");
}

#[test]
fn a_client_that_reads_nothing_holds_the_handler_back() {
    let output = system_of("http-handler", &["GET http://api/flood leave-after=60000", "GET http://api/slow"])
        .envhost(&["run", "--simulate"]);
    let line = output.assert_success().lines("api")[0];
    let written: u32 = line.trim_start_matches("the client left after ").trim_end_matches(" MiB").parse().unwrap();
    assert!(written <= 4, "{output}");
}

#[test]
fn a_simulated_reply_has_no_date_of_the_real_clock() {
    let sandbox = system_of("http-handler", &["HEAD http://api/ show=date"]);
    sandbox.envhost(&["run", "--simulate"]).assert_lines("client", &["200 date="]);
    sandbox.envhost(&["run"]).assert_stdout(" GMT");
}

#[test]
fn a_wasi_0_3_handler_forwards_requests_even_to_a_server_with_plain_sockets() {
    let requests = [
        "POST http://api/via/api/reflect zeroes=3000000",
        "GET http://api/via/plain:8080/page",
        "GET http://plain:8080/direct",
        "GET http://api/via/plain:1/",
    ];
    let sandbox = system_of("http-async-handler", &requests).guest("net-peer");
    let plain =
        "[instances.plain]\ncomponent = \"net-peer.wasm\"\nargs = [\"serve-http 0.0.0.0:8080\"]\ndaemon = true\n";
    sandbox.write("envhost.toml", sandbox.read("envhost.toml") + plain);
    sandbox.envhost(&["run", "--simulate"]).assert_success().assert_lines(
        "client",
        &[
            "200 3000000 bytes",
            "200 GET /page HTTP/1.1",
            "200 GET /direct HTTP/1.1",
            "200 ErrorCode::ConnectionRefused",
        ],
    );
}

#[test]
fn requests_survive_a_bad_network_and_a_crash_and_each_seed_replays() {
    let test = r#"
        [tests.rough]
        network = { latency = "1ms..80ms", loss = 0.1 }
        faults = [{ at = "30s", for = "1s", crash = "api" }]
        expect = [
          { instance = "client", stdout = "200 600000 bytes" },
          { instance = "client", stdout = "ConnectionTerminated" },
        ]
    "#;
    let mut requests = vec!["POST http://api/echo zeroes=600000 together=2"];
    requests.extend(["GET http://api/slow"; 7]);
    for handler in HANDLERS {
        let sandbox = system_of(handler, &requests);
        sandbox.write("envhost.toml", sandbox.read("envhost.toml") + test);
        sandbox.envhost(&["test", "--seeds", "3", "--check-determinism"]).assert_success();
    }
}

#[test]
fn a_request_crosses_to_a_shared_component() {
    let requests = ["GET http://api/seen", "POST http://api/echo zeroes=3000000", "GET http://api/seen"];
    let sandbox = system_of("http-front", &requests).guest("http-back");
    let binding = "services.\"fixtures:http/answerer\" = { use = \"http-back.wasm\", shared = true }\n";
    sandbox.write("envhost.toml", binding.to_owned() + &sandbox.read("envhost.toml"));
    for mode in [&["run"][..], &["run", "--simulate"]] {
        sandbox.envhost(mode).assert_success().assert_lines("client", &["200 1", "200 3000000 bytes", "200 3"]);
    }
}
