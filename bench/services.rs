//! Files, sockets and HTTP, against the wasmtime command.

use std::io::{Read, Write};
use std::net::TcpListener;

use crate::measure::{Background, Bench, free_port, race, row, seconds, succeed};

pub fn files(bench: &Bench) {
    bench.guest("bench-files");
    std::fs::create_dir_all(bench.path("files")).expect("the temporary folder is writable");
    let args = ["run", "--dir", "files::/", "bench-files.wasm", "5000"];
    let [on_dir, theirs] = race(10, [bench.envhost(&args), bench.peer("wasmtime", &args)]).map(|time| 1e3 * time);
    row("5,000 files written, read and removed, on `dir`", " ms", on_dir, Some(("wasmtime", theirs)));
    bench.write(
        "envhost.toml",
        "services.'wasi:filesystem' = 'memory'\ninstances.files = { component = 'bench-files.wasm', args = ['5000'] }",
    );
    row("The same on `memory`", " ms", 1e3 * seconds(bench.envhost(&["run"])), Some(("`dir`", on_dir)));

    bench.module("bench-files");
    let [ours, theirs] = race(10, [bench.envhost(&args), bench.peer("wasmtime", &args)]).map(|time| 1e3 * time);
    row("The same on `dir`, as a WASI 0.1 module", " ms", ours, Some(("wasmtime", theirs)));
}

/// The guest is the client. Its server is a thread of this process.
pub fn sockets(bench: &Bench) {
    bench.guest("bench-ping");
    let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
    let port = listener.local_addr().expect("it is bound").port().to_string();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let mut bytes = [0; 64];
            while stream.read_exact(&mut bytes).and_then(|()| stream.write_all(&bytes)).is_ok() {}
        }
    });
    let args = ["127.0.0.1", "30000", &port];
    bench.write(
        "envhost.toml",
        format!(
            "services.'wasi:sockets' = {{ use = 'system', allow = ['127.0.0.1:{port}'] }}
            instances.ping = {{ component = 'bench-ping.wasm', args = {args:?} }}"
        ),
    );
    let theirs = bench.peer("wasmtime", &[&["run", "-Sinherit-network", "bench-ping.wasm"], &args[..]].concat());
    let [ours, theirs] = race(5, [bench.envhost(&["run"]), theirs]).map(|time| 1e3 * time);
    row("30,000 round trips on `system` sockets", " ms", ours, Some(("wasmtime", theirs)));
}

pub fn http(bench: &Bench) {
    bench.guest("bench-hello");
    let port = free_port();
    let address = format!("127.0.0.1:{port}");
    bench.write(
        "envhost.toml",
        format!("instances.hello.component = 'bench-hello.wasm'\nnetwork.expose.'hello:80' = '{address}'"),
    );
    let rate = |server| {
        let _server = Background::listening(server, port);
        let load = |_| {
            let report = succeed(&mut bench.command("wrk", &["-t1", "-c16", "-d2s", &format!("http://{address}/")]));
            assert!(!report.contains("Non-2xx"), "{report}");
            report
                .lines()
                .find_map(|line| line.strip_prefix("Requests/sec:")?.trim().parse().ok())
                .expect("wrk reports a rate")
        };
        (0..3).map(load).fold(0.0, f64::max)
    };
    let theirs = rate(bench.peer("wasmtime", &["serve", "-Scli", "--addr", &address, "bench-hello.wasm"]));
    row("HTTP hello, on 16 connections", "/s", rate(bench.envhost(&["run"])), Some(("wasmtime serve", theirs)));
}
