use std::fs;

use crate::support::Sandbox;

/// A component that imports and exports interfaces of the package `test:init`, each with one function `f`.
/// With the export `run`, it is a command that calls nothing.
fn component(imports: &[&str], exports: &[&str], result: &str) -> String {
    let imports = imports
        .iter()
        .map(|name| format!(r#"(import "test:init/{name}" (instance (export "f" (func (result u32)))))"#));
    let exports = exports.iter().map(|name| match *name {
        "run" => {
            r#"(instance $run (export "run" (func $run))) (export "wasi:cli/run@0.2.0" (instance $run))"#.to_owned()
        }
        name => format!(r#"(export "test:init/{name}" (instance $f))"#),
    });
    format!(
        r#"(component {}
          (core module $m (func (export "zero") (result i32) i32.const 0))
          (core instance $i (instantiate $m))
          (func $f (result {result}) (canon lift (core func $i "zero")))
          (func $run (result (result)) (canon lift (core func $i "zero")))
          (instance $f (export "f" (func $f)))
          {})"#,
        imports.collect::<String>(),
        exports.collect::<String>()
    )
}

/// The manifest for `files`, which passes `check` and `test`.
#[track_caller]
fn init(sandbox: &Sandbox, files: &[&str]) -> String {
    drop(fs::remove_file(sandbox.path("envhost.toml")));
    sandbox.envhost(&[&["init"], files].concat()).assert_success();
    let manifest = sandbox.read("envhost.toml");
    println!("{manifest}");
    sandbox.envhost(&["check"]).assert_success();
    sandbox.envhost(&["test"]).assert_success().assert_stdout("1 passed");
    manifest
}

/// The lines that are not comments.
fn settings(manifest: &str) -> Vec<&str> {
    manifest.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).collect()
}

#[test]
fn imports_are_matched_to_exports_and_the_rest_is_null() {
    let sandbox = Sandbox::new()
        .file("app.wat", component(&["a"], &["run"], "u32"))
        .file("wrong.wat", component(&[], &["a"], "bool"))
        .file("a.wat", component(&["b"], &["a"], "u32"))
        .file("audit.wat", component(&["a"], &["a"], "u32"))
        .file("spare.wat", component(&["d"], &["c"], "u32"));
    let manifest = init(&sandbox, &["app.wat", "wrong.wat", "a.wat", "./a.wat", "audit.wat", "spare.wat"]);
    assert_eq!(
        settings(&manifest),
        [
            "[services]",
            r#""test:init/a" = { use = "a.wat", wrap = ["audit.wat"] }"#,
            r#""test:init/b" = "null""#,
            "[instances.app]",
            r#"component = "app.wat""#,
            "args = []",
            "[tests.first]",
            r#"timeout = "10m""#,
            "[[tests.first.expect]]",
            r#"instance = "app""#,
            "exit = 0",
        ]
    );
    for comment in
        ["# Nothing provides it.", "\"wrong.wat\" exports it, but its `f` does not fit", "needs what \"spare.wat\""]
    {
        assert!(manifest.contains(comment), "{comment}");
    }
}

#[test]
fn a_cycle_is_broken_with_null() {
    let sandbox = Sandbox::new()
        .file("app.wat", component(&["a"], &["run"], "u32"))
        .file("a.wat", component(&["b"], &["a"], "u32"))
        .file("b.wat", component(&["a"], &["b"], "u32"));
    let manifest = init(&sandbox, &["app.wat", "a.wat", "b.wat"]);
    assert_eq!(settings(&manifest)[1..3], [r#""test:init/a" = "a.wat""#, r#""test:init/b" = "null""#]);
    assert!(manifest.contains("\"b.wat\" exports it, but that would make a cycle"));
}

#[test]
fn two_versions_of_an_interface_get_a_binding_each() {
    let sandbox = Sandbox::new()
        .file("app.wat", component(&["a@1.0.0", "a@2.0.0"], &["run"], "u32"))
        .file("old.wat", component(&[], &["a@1.3.0"], "u32"));
    let manifest = init(&sandbox, &["app.wat", "old.wat"]);
    assert_eq!(settings(&manifest)[1..3], [r#""test:init/a@1.0.0" = "old.wat""#, r#""test:init/a@2.0.0" = "null""#]);
}

#[test]
fn any_file_name_gives_a_valid_and_distinct_instance() {
    let files = ["My App.v2.wat", "b/my-app-v2.wat", "7.wat", "localhost.wat", "é.wat", "${X}\"#.wat"];
    let sandbox =
        files.iter().fold(Sandbox::new(), |sandbox, file| sandbox.file(file, component(&[], &["run"], "u32")));
    let manifest = init(&sandbox, &files);
    let names: Vec<&str> =
        manifest.lines().filter_map(|line| line.strip_prefix("[instances.")?.strip_suffix(']')).collect();
    assert_eq!(names, ["my-app-v2", "my-app-v2-2", "app-7", "localhost-2", "app", "x"]);
}

#[test]
fn every_example_gets_a_manifest_that_passes_as_written() {
    for example in ["cleaner", "counter", "game", "job", "replicated"] {
        let sandbox = Sandbox::example(example);
        let listing = sandbox.shell("ls build/*.wasm").output().stdout;
        let manifest = init(&sandbox, &Vec::from_iter(listing.lines()));
        assert!(!settings(&manifest).iter().any(|line| line.contains("\"null\"")), "{example} has all its providers");
    }
}

#[test]
fn init_writes_nothing_over_a_file_or_from_bad_input() {
    let sandbox = Sandbox::new().guest("say").file("a.wat", component(&[], &["a"], "u32")).file("notes.wasm", "text");
    sandbox.envhost(&["init", "a.wat"]).assert_code(2).assert_stderr("none of these components is a program");
    let output = sandbox.envhost(&["init", "say.wasm", "absent.wasm", "notes.wasm"]);
    output.assert_code(2).assert_stderr("`absent.wasm`").assert_stderr("`notes.wasm` is not WebAssembly");
    assert!(!sandbox.path("envhost.toml").exists());

    sandbox.write("envhost.toml", "mine");
    sandbox.envhost(&["init", "say.wasm"]).assert_code(2).assert_stderr("`envhost.toml` already exists");
    assert_eq!(sandbox.read("envhost.toml"), "mine");
}
