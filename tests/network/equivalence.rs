//! One guest, on `virtual` and on `system` sockets, with the kernel as the judge.

use std::net::TcpListener;

use super::BOTH_MODES;
use crate::support::Sandbox;

/// The guest's lines, which must be the same on every provider.
fn run_everywhere(guest: &str, args: &[&str]) -> Vec<String> {
    let sandbox = Sandbox::new().guest(guest).manifest(format!(
        r#"
        [instances.suite]
        component = "{guest}.wasm"
        args = {args:?}

        [profiles.system]
        services."wasi:sockets" = {{ use = "system", allow = ["localhost"] }}
        "#
    ));
    let real = sandbox.envhost(&["run", "--profile", "system"]);
    let lines = real.assert_success().lines("suite");
    for mode in BOTH_MODES {
        sandbox.envhost(mode).assert_success().assert_lines("suite", &lines);
    }
    lines.into_iter().map(str::to_owned).collect()
}

#[test]
fn wasi_0_2_sockets_behave_alike_on_every_provider() {
    let has_ipv6 = TcpListener::bind("[::1]:0").is_ok();
    let lines = run_everywhere("net-suite", &["[::1]:0", "127.0.0.1:0"][usize::from(!has_ipv6)..]);
    let expected = [
        "on 127.0.0.1",
        "ends agree: true",
        "read to a half-close: Ok(\"ping\")",
        "read after a half-close: Ok(\"pong\")",
        "connect to a closed port: Err(ConnectionRefused)",
        "bind a port in use: Err(AddrInUse)",
        "accept with nobody there: Err(WouldBlock)",
        "datagrams keep their bounds: Ok([(2, true), (0, true), (1, true)])",
        "a connected socket hears only its peer: Ok(4)",
        "a closed peer: Err(ConnectionRefused)",
        "a writer with no reader: WouldBlock, and all arrives: true",
        "address before bind: invalid-state",
        "listen before bind: invalid-state",
        "finish what was not started: not-in-progress",
        "bind the wrong family: invalid-argument",
        "connect to port 0: invalid-argument",
        "shut down before connect: invalid-state",
        "a hop limit of 0: invalid-argument",
        "bind twice: invalid-state",
        "backlog of a connection: invalid-state",
        "inherited options: (42, true, 1000000000) 4194304",
        "read from a peer that left data unread: [\"connection reset\", \"closed\"]",
        "shut down twice: ok",
        "write after shutdown: closed",
        "stream before bind: invalid-state",
        "send to nobody: invalid-argument",
        "send too much: datagram-too-large",
        "the largest datagram, after a disconnect: 65507",
        "look up a malformed name: invalid-argument",
    ];
    let (ipv6, rest) = lines.split_at(if has_ipv6 { 10 } else { 0 });
    assert_eq!(rest, expected);
    assert!(!has_ipv6 || ipv6[1..] == expected[1..10], "{ipv6:#?}");
}

#[test]
fn wasi_0_3_sockets_behave_alike_on_every_provider() {
    let expected = [
        "send before connect: Err(ErrorCode::InvalidState)",
        "echoed 2000000, then [] Ok(()) Ok(())",
        "receive twice: Err(ErrorCode::InvalidState)",
        "connect to a closed port: Err(ErrorCode::ConnectionRefused)",
        "receive before bind: Err(ErrorCode::InvalidState)",
        "datagram: PING",
        "disconnect twice: [Ok(()), Err(ErrorCode::InvalidState)]",
        "localhost is loopback: true",
    ];
    assert_eq!(run_everywhere("net-async", &[]), expected);
}
