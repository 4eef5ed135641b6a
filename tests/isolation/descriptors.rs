//! Real sockets and files share out a low `ulimit -n`.

use std::io::{BufRead, BufReader};

use super::{Raw, rogue, system};
use crate::support::{Output, connect, free_port};

const LOW_LIMIT: &str = "ulimit -n 160";
const FILES: &str = "services.'wasi:filesystem' = { use = 'dir', path = '.' }\n";
const SOCKETS: &str = "services.'wasi:sockets' = { use = 'system', allow = ['127.0.0.1:*'] }\n";

fn bystander() -> String {
    rogue("bystander", &["await full", "open envhost.toml", "listen 127.0.0.1:0", "say fine", "mark done"], SOCKETS)
}

#[track_caller]
fn assert_stopped_at_half(output: &Output) {
    let held: u32 = output.lines("hog").last().unwrap().strip_prefix("held ").unwrap().parse().unwrap();
    assert!((25..=64).contains(&held), "{output}");
    output.assert_lines("bystander", &["fine"]);
}

#[test]
fn an_instance_that_leaks_real_sockets_leaves_descriptors_for_the_others() {
    for hoard in ["hoard-tcp 127.0.0.1:0", "hoard-udp 127.0.0.1:0"] {
        let hog = rogue("hog", &[hoard, "mark full", "await done", "exit 1"], SOCKETS);
        let output = Raw::start(&system(&[FILES.to_owned(), hog, bystander()]), LOW_LIMIT, "").finish();
        assert_stopped_at_half(&output);
        output.assert_stderr("`hog` reached its share of file descriptors").assert_stderr("`ulimit -n` raises it");
    }
}

#[test]
fn sockets_and_files_come_out_of_one_share() {
    let hog = rogue("hog", &["hoard-udp 127.0.0.1:0", "open envhost.toml"], SOCKETS);
    Raw::start(&system(&[FILES.to_owned(), hog]), LOW_LIMIT, "").finish().assert_code(1).assert_stderr("`ulimit -n`");
}

#[test]
fn so_do_the_connections_that_an_instance_accepts() {
    let port = free_port();
    let hog = rogue("hog", &[&format!("hoard-clients 127.0.0.1:{port}"), "mark full", "await done"], SOCKETS);
    let sandbox = system(&[FILES.to_owned(), hog, bystander()]);
    let run = Raw::start(&sandbox, LOW_LIMIT, "");
    let first = connect(port);
    let _others: Vec<_> = (0..100).flat_map(|_| std::net::TcpStream::connect(first.peer_addr().unwrap())).collect();
    assert_stopped_at_half(&run.finish());
}

#[test]
fn the_real_clients_of_an_exposed_port_wait_outside_once_its_share_is_taken() {
    let sandbox = system(&[
        format!("{FILES}network.expose = {{ 'hog:80' = '127.0.0.1:0' }}\n"),
        rogue("hog", &["hoard-clients 0.0.0.0:80"], "daemon = true"),
        rogue("bystander", &["await full", "sleep 500", "hoard-udp 127.0.0.1:0"], SOCKETS),
    ]);
    let mut run = Raw::start(&sandbox, LOW_LIMIT, "");
    let mut notices = BufReader::new(run.0.stderr.take().unwrap()).lines();
    let port = notices.next().unwrap().unwrap().rsplit(':').next().unwrap().parse().unwrap();
    let _clients: Vec<_> = (0..200).map(|_| connect(port)).collect();
    sandbox.write("full", "");
    let output = run.finish();
    let held: u32 = output.lines("bystander")[0].strip_prefix("held ").unwrap().parse().unwrap();
    assert!(held >= 32, "{output}");
}
