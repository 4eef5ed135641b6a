use crate::support::Sandbox;

#[test]
fn each_distinct_command_runs_once_in_the_manifests_folder() {
    let sandbox = Sandbox::new().guest("say").file(
        "system/envhost.toml",
        r#"
        [instances]
        a = { component = "a.wasm", build = "echo both >> log && cp ../say.wasm a.wasm && cp a.wasm b.wasm" }
        b = { component = "b.wasm", build = "echo both >> log && cp ../say.wasm a.wasm && cp a.wasm b.wasm" }

        [tests.other]
        instances.a = { component = "c.wasm", build = "echo other >> log && cp a.wasm c.wasm" }
        "#,
    );
    for command in ["run", "check", "test", "graph"] {
        sandbox.envhost(&[command, "system"]).assert_code(2);
    }
    assert!(!sandbox.path("system/log").exists(), "no other command builds");

    sandbox.envhost(&["build", "system"]).assert_success().assert_stderr("Building a.wasm, b.wasm\nBuilding c.wasm\n");
    assert_eq!(sandbox.read("system/log"), "both\nother\n");
    sandbox.envhost(&["test", "system"]).assert_success();
}

#[test]
fn a_failed_command_stops_the_rest_and_keeps_its_secrets() {
    let sandbox = Sandbox::new().manifest(
        r#"
        [instances]
        a = { component = "a.wasm", build = "echo no good >&2; TOKEN=${TOKEN} exit 3" }
        b = { component = "b.wasm", build = "touch b.wasm" }
        "#,
    );
    let output = sandbox.command(&["build"]).env("TOKEN", "hunter2").output();
    output.assert_code(1).assert_stderr("no good\nerror: cannot build `a.wasm`").assert_stderr("exited with code 3");
    output.assert_absent("hunter2").assert_absent("install");
    assert!(!sandbox.path("b.wasm").exists());
}

#[test]
fn a_command_must_make_its_component() {
    let sandbox = Sandbox::new().manifest("instances.a = { component = 'a.wasm', build = 'touch b.wasm' }");
    sandbox.envhost(&["build"]).assert_code(1).assert_stderr("the command did not make `a.wasm`");
}

#[test]
fn a_manifest_without_commands_says_so() {
    let sandbox = Sandbox::new().manifest("instances.a.component = 'a.wasm'");
    sandbox.envhost(&["build"]).assert_success().assert_stderr("has no `build` commands");
}
