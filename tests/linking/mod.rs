//! Values, handles and calls between components, in one store and across stores.

mod concurrent;
mod decorators;
mod scheduler;

use crate::support::{Output, Sandbox};

/// What `link-user things` prints.
pub const THINGS: [&str; 4] = ["a+b of 1", r#"["d", "a+b", "a+b"] of 3"#, r#"["c", "d", "packed"] of 1"#, "none of 0"];

/// `link-user` as the instance `user`, with the provider and the shelf. `more` continues the manifest after it.
pub fn system(shared: bool, steps: &[&str], more: &str) -> Sandbox {
    Sandbox::new().guest("link-user").guest("link-provider").guest("link-shelf").manifest(format!(
        r#"
        [services]
        "test:link" = {{ use = "link-provider.wasm", shared = {shared} }}
        "test:link/shelf" = {{ use = "link-shelf.wasm", shared = {shared} }}

        [instances.user]
        component = "link-user.wasm"
        args = {steps:?}
        {more}
        "#
    ))
}

/// Another instance of `link-user`.
pub fn user(name: &str, steps: &[&str]) -> String {
    format!("\n[instances.{name}]\ncomponent = \"link-user.wasm\"\nargs = {steps:?}\n")
}

pub fn simulate(sandbox: &Sandbox) -> Output {
    sandbox.envhost(&["run", "--simulate"])
}

fn both_ways(step: &str, lines: &[&str]) {
    for shared in [false, true] {
        system(shared, &[step], "").envhost(&["run"]).assert_success().assert_lines("user", lines);
    }
}

#[test]
fn every_value_type_crosses() {
    both_ways("values", &["values came back whole"]);
}

#[test]
fn a_list_of_16_mib_crosses() {
    both_ways("bulk", &["16777216 bytes came back reversed"]);
}

#[test]
fn resources_cross_and_are_destroyed_when_dropped() {
    both_ways("things", &THINGS);
}

#[test]
fn a_handle_from_one_provider_passes_to_another() {
    both_ways("shelf", &["the shelf sees vase", r#"Some("vase") of 0"#]);
}

#[test]
fn a_per_instance_provider_takes_a_shared_providers_handles() {
    system(true, &["shelf"], r#"services."test:link/shelf" = "link-shelf.wasm""#)
        .envhost(&["run"])
        .assert_success()
        .assert_lines("user", &["the shelf sees vase", r#"Some("vase") of 0"#]);
}

#[test]
fn wasis_streams_pollables_and_requests_work_inside_a_custom_interface() {
    both_ways("pipes", &["written by the provider", r#"Some("/old/new")"#]);
}

#[test]
fn a_factory_gives_each_instance_its_own_and_a_shared_provider_is_one() {
    let other = user("other", &["sleep=100", "next"]);
    simulate(&system(false, &["next", "next"], &other)).assert_lines("user", &["1", "2"]).assert_lines("other", &["1"]);
    simulate(&system(true, &["next", "next"], &other)).assert_lines("user", &["1", "2"]).assert_lines("other", &["3"]);
}

#[test]
fn a_factorys_provider_sees_its_instance_and_a_shared_one_its_own_settings() {
    let vars = "vars.WHO = 'the instance'";
    simulate(&system(false, &["read=WHO"], vars)).assert_lines("user", &[r#"Ok("the instance")"#]);
    let own =
        r#"services."test:link/counter" = { use = "link-provider.wasm", shared = true, vars.WHO = "the binding" }"#;
    simulate(&system(false, &["read=WHO"], &format!("{vars}\n{own}"))).assert_lines("user", &[r#"Ok("the binding")"#]);
}

#[test]
fn callers_of_a_blocking_shared_component_take_turns() {
    let steps = ["slowly=10", "slowly=10", "slowly=10"];
    let sandbox = system(
        true,
        &steps,
        &(user("second", &[&["sleep=1"], &steps[..]].concat()) + &user("third", &[&["sleep=2"], &steps[..]].concat())),
    );
    for seed in ["0", "1", "2"] {
        let output = sandbox.envhost(&["run", "--seed", seed]);
        output
            .assert_lines("user", &["1", "4", "7"])
            .assert_lines("second", &["2", "5", "8"])
            .assert_lines("third", &["3", "6", "9"]);
    }
}

#[test]
fn many_real_callers_of_a_shared_component_each_get_a_number_of_their_own() {
    let output = system(true, &["next", "slowly=1", "next"], "replicas = 20").envhost(&["run"]);
    let mut numbers: Vec<u32> = (1..=20)
        .flat_map(|replica| output.lines(&format!("user-{replica}")))
        .map(|line| line.parse().unwrap())
        .collect();
    numbers.sort_unstable();
    assert_eq!(numbers, Vec::from_iter(1..=60));
}

#[test]
fn the_handles_that_an_instance_leaves_are_destroyed() {
    let watcher = user("watcher", &["sleep=50", "live", "sleep=100", "live"]);
    simulate(&system(true, &["leak", "leak", "sleep=100"], &watcher))
        .assert_success()
        .assert_lines("watcher", &["2 live", "0 live"]);
}

#[test]
fn a_trap_names_its_instance_and_shows_a_backtrace_and_the_others_carry_on() {
    let output = system(false, &["panic"], &user("other", &["sleep=50", "next"])).envhost(&["run"]);
    output.assert_code(1).assert_stderr("error: `user` failed").assert_stderr("give_up").assert_lines("other", &["1"]);
}

#[test]
fn a_shared_component_that_traps_is_named_to_its_caller() {
    let output = simulate(&system(true, &["crash"], ""));
    output.assert_code(1).assert_stderr("error: `link-provider` failed");
    output.assert_stderr("error: `user` failed: the call to `test:link/counter#crash` failed: the shared component `link-provider` failed");
}

/// Hand-written components that import and export a lone function, at versions that are only compatible.
#[test]
fn a_lone_function_links_and_a_shared_component_starts_only_when_called() {
    let provider = |start| {
        format!(
            r#"(component
          (core module $m (func $start {start}) (start $start) (func (export "f") (result i32) i32.const 7))
          (core instance $i (instantiate $m))
          (func (export "answer") (result u8) (canon lift (core func $i "f"))))"#
        )
    };
    let program = |call| {
        format!(
            r#"(component
          (import "answer" (func $answer (result u8)))
          (import "wasi:cli/exit@0.2.12" (instance $exit (export "exit-with-code" (func (param "status-code" u8)))))
          (core func $answer (canon lower (func $answer)))
          (core func $exit (canon lower (func $exit "exit-with-code")))
          (core module $m
            (import "" "answer" (func $answer (result i32))) (import "" "exit" (func $exit (param i32)))
            (func (export "run") (result i32) {call} i32.const 0))
          (core instance $i (instantiate $m (with "" (instance (export "answer" (func $answer)) (export "exit" (func $exit))))))
          (func $run (result (result)) (canon lift (core func $i "run")))
          (instance $run (export "run" (func $run)))
          (export "wasi:cli/run@0.2.0" (instance $run)))"#
        )
    };
    let run = |shared, start, call| {
        let manifest =
            format!("services.answer = {{ use = 'p.wat', shared = {shared} }}\ninstances.a.component = 'a.wat'");
        Sandbox::new().file("p.wat", provider(start)).file("a.wat", program(call)).manifest(manifest).envhost(&["run"])
    };
    for shared in [false, true] {
        run(shared, "", "call $answer call $exit").assert_code(1).assert_stderr("`a` exited with code 7");
    }
    run(true, "unreachable", "").assert_success();
    run(false, "unreachable", "").assert_code(1).assert_stderr("`a` failed");
}
