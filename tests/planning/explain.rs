//! `envhost graph` and `envhost inspect`.

use super::components::{MODULE, command, importers_of_the_host, world};
use super::{snapshot, system};
use crate::support::Sandbox;

const SYSTEM: &str = r#"
    [services]
    "game:world/database" = "database.wasm"
    "game:world/network" = "deny"
    "game:world/accounts" = { use = "accounts.wasm", shared = true }

    [environments.servers.services]
    "game:world/database" = { wrap = ["audit.wasm"], only = ["get"] }
    "wasi:random" = { use = "seeded", shared = true }

    [instances.login]
    component = "login.wasm"
    environment = "servers"
    replicas = 2
    daemon = true

    [instances.zone]
    component = "zone.wasm"

    [profiles.fake]
    services."game:world/database" = { use = "store.wasm", shared = true }

    [tests.alone]
    run = ["zone"]
    services."game:world/database" = "null"
"#;

#[test]
fn a_graph_shows_who_gets_what_from_where() {
    let sandbox = system(SYSTEM);
    snapshot("graph_as_tree", &sandbox.envhost(&["graph"]).assert_success().stdout);
    for format in ["dot", "mermaid", "json"] {
        let output = sandbox.envhost(&["graph", "--format", format, "--only", "login-1,zone"]);
        snapshot(&format!("graph_as_{format}"), &output.assert_success().stdout);
    }
}

#[test]
fn a_graph_follows_a_profile_or_a_test() {
    let sandbox = system(SYSTEM);
    let output = sandbox.envhost(&["graph", "--profile", "fake"]);
    output.assert_stdout("store (store.wasm, in root): login-1, login-2, zone").assert_absent("database.wasm");
    sandbox.envhost(&["graph", "--test", "alone"]).assert_stdout("database@0.1.0 ← null").assert_absent("login");
    sandbox.envhost(&["graph", "--only", "zoe"]).assert_code(2).assert_stderr("did you mean `zone`?");
}

#[test]
fn a_diagram_escapes_the_name_of_a_file() {
    let sandbox = system(r#"instances.a.component = 'a"<b>.wasm'"#).file("a\"<b>.wasm", world("idle").unwrap());
    sandbox.envhost(&["graph", "--format", "dot"]).assert_stdout(r#"label="a\na\"<b>.wasm""#);
    sandbox.envhost(&["graph", "--format", "mermaid"]).assert_stdout(r#""a<br>a#34;#60;b#62;.wasm""#);
}

#[test]
fn inspect_says_which_imports_need_a_binding() {
    let output = system(SYSTEM).envhost(&["inspect", "login.wasm"]);
    snapshot("inspect_a_command", &output.assert_success().stdout);
}

#[test]
fn the_full_wit_of_a_component_stands_alone() {
    let own = ["login", "market", "plain", "handler"].map(|name| (name.to_owned(), world(name).unwrap()));
    for (name, bytes) in own.into_iter().chain(importers_of_the_host()) {
        let output = Sandbox::new().file("app.wasm", bytes).envhost(&["inspect", "--full", "app.wasm"]);
        let parsed = wit_parser::Resolve::default().push_str(&name, &output.assert_success().stdout).err();
        assert!(parsed.is_none(), "{parsed:?}\n{output}");
    }
}

#[test]
fn inspect_takes_a_wasi_0_1_module() {
    let output = Sandbox::new().file("app.wat", MODULE).envhost(&["inspect", "app.wat"]);
    output.assert_success().assert_stdout("is a WASI 0.1 module").assert_stdout("import wasi:random/random@0.2");
    output.assert_stdout("It needs no binding");
}

#[test]
fn inspect_outlines_what_wit_cannot_describe() {
    let imports = r#"
        (import "wasi:random/random@0.2.0" (instance (export "get-random-u64" (func (result u32)))))
        (import "url=<https://example.com/tool>" (instance (export "use" (func))))"#;
    let output = Sandbox::new().file("app.wat", command(imports)).envhost(&["inspect", "app.wat"]);
    assert_eq!(output.assert_success().stderr, "");
    snapshot("inspect_an_odd_component", &output.stdout);
}

#[test]
fn inspect_refuses_what_is_not_webassembly() {
    let sandbox = Sandbox::new().file("notes.txt", "hello");
    sandbox.envhost(&["inspect", "notes.txt"]).assert_code(2).assert_stderr("is not WebAssembly");
    sandbox.envhost(&["inspect", "absent.wasm"]).assert_code(2).assert_stderr("absent.wasm");
}
