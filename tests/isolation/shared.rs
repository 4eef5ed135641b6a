//! Shared components, when they or their callers fail.

use super::{BOTH_MODES, caller, shared_system};
use crate::support::{Output, Sandbox, Signal};

const RESTARTS: &str = "restart = 'on-failure'";
const STALE: &str = "the handle is stale: the shared component `helper` made it, and has restarted since";

fn simulate(settings: &str, parts: &[String]) -> Output {
    shared_system(settings, parts).envhost(&["run", "--simulate"])
}

#[test]
fn a_caller_that_is_killed_in_mid_call_or_in_the_queue_leaves_it_healthy_and_holds_nothing() {
    let sandbox = shared_system(
        "",
        &[
            caller("inside", &["take", "take", "sleep 10", "call sleep 1000", "say returned"], ""),
            caller("queued", &["take", "sleep 100", "call say served"], ""),
            caller("watcher", &["take", "sleep 5", "live", "sleep 2000", "live", "serial 0"], ""),
            "[profiles.p]\nfaults = [{ crash = 'inside', at = '500ms' }, { crash = 'queued', at = '500ms' }]".into(),
        ],
    );
    let output = sandbox.envhost(&["run", "--simulate", "--profile", "p"]);
    output.assert_success().assert_lines("inside", &[]).assert_lines("helper", &[]);
    assert_eq!(output.lines("watcher")[..2], ["4 live", "1 live"], "{output}");
}

#[test]
fn the_handles_of_a_caller_that_traps_are_destroyed_with_no_further_call() {
    let parts = [caller("a", &["take", "trap"], ""), caller("b", &["sleep 600000"], "")];
    let sandbox = shared_system("vars.ON_DROP = 'say destroyed'", &parts);
    sandbox.command(&["run"]).spawn().wait_for("destroyed");
}

#[test]
fn every_caller_of_one_that_has_trapped_is_told_its_name() {
    let parts = [caller("a", &["call trap"], ""), caller("b", &["sleep 10", "take"], "")];
    let output = simulate("", &parts);
    for (name, call) in [("a", "perform"), ("b", "token.new")] {
        let report =
            format!("`{name}` failed: the call to `test:rogue/helper#{call}` failed: the shared component `helper`");
        output.assert_code(1).assert_stderr(&report);
    }
    simulate("", &[caller("a", &["call exit 0"], "")]).assert_code(1).assert_stderr("a provider must not exit");
}

#[test]
fn after_a_restart_an_old_handle_is_refused_and_dropping_it_harms_no_new_one() {
    let output = simulate(
        RESTARTS,
        &[
            caller("user", &["take", "sleep 200", "serial 0"], ""),
            caller("dropper", &["take", "sleep 200", "drop", "say dropped"], ""),
            caller("killer", &["sleep 10", "call trap"], ""),
            caller("fresh", &["sleep 100", "take", "take", "sleep 200", "live", "serial 0", "serial 1"], ""),
        ],
    );
    output.assert_stderr(STALE).assert_lines("user", &[]).assert_lines("dropper", &["dropped"]);
    output.assert_lines("fresh", &["2 live", "serial 1", "serial 2"]);
}

#[test]
fn a_stale_handle_that_is_passed_to_a_second_shared_component_fails_only_the_caller() {
    let output = simulate(
        RESTARTS,
        &[
            caller("user", &["take", "peek 0", "sleep 200", "peek 0"], ""),
            caller("killer", &["sleep 10", "call trap"], ""),
            caller("fresh", &["sleep 300", "take", "peek 0"], ""),
        ],
    );
    output.assert_stderr(STALE).assert_absent("`keeper`").assert_lines("user", &["the keeper sees 1"]);
    output.assert_lines("fresh", &["the keeper sees 1"]);
}

#[test]
fn a_shared_component_that_kept_a_stale_handle_fails_when_it_uses_it_and_restarts() {
    let output = simulate(
        RESTARTS,
        &[
            caller("giver", &["give", "peek-kept", "call trap"], ""),
            caller("fresh", &["sleep 100", "take", "peek-kept"], ""),
            caller("later", &["sleep 300", "peek-kept"], ""),
        ],
    );
    output.assert_stderr(&format!("`keeper` failed: the call to `test:rogue/helper#token.serial` failed: {STALE}"));
    output.assert_lines("giver", &["the keeper has Some(1)"]).assert_lines("fresh", &[]);
    output.assert_lines("later", &["the keeper has None"]);
}

#[test]
fn a_shared_decorator_restarts_with_what_it_decorates() {
    let manifest = r#"
        [services]
        "test:link" = "link-provider.wasm"
        "test:link/shelf" = "deny"
        "test:link/counter" = { use = "link-provider.wasm", shared = true, restart = "on-failure", wrap = ["link-tagger.wasm"] }
        [instances]
        killer = { component = "link-user.wasm", args = ["next", "next", "crash"] }
        later = { component = "link-user.wasm", args = ["sleep=100", "next"] }
    "#;
    let sandbox = Sandbox::new().guest("link-user").guest("link-provider").guest("link-tagger").manifest(manifest);
    sandbox.envhost(&["run", "--simulate"]).assert_lines("killer", &["11", "22"]).assert_lines("later", &["11"]);
}

#[test]
fn a_trap_in_a_destructor_is_the_providers_failure_alone() {
    let sandbox = shared_system("vars.ON_DROP = 'trap'", &[caller("a", &["take", "drop", "say fine"], "")]);
    for mode in BOTH_MODES {
        sandbox.envhost(mode).assert_code(1).assert_stderr("`helper` failed").assert_lines("a", &["fine"]);
    }
}

/// `client` calls the helper, which waits for `server`, which calls the helper.
fn reentry(settings: &str) -> Sandbox {
    let server = caller("server", &["accept 0.0.0.0:7000", "live"], "");
    shared_system(settings, &[server, caller("client", &["call wait-on server:7000"], "")])
}

#[test]
fn reentry_through_the_network_is_a_deadlock_in_a_simulation() {
    let output = reentry("").envhost(&["run", "--simulate"]);
    output.assert_code(1).assert_stderr("deadlock").assert_stderr("`helper` waits for data from server:7000");
    output.assert_stderr("`server` waits for an answer from the shared component `helper`");
}

#[test]
fn in_a_real_run_a_notice_says_who_waits_for_whom() {
    let sandbox = reentry("");
    let mut run = sandbox.command(&["run"]).spawn();
    assert_eq!(
        run.wait_for("has waited"),
        "envhost: `helper`: `server` has waited 5s for it, while it is busy with a call from `client` and waits for \
         data from server:7000; `limits.call-timeout` gives a call a deadline"
    );
    run.signal(Signal::TERM);
    run.finish().assert_success();
}

#[test]
fn a_deadline_breaks_the_wait() {
    for mode in BOTH_MODES {
        let output = reentry("limits.call-timeout = '200ms'").envhost(mode);
        output.assert_code(1).assert_stderr("`client` failed").assert_stderr("within its deadline of 200ms");
    }
}
