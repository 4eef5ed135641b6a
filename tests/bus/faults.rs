//! Providers, callers and NATS die, and strangers talk on the bus.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Read, Write};

use super::{Nats, manifest, run, sandbox, serve, start, stop, system, user};
use crate::support::{Server, Signal, connect};

#[test]
fn a_call_that_nobody_serves_fails_at_its_deadline_and_names_the_provider() {
    let nats = Server::nats();
    let sandbox = sandbox(&manifest(&nats.url(), "limits.call-timeout = '300ms'", &[user("a", &["next"])]));
    run(&sandbox, "a")
        .assert_code(1)
        .assert_stderr("no process serves the shared component `provider`")
        .assert_stderr("300ms");
}

#[test]
fn a_slow_call_fails_at_the_default_deadline_and_is_not_repeated() {
    let nats = Server::nats();
    let sandbox = sandbox(&manifest(&nats.url(), "", &[user("a", &["slowly=11000"]), user("b", &["next"])]));
    let _provider = serve(&sandbox, "provider");
    run(&sandbox, "a").assert_code(1).assert_stderr("`provider` did not answer within its deadline of 10s");
    run(&sandbox, "b").assert_success().assert_lines("b", &["2"]);
}

#[test]
fn a_call_fails_when_its_provider_is_killed_and_does_not_run_again_on_the_next() {
    let nats = Server::nats();
    let users = [user("a", &["next", "slowly=600000"]), user("b", &["next"])];
    let sandbox = system(&nats.url(), &users);
    let provider = serve(&sandbox, "provider");
    let mut caller = start(&sandbox, "a");
    caller.wait_for("| 1");
    drop(provider);
    let _next = serve(&sandbox, "provider");
    caller.finish().assert_code(1).assert_stderr("the process that served the shared component `provider` has died");
    run(&sandbox, "b").assert_success().assert_lines("b", &["1"]);
}

#[test]
fn a_caller_goes_on_to_the_next_provider_but_its_old_handles_are_stale() {
    let nats = Server::nats();
    let sandbox =
        system(&nats.url(), &[user("a", &["hold=old", "next", "await=cue", "next", "hold=new", "live", "names"])]);
    let provider = serve(&sandbox, "provider");
    let mut caller = start(&sandbox, "a");
    caller.wait_for("| 1");
    stop(provider);
    let _next = serve(&sandbox, "provider");
    sandbox.write("cue", "");
    let output = caller.finish();
    output.assert_code(1).assert_lines("a", &["1", "1", "1 live"]).assert_stderr("the handle is stale");
}

#[test]
fn the_handles_of_a_caller_that_ends_or_is_killed_are_dropped_and_no_others() {
    let nats = Server::nats();
    let users = [
        user("doomed", &["hold=a", "hold=b", "live", "await=never"]),
        user("watcher", &["hold=mine", "say=holding", "await=cue", "await-live=1", "names"]),
    ];
    for signal in [Signal::INT, Signal::KILL] {
        let sandbox = system(&nats.url(), &users);
        let provider = serve(&sandbox, "provider");
        let mut watcher = start(&sandbox, "watcher");
        watcher.wait_for("holding");
        let mut doomed = start(&sandbox, "doomed");
        doomed.wait_for("3 live");
        doomed.signal(signal);
        sandbox.write("cue", "");
        watcher.finish().assert_success().assert_lines("watcher", &["holding", r#"["mine"]"#]);
        let was_silent = stop(provider).stderr.contains("dropped the handles that it held: 2");
        assert_eq!(was_silent, signal == Signal::KILL);
    }
}

#[test]
fn all_the_handles_of_an_instance_go_when_it_ends_though_its_process_stays() {
    let nats = Server::nats();
    let users = [user("hoarder", &["hoard=50000", "live"]), user("watcher", &["await=cue", "await-live=0"])];
    let sandbox = system(&nats.url(), &users);
    let _provider = serve(&sandbox, "provider");
    let mut callers = start(&sandbox, "hoarder,watcher");
    callers.wait_for("50000 live");
    sandbox.write("cue", "");
    callers.finish().assert_success();
}

#[test]
fn calls_and_handles_survive_restarts_of_nats_and_nothing_runs_twice() {
    let mut nats = Nats::start("");
    let sandbox = system(&nats.url(), &[user("a", &["hold=vase", "count-until=cue", "names", "drop", "live"])]);
    let mut provider = serve(&sandbox, "provider");
    let mut caller = start(&sandbox, "a");
    for round in 1..=3 {
        caller.wait_for(&format!("count {}", round * 20));
        nats.kill();
        provider.wait_for("lost the bus");
        nats.revive();
        provider.wait_for("reconnected to the bus");
    }
    sandbox.write("cue", "");
    let output = caller.finish();
    let lines = output.assert_success().lines("a");
    let (counts, last) = lines.split_at(lines.len() - 2);
    assert_eq!(counts, Vec::from_iter((1..=counts.len()).map(|count| format!("count {count}"))));
    assert_eq!(last, [r#"["vase"]"#, "0 live"]);
}

#[test]
fn a_call_fails_while_nats_stays_down_and_each_process_still_ends() {
    let mut nats = Nats::start("");
    let users = [user("a", &["hold=vase", "say=holding", "await=cue", "next"])];
    let sandbox = sandbox(&manifest(&nats.url(), "limits.call-timeout = '5s'", &users));
    let provider = serve(&sandbox, "provider");
    let mut caller = start(&sandbox, "a");
    caller.wait_for("holding");
    nats.kill();
    caller.wait_for("lost the bus");
    sandbox.write("cue", "");
    caller
        .finish()
        .assert_code(1)
        .assert_stderr("`provider`")
        .assert_stderr(&format!("the bus at {} is down", nats.url()));
    stop(provider);
}

#[test]
fn malformed_and_replayed_messages_are_dropped_and_harm_nothing() {
    let nats = Server::nats();
    let mut monitor = BufReader::new(connect(nats.port));
    monitor.get_mut().write_all(b"CONNECT {\"verbose\":false,\"echo\":false}\r\nSUB envhost.> 1\r\n").unwrap();
    let sandbox = system(&nats.url(), &[user("a", &["hold=vase", "next", "await=cue", "next", "names", "live"])]);
    let mut provider = serve(&sandbox, "provider");
    let mut caller = start(&sandbox, "a");
    caller.wait_for("| 1");

    let mut overheard = BTreeSet::new();
    while overheard.len() < 20 {
        let mut line = String::new();
        monitor.read_line(&mut line).unwrap();
        if let ["MSG", subject, .., size] = line.split_whitespace().collect::<Vec<_>>()[..] {
            let mut payload = vec![0; size.parse().unwrap()];
            monitor.read_exact(&mut payload).unwrap();
            overheard.insert((subject.to_owned(), payload, overheard.len()));
        }
    }
    for (subject, payload, _) in overheard {
        let flipped: Vec<u8> = payload.iter().map(|byte| byte ^ 1).collect();
        for payload in [&payload, &flipped, &payload[..payload.len() / 2], b"", b"{}", &[0xff; 999]] {
            let heading = format!("PUB {subject} {}\r\n", payload.len());
            monitor.get_mut().write_all(&[heading.as_bytes(), payload, b"\r\n"].concat()).unwrap();
        }
    }
    provider.wait_for("dropped a malformed message");
    caller.wait_for("dropped a malformed message");
    sandbox.write("cue", "");
    caller.finish().assert_success().assert_lines("a", &["1", "2", r#"["vase"]"#, "1 live"]);
    stop(provider);
}
