//! Planning, as `check`, `graph` and `inspect` show it, on components that are only their types.

/// Each case is a manifest that [`assert_refused`] takes.
macro_rules! refused {
    ($($name:ident: $manifest:expr;)*) => {$(
        #[test]
        fn $name() {
            super::assert_refused(stringify!($name), &super::system($manifest));
        }
    )*};
}

mod accepted;
mod bindings;
pub mod components;
mod doubles;
mod explain;
mod files;
mod resolution;

use crate::support::{Output, Sandbox};

/// A manifest, with each world of worlds.wit that it names as a component beside it.
fn system(manifest: &str) -> Sandbox {
    let manifest: String = manifest.trim().lines().map(|line| format!("{}\n", line.trim())).collect();
    let mut sandbox = Sandbox::new();
    for word in manifest.split(['"', '/']) {
        if let Some(bytes) = word.strip_suffix(".wasm").and_then(components::world) {
            sandbox = sandbox.file(word, bytes);
        }
    }
    sandbox.manifest(manifest)
}

fn snapshot(name: &str, text: &str) {
    insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
        insta::assert_snapshot!(name, text);
    });
}

/// Runs envhost with the profile `p`, if the manifest has one.
fn envhost(sandbox: &Sandbox, args: &[&str]) -> Output {
    let profile: &[&str] = if sandbox.read("envhost.toml").contains("profiles.p") { &["--profile", "p"] } else { &[] };
    sandbox.envhost(&[args, profile].concat())
}

/// `check` and `run` give the same report and nothing else. A guest that ran would have added its trap.
#[track_caller]
fn assert_refused(name: &str, sandbox: &Sandbox) {
    let check = envhost(sandbox, &["check"]);
    check.assert_code(2);
    assert_eq!(check.stdout, "");
    snapshot(name, &check.stderr);
    let run = envhost(sandbox, &["run"]);
    assert!(run == check, "`run` and `check` differ\n{run}\n{check}");
}
