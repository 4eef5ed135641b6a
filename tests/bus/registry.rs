//! The registry on Redis.

use super::splits::without_contact;
use super::{run, start};
use crate::support::{Sandbox, Server, free_port};

fn user(name: &str, steps: &[&str]) -> String {
    format!("\n[instances.{name}]\ncomponent = \"basics-services.wasm\"\nargs = {steps:?}\n")
}

fn on_redis(url: &str, more: &str) -> Sandbox {
    let manifest = format!("services.'envhost:registry' = {{ use = 'redis', url = '{url}' }}\n{more}");
    Sandbox::new().guest("basics-services").manifest(manifest)
}

#[test]
fn the_registry_on_redis_answers_as_the_one_in_memory_does() {
    let redis = Server::redis();
    let writes = ["register z/b 1", "register z/b 2", "register z/B ", "register z* 4", "register é 5", "register  6"];
    let reads = ["lookup z/b", "lookup z/B", "lookup z", "list z/", "list z*", "remove z/B", "remove z/B", "list "];
    let sandbox = on_redis(&redis.url(), &user("a", &[&writes[..], &reads[..]].concat()));
    let (simulated, real) = (sandbox.envhost(&["run", "--simulate"]), sandbox.envhost(&["run"]));
    assert_eq!(real.assert_success().lines("a").last(), Some(&r#"["", "z*", "z/b", "é"]"#));
    assert_eq!(real, simulated);
}

#[test]
fn processes_share_a_registry_on_redis_unless_its_key_differs() {
    let (nats, redis) = (Server::nats(), Server::redis());
    let apart = format!("services.'envhost:registry' = {{ use = 'redis', url = '{}', key = 'other' }}", redis.url());
    let users = [
        user("reader", &["await ready", "lookup ready"]),
        user("writer", &["register ready yes"]),
        user("apart", &["list "]) + &apart,
    ];
    let sandbox = on_redis(&redis.url(), &format!("bus = '{}'{}", nats.url(), users.concat()));
    let reader = start(&sandbox, "reader");
    run(&sandbox, "writer").assert_success();
    reader.finish().assert_success().assert_lines("reader", &[r#"Some("yes")"#]);
    run(&sandbox, "apart").assert_success().assert_lines("apart", &["[]"]);
}

#[test]
fn a_simulation_shares_one_stand_in_for_the_server() {
    without_contact(|url| {
        let users = user("reader", &["await ready", "lookup ready"]) + &user("writer", &["register ready yes"]);
        let output = on_redis(&url.replace("nats:", "redis:"), &users).envhost(&["run", "--simulate"]);
        output.assert_success().assert_lines("reader", &[r#"Some("yes")"#]);
    });
}

#[test]
fn an_unreachable_server_and_an_entry_past_the_limit_are_traps() {
    let address = format!("127.0.0.1:{}", free_port());
    let users = user("a", &["lookup x"]) + &user("b", &["register name value"]) + "limits.registry = 8";
    let output = on_redis(&format!("redis://me:hunter2@{address}"), &users).envhost(&["run"]);
    output.assert_code(1).assert_stderr("the registry cannot be used").assert_stderr(&address).assert_absent("hunter2");
    output.assert_stderr("`b` reached its registry limit of 8 bytes");
}
