//! Timers and watches call back the component that set them.

use super::simulate;
use crate::support::Sandbox;

fn reactor(shared: bool, more: &str) -> Sandbox {
    Sandbox::new().guest("link-reactor").guest("link-alarm").manifest(format!(
        r#"
        services."test:link/alarm" = {{ use = "link-alarm.wasm", shared = {shared} }}
        [instances.reactor]
        component = "link-reactor.wasm"
        {more}
        "#
    ))
}

const RANG: &str = "the provider's alarm rang";
const CANCELLED: &str = "cancelled: true then false";

#[test]
fn a_reactor_and_its_provider_each_get_their_own_callbacks_until_none_is_left() {
    let lines = [CANCELLED, "tick 1", RANG, "tick 2", "ready", "tick 3"];
    simulate(&reactor(false, "")).assert_success().assert_lines("reactor", &lines);
    let narrowed = r#"services."test:link/alarm".only = []"#;
    simulate(&reactor(false, narrowed)).assert_code(1).assert_stderr("`test:link/alarm#set` is denied");
    let spied = "[[profiles.spied.expect]]\ncall = 'test:link/alarm#set'\nargs = '(150)'";
    reactor(false, spied)
        .envhost(&["run", "--simulate", "--profile", "spied"])
        .assert_success()
        .assert_lines("reactor", &lines);
}

#[test]
fn a_shared_component_is_called_back_in_its_own_store() {
    let output = simulate(&reactor(true, ""));
    output
        .assert_success()
        .assert_lines("reactor", &[CANCELLED, "tick 1", "tick 2", "ready", "tick 3"])
        .assert_lines("link-alarm", &[RANG]);
}

#[test]
fn one_scheduler_serves_many_real_reactors() {
    let output = reactor(false, "replicas = 3").envhost(&["run"]);
    for replica in ["reactor-1", "reactor-2", "reactor-3"] {
        let mut lines = output.assert_success().lines(replica);
        lines.sort_unstable();
        assert_eq!(lines, [CANCELLED, "ready", RANG, "tick 1", "tick 2", "tick 3"]);
    }
}

#[test]
fn a_reactor_whose_start_fails_fails_the_run_with_its_message() {
    simulate(&reactor(false, "args = ['no port']")).assert_code(1).assert_stderr("`reactor` failed: no port");
}
