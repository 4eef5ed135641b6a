//! The manifest, as the binary reads it. The reader's own tests cover each key and each diagnostic.

use crate::support::Sandbox;

#[test]
fn a_manifest_saved_on_windows_runs_as_a_clean_one_does() {
    let text = "\u{feff}[instances.a]\r\ncomponent = '..\\say.wasm'\r\nargs = ['''one\r\ntwo é''']\r\n";
    let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let sandbox = Sandbox::new().guest("say").file("system/envhost.toml", bytes);
    sandbox.envhost(&["run", "system/envhost.toml"]).assert_success().assert_lines("a", &["one", "two é"]);
}

#[test]
fn variables_replicas_and_a_profile_reach_the_guest() {
    let sandbox = Sandbox::new().guest("say").manifest(
        r#"
        [instances.a]
        component = "say.wasm"
        args = ["${NEVER_SET}"]

        [profiles.pair.instances.a]
        replicas = 2
        args = ["${GREETING} ${replica}", "$${GREETING}"]
        "#,
    );
    let output = sandbox.command(&["run", "--profile", "pair"]).env("GREETING", "hello").output();
    output.assert_success().assert_lines("a-1", &["hello 1", "${GREETING}"]);
    output.assert_lines("a-2", &["hello 2", "${GREETING}"]);
}

#[test]
fn check_needs_only_the_variables_of_the_chosen_profile() {
    let sandbox = Sandbox::new().guest("say").manifest(
        r#"
        instances.a.component = "say.wasm"

        [profiles.production]
        instances.a.component = "${NEVER_SET}/say.wasm"
        services."wasi:filesystem" = { use = "dir", path = "${NEVER_SET}" }
        "#,
    );
    sandbox.envhost(&["check"]).assert_success();
    sandbox.envhost(&["check", "--profile", "production"]).assert_code(2).assert_stderr("`NEVER_SET` is not set");
}

#[test]
fn mistakes_of_every_kind_come_in_one_report_with_no_secret() {
    let sandbox = Sandbox::new().guest("say").manifest(
        r#"
        [instances.a]
        component = "say.wasm"
        enviroment = "root"
        config.password = "${SECRET}"
        services."wasi:keyvalue" = "${SECRET}"

        [instances.b]
        component = "absent.wasm"

        [tests.t]
        network.loss = 2
        faults = [{ crash = "a", at = "${SECRET}" }]
        "#,
    );
    let output = sandbox.command(&["check"]).env("SECRET", "redis://user:hunter2@localhost").output();
    output.assert_code(2).assert_absent("hunter2");
    for text in ["did you mean `environment`?", "`use` is not valid", "absent.wasm", "from 0 to 1", "`at` is not valid"]
    {
        output.assert_stderr(text);
    }
}

#[test]
fn no_guest_runs_when_the_manifest_is_wrong() {
    let sandbox = Sandbox::new().guest("say");
    sandbox.envhost(&["run"]).assert_code(2).assert_stderr("there is no manifest at `envhost.toml`");
    sandbox.write("envhost.toml", "network.los = 0\ninstances.a = { component = 'say.wasm', args = ['started'] }");
    sandbox.envhost(&["run"]).assert_code(2).assert_stderr("did you mean `loss`?").assert_lines("a", &[]);
}
