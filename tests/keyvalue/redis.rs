//! What is particular to a real Redis server.

use redis::{Client, FromRedisValue};

use super::{assert_refused, bound, client, redis_at, run, sandbox};
use crate::support::{Server, free_port};

fn ask<T: FromRedisValue>(server: &Server, command: &str) -> T {
    let mut connection = Client::open(server.url()).unwrap().get_connection().unwrap();
    redis::Cmd::new().arg(command.split(' ').collect::<Vec<_>>()).query(&mut connection).unwrap()
}

#[test]
fn a_bucket_is_a_hash_that_other_clients_can_use() {
    let server = Server::redis();
    ask::<()>(&server, "HSET envhost:keyvalue:default theirs 1");
    run(&sandbox(), &redis_at(&server.url()), &["get theirs", "set ours 2"]).assert_lines("a", &[r#"Some("1")"#]);
    assert_eq!(ask::<String>(&server, "HGET envhost:keyvalue:default ours"), "2");
}

#[test]
fn another_programs_key_is_left_alone() {
    let server = Server::redis();
    ask::<()>(&server, "SET envhost:keyvalue:default precious");
    let output = run(&sandbox(), &redis_at(&server.url()), &["set k new"]);
    assert_refused(&output, &server.url(), "another program's data");
    assert_eq!(ask::<String>(&server, "GET envhost:keyvalue:default"), "precious");
}

#[test]
fn an_unreachable_server_is_named_without_its_password() {
    let address = format!("127.0.0.1:{}", free_port());
    let output = run(&sandbox(), &redis_at(&format!("redis://me:hunter2@{address}")), &["get k", "get k"]);
    assert_refused(output.assert_absent("hunter2"), &address, "is unreachable");
}

#[test]
fn only_the_right_password_opens_a_protected_server() {
    let server = Server::redis();
    ask::<()>(&server, "CONFIG SET requirepass s3cret/#");
    let with = |credentials| {
        run(&sandbox(), &redis_at(&format!("redis://{credentials}127.0.0.1:{}", server.port)), &["get k"])
    };
    with(":s3cret%2F%23@").assert_lines("a", &["None"]);
    assert_refused(with(":hunter2@").assert_absent("hunter2"), &server.url(), "refused the user name or the password");
    assert_refused(&with(""), &server.url(), "needs a password");
}

#[test]
fn a_broken_connection_is_an_error_and_is_then_made_anew() {
    let server = Server::redis();
    let sandbox = sandbox().manifest(bound(&redis_at(&server.url())) + &client("a", &["ride-out"]));
    let mut running = sandbox.command(&["run"]).spawn();
    running.wait_for("working");
    assert_eq!(ask::<u32>(&server, "CLIENT KILL TYPE normal"), 1);
    running
        .finish()
        .assert_success()
        .assert_lines("a", &["working", "down", "recovered"])
        .assert_stderr("is unreachable");
}
