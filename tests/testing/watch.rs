//! `envhost test --watch`.

use crate::support::{Sandbox, Signal, Wasi, built_guest};

const MANIFEST: &str = r#"
    instances.steady = { component = "say.wasm" }
    instances.edited = { component = "edited.wasm", args = ["exit=1"] }
    tests.of-steady.run = ["steady"]
    tests.of-edited.run = ["edited"]
"#;

#[test]
fn a_change_runs_the_tests_that_depend_on_it_and_a_broken_file_only_gets_a_report() {
    let sandbox = Sandbox::new().guest("say").file("edited.wasm", built_guest("say", Wasi::P2)).manifest(MANIFEST);
    let mut run = sandbox.command(&["test", "--watch"]).spawn();
    run.wait_for("2 passed, 0 failed");

    sandbox.write("edited.wasm", &built_guest("basics-std", Wasi::P2)[..1000]);
    run.wait_for("`edited.wasm` is truncated");
    sandbox.write("edited.wasm", built_guest("basics-std", Wasi::P2));
    run.wait_for("1 test run: 0 passed, 1 failed");

    sandbox.write("envhost.toml", "[instances");
    run.wait_for("envhost.toml:1:");
    sandbox.write("envhost.toml", MANIFEST.replace("exit=1", "exit=0"));
    run.wait_for("2 passed, 0 failed");

    run.signal(Signal::INT);
    run.finish().assert_code(130);
}
