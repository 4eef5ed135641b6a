//! A snapshot of each report about a component's file.

use super::components::{MODULE, command, world};
use super::{assert_refused, snapshot, system};

refused! {
    a_file_must_exist: r#"
        services."game:world/database" = "stor.wasm" # "store.wasm"
        instances.zone.component = "zone.wasm"
        instances.other.component = "build/other.wasm"
    "#;
}

fn instances(files: &[&str]) -> String {
    files.iter().enumerate().map(|(index, file)| format!("instances.i{index}.component = \"{file}\"\n")).collect()
}

#[test]
fn a_file_must_be_webassembly() {
    let sandbox = system(&instances(&["folder.wasm", "empty.wasm", "page.wasm", "pointer.wasm", "typo.wat"]))
        .folder("folder.wasm")
        .file("empty.wasm", "")
        .file("page.wasm", "<html>Not Found</html>")
        .file("pointer.wasm", "version https://git-lfs.github.com/spec/v1\n")
        .file("typo.wat", "(component\n  (imprt))");
    assert_refused("a_file_must_be_webassembly", &sandbox);
}

#[test]
fn a_component_must_be_whole() {
    let bytes = wat::parse_str(command("")).unwrap();
    let sandbox = system(&instances(&["cut.wasm", "header.wasm"]))
        .file("cut.wasm", &bytes[..bytes.len() - 3])
        .file("header.wasm", &bytes[..8]);
    assert_refused("a_component_must_be_whole", &sandbox);
}

#[test]
fn a_component_that_is_cut_anywhere_is_refused() {
    let (sandbox, bytes) = (system(&instances(&["cut.wasm"])), world("zone").unwrap());
    for length in (1..bytes.len()).step_by(97) {
        sandbox.write("cut.wasm", &bytes[..length]);
        sandbox.envhost(&["check"]).assert_code(2).assert_stderr("cut.wasm");
    }
}

#[test]
fn a_core_module_is_only_a_program() {
    let manifest = "services.\"game:world/database\" = \"module.wat\"\n".to_owned();
    let sandbox = system(&(manifest + &instances(&["zone.wasm", "library.wat", "browser.wat"])))
        .file("module.wat", MODULE)
        .file("library.wat", "(module)")
        .file("browser.wat", r#"(module (import "env" "alert" (func)) (func (export "_start")))"#);
    assert_refused("a_core_module_is_only_a_program", &sandbox);
}

#[test]
fn a_component_has_only_what_wit_can_say() {
    let sandbox = system(&instances(&["app.wat"])).file("app.wat", command(r#"(import "libc" (core module))"#));
    assert_refused("a_component_has_only_what_wit_can_say", &sandbox);
}

#[test]
fn code_must_be_valid() {
    let sandbox = system(&instances(&["app.wat"])).file("app.wat", command("").replace("i32.const 0", "i64.const 0"));
    let [check, run] = ["check", "run"].map(|command| sandbox.envhost(&[command]));
    snapshot("code_must_be_valid", &format!("{}\n{}", check.assert_code(2).stderr, run.assert_code(2).stderr));
}
