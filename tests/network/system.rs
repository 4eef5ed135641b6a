//! `system` sockets and their `allow` list, against servers on loopback.

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, UdpSocket};
use std::thread;

use super::{ask, daemon, peer, system_of};
use crate::support::{Signal, connect, free_port};

fn allowing(entries: &[&str]) -> String {
    format!("services.\"wasi:sockets\" = {{ use = \"system\", allow = {entries:?} }}\n")
}

/// The port of a server that answers `real`.
fn server() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            stream.read_to_end(&mut Vec::new()).and_then(|_| stream.write_all(b"real")).unwrap();
        }
    });
    port
}

/// A port that no guest should reach.
struct Forbidden {
    port: u16,
    listener: TcpListener,
}

impl Forbidden {
    fn new() -> Forbidden {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Forbidden { port: listener.local_addr().unwrap().port(), listener }
    }

    #[track_caller]
    fn assert_untouched(&self) {
        assert_eq!(self.listener.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    }
}

#[test]
fn allow_holds_by_address_and_after_name_lookup() {
    let (open, closed) = (server(), Forbidden::new());
    let steps = [open, closed.port].map(|port| ["127.0.0.1", "localhost"].map(|host| format!("ask {host}:{port} hi")));
    let client = peer("client", &steps.iter().flatten().map(String::as_str).collect::<Vec<_>>());
    for hosts in ["127.0.0.1", "127.0.0.0/8", "localhost", "*"] {
        system_of(&[&allowing(&[&format!("{hosts}:{open}")]), &client])
            .envhost(&["run"])
            .assert_success()
            .assert_lines("client", &["real", "real", "error: PermissionDenied", "error: PermissionDenied"]);
    }
    closed.assert_untouched();
}

#[test]
fn nothing_real_is_reached_by_default_or_in_a_simulation() {
    let closed = Forbidden::new();
    let client = peer("client", &[&format!("ask 127.0.0.1:{} hi", closed.port)]);
    for (binding, mode, outcome) in [
        (String::new(), &["run"][..], "error: ConnectionRefused"),
        ("services.\"wasi:sockets\" = \"system\"\n".to_owned(), &["run"], "error: PermissionDenied"),
        (allowing(&["127.0.0.1"]), &["run", "--simulate"], "error: ConnectionRefused"),
    ] {
        system_of(&[&binding, &client]).envhost(mode).assert_success().assert_lines("client", &[outcome]);
    }
    closed.assert_untouched();
}

#[test]
fn a_guest_listens_only_where_allow_says() {
    let port = free_port();
    let serve = format!("serve 127.0.0.1:{port} guest");
    let sandbox =
        system_of(&[&allowing(&[&format!("127.0.0.1:{port}")]), &daemon("server", &["listen 127.0.0.1:0", &serve])]);
    let mut run = sandbox.command(&["run"]).spawn();
    run.wait_for("listening");
    assert_eq!(ask(connect(port), "hi"), "guest heard 127.0.0.1: hi");
    run.signal(Signal::INT);
    run.finish().assert_lines("server", &["error: PermissionDenied", "listening"]);
}

#[test]
fn datagrams_go_to_and_come_from_allowed_peers_only() {
    let [friend, stranger] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let [allowed, other] = [&friend, &stranger].map(|socket| socket.local_addr().unwrap().to_string());
    let steps = [&other, &allowed].map(|address| format!("ask-udp {address} hi"));
    let sandbox = system_of(&[&allowing(&[&allowed]), &peer("client", &[&steps[0], &steps[1]])]);
    let outsider = stranger.try_clone().unwrap();
    thread::spawn(move || {
        let (_, guest) = friend.recv_from(&mut [0; 8]).unwrap();
        outsider.send_to(b"stranger", guest).and_then(|_| friend.send_to(b"friend", guest)).unwrap();
    });
    sandbox.envhost(&["run"]).assert_success().assert_lines("client", &["error: PermissionDenied", "friend"]);
    stranger.set_nonblocking(true).unwrap();
    assert_eq!(stranger.recv(&mut [0; 8]).unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn a_malformed_allow_entry_is_refused_with_its_place() {
    system_of(&[&allowing(&["localhost:http"]), &peer("client", &[])])
        .envhost(&["check"])
        .assert_code(2)
        .assert_stderr("`allow` is not valid")
        .assert_stderr("expected a port from 1 to 65535");
}
