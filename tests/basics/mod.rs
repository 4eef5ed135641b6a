//! The services that nearly every guest uses, in each WASI version.

mod cli;
mod clocks;
mod random;
mod services;

use crate::support::{Output, Sandbox};

/// Guests that take the same steps through WASI 0.1, 0.2 and 0.3, each with its name as an instance.
const VERSIONS: [(&str, &str); 3] =
    [("p1", "basics-std.p1.wasm"), ("p2", "basics-std.wasm"), ("p3", "basics-async.wasm")];

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new().guest_p1("basics-std");
    ["basics-std", "basics-async", "basics-wasi", "basics-services"].into_iter().fold(sandbox, Sandbox::guest)
}

/// A manifest's table for an instance that takes `steps`, and has more `keys`.
fn instance(name: &str, file: &str, steps: &[&str], keys: &str) -> String {
    format!("[instances.{name}]\ncomponent = {file:?}\nargs = {}\n{keys}\n", serde_json::json!(steps))
}

/// One instance for each of [`VERSIONS`].
fn every_version(steps: &[&str], keys: &str) -> String {
    VERSIONS.map(|(name, file)| instance(name, file, steps, keys)).concat()
}

fn run(manifest: &str) -> Output {
    sandbox().manifest(manifest).envhost(&["run"])
}

fn simulate(manifest: &str, seed: u64) -> Output {
    sandbox().manifest(manifest).envhost(&["run", "--seed", &seed.to_string()])
}

#[track_caller]
fn assert_every_version_prints(output: &Output, lines: &[&str]) {
    for (name, _) in VERSIONS {
        output.assert_success().assert_lines(name, lines);
    }
}

#[test]
fn a_wrong_key_of_any_service_is_refused_in_one_report() {
    let bindings = r#"
        [services]
        "wasi:clocks" = { use = "virtual", skew = "soon" }
        "wasi:random" = { use = "system", seed = 1 }
        "wasi:logging" = { use = "console", level = "loud" }
    "#;
    let instances = instance("a", "basics-wasi.wasm", &[], "") + &instance("b", "basics-services.wasm", &[], "");
    let output = sandbox().manifest(instances + bindings).envhost(&["check"]);
    output.assert_code(2).assert_stderr("`skew` is not valid").assert_stderr("unknown key `seed`");
    output.assert_stderr("trace, debug, info, warn, error, critical");
}
