//! `wasi:filesystem`, through real guests.

mod confinement;
mod equivalence;
mod modules;
mod mounts;
mod simulation;
mod streams;

use crate::support::{Output, Sandbox};

/// A command of the guest `file-ops`, and the result that it should print.
type Step<'a> = (&'a str, &'a str);

/// The manifest of one instance of `file-ops`. `binding` is the inside of its `wasi:filesystem` table.
fn instance(name: &str, binding: &str, steps: &[Step<'_>]) -> String {
    let commands: Vec<&str> = steps.iter().map(|(command, _)| *command).collect();
    format!(
        "[instances.{name}]\ncomponent = \"file-ops.wasm\"\nargs = {commands:?}\n\
         services.\"wasi:filesystem\" = {{ {binding} }}\n"
    )
}

#[track_caller]
fn assert_steps(output: &Output, name: &str, steps: &[Step<'_>]) {
    let lines: Vec<String> = steps.iter().map(|(command, result)| format!("{command} -> {result}")).collect();
    output.assert_success().assert_lines(name, &lines.iter().map(String::as_str).collect::<Vec<_>>());
}

#[track_caller]
fn check(sandbox: &Sandbox, binding: &str, steps: &[Step<'_>]) {
    sandbox.write("envhost.toml", instance("ops", binding, steps));
    assert_steps(&sandbox.envhost(&["run"]), "ops", steps);
}

/// Everything under a real folder: each path with its time, and its bytes or target.
fn snapshot(folder: &std::path::Path) -> Vec<String> {
    let mut lines = Vec::new();
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let metadata = path.symlink_metadata().unwrap();
        let contents = metadata.is_file().then(|| blake3::hash(&std::fs::read(&path).unwrap()));
        lines.push(format!("{path:?} {:?} {contents:?} {:?}", metadata.modified().unwrap(), path.read_link().ok()));
        if metadata.is_dir() {
            lines.extend(snapshot(&path));
        }
    }
    lines.sort();
    lines
}
