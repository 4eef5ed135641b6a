//! A snapshot of each diagnostic.

use std::path::Path;

use super::{parse, problems};
use crate::diagnostic::Problems;
use crate::manifest::decode::decode;
use crate::manifest::options::Options;
use crate::manifest::{Manifest, Selection, Variables, bounds};

fn snapshot(name: &str, report: impl ToString) {
    let report = report.to_string();
    assert!(report.starts_with("error: "), "{name} reports nothing");
    insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
        insta::assert_snapshot!(name, report);
    });
}

macro_rules! refused {
    ($($name:ident: $text:expr;)*) => {$(
        #[test]
        fn $name() {
            let lines: Vec<String> = $text.trim().lines().map(|line| format!("{}\n", line.trim())).collect();
            snapshot(stringify!($name), problems(&lines.concat(), &Variables::default()));
        }
    )*};
}

refused! {
    each_line_of_bad_toml_is_reported: r#"
        [services]
        wasi:http = "deny"
        [instances.a]
        component = "guests\login.wasm"
        environment = “servers”
        restart = never
        limits.memory = 64MiB
        simulate = True
        bus =
        args = ["unclosed]
        daemon = true"#;
    an_open_bracket_is_one_error: r#"
        [instances.a]
        args = ["a", "b"
        component = "a.wasm"
        [instances.b]
        component = "b.wasm""#;
    an_inline_table_cannot_be_extended: "network = { loss = 0 }\nnetwork.latency = '1ms'";
    a_no_break_space_is_named: "bus\u{a0}= 'nats://localhost'";
    a_service_bound_twice_shows_both_places: r#"
        [services]
        "wasi:http" = "deny"
        "wasi:clocks" = "system"
        'wasi:http' = "null"
        [environments.a]
        services = { "a:b" = "null", "a:b" = "deny" }"#;
    the_two_ways_to_write_the_root_cannot_bind_one_service: r#"
        services."wasi:http" = "deny"
        environments.root.services."wasi:http" = "null""#;
    a_repeated_table_is_one_error: r#"
        [instances.a]
        component = "a.wasm"
        [instances.a]
        component = "b.wasm""#;
    unknown_keys_get_suggestions: r#"
        [instance.a]
        compnent = "a.wasm"
        limits = { memroy = "1MiB", cpu = 2 }
        [network]
        tcp_timeout = "1s"
        daemon = true"#;
    wrong_types_get_advice: r#"
        [network]
        latency = 5
        hosts = { login.example.com = "a" }
        [instances.a]
        component = "a.wasm"
        daemon = "true"
        restart = true
        args = ["--port", 7000]
        config = { zones = [1, 2], big = 9223372036854775808 }
        services."a:b" = { use = "null", wrap = "audit.wasm" }
        services."c:d" = true
        [tests.t.faults]
        crash = "a""#;
    instances_are_not_a_list: "[[instances]]\ncomponent = 'a.wasm'";
    an_instance_needs_a_component: r#"
        instances.login.component = "login.wasm"
        [profiles.p.instances.logn]
        daemon = true
        [profiles.p.instances.other]"#;
    components_are_paths_or_references: r#"
        [services]
        "a:b" = "database.wsm"
        "c:d" = { use = "null", build = "make" }
        [instances]
        a.component = ""
        b.component = "https://example.com/b.wasm"
        c.component = "target\release\new.wasm""#;
    a_service_key_must_be_well_formed: r#"
        [services]
        "game/world" = "null"
        "wasi:http@latest" = "null""#;
    names_must_fit_output_and_dns: format!(r#"
        [environments]
        null = {{}}
        "my servers" = {{ services."a:b" = {{ use = "b.wasm", shared = true, name = "-b" }} }}
        [instances]
        "a\u001b[2J|".component = "a.wasm"
        localhost.component = "a.wasm"
        7.component = "a.wasm"
        {} = {{ component = "a.wasm", replicas = 10 }}
        [tests.""]"#, "n".repeat(61));
    names_must_not_clash: r#"
        [instances]
        client = { component = "a.wasm", replicas = 2 }
        client-2 = { component = "a.wasm" }
        Client = { component = "a.wasm" }"#;
    settings_are_checked: r#"
        [instances.a]
        component = "a.wasm"
        restart = "on_failure"
        vars = { "A=B" = "c" }
        limits.memory = "64M"
        limits.files = "99999999TiB"
        limits.handles = -1
        limits.call-timeout = "0s""#;
    variables_must_be_set_and_well_formed: r#"
        [instances.a]
        component = "a.wasm"
        config.url = "redis://${USER}:${PASSWORD}@localhost"
        config.open = "cost: ${PRICE"
        config.shell = "${A-b} and more"
        config.id = "${replica}"
        [instances.b]
        component = "b.wasm"
        replicas = 3
        daemon = "${DAEMON:-yes}"
        args = ["${REPLICA}"]"#;
    the_network_is_checked: r#"
        instances.login.component = "a.wasm"
        instances.zone.component = "a.wasm"
        [network]
        latency = "20ms..1ms"
        loss = 5
        tcp-timeout = "soon"
        hosts."10.0.0.1" = "login"
        hosts.zone = "login"
        expose.login = "127.0.0.1:1"
        expose."login:1" = "7000"
        expose."login:2" = "127.0.0.1:2"
        expose."zone:2" = "localhost:2""#;
    a_test_names_a_known_profile: "[profiles.production]\n[tests.t]\nprofile = 'prodution'";
    the_keys_of_a_test_are_checked: r#"
        [tests.t]
        run = []
        timeout = "200years"
        start-time = "2023-02-29T00:00:00Z"
        chaos = ["crashes"]"#;
    time_starts_at_the_epoch: "tests.t.start-time = 1969-12-31T23:59:59Z";
    mocks_are_checked: r#"
        [[tests.t.mocks]]
        returns = "1"
        trap = "no"
        [[tests.t.mocks]]
        call = "game:world/database.get"
        times = 0"#;
    canned_replies_are_checked: r#"
        [[tests.t.http]]
        request = "https://example.com/"
        status = 99
        headers = { "a b" = "c", d = "e\nf" }"#;
    faults_are_checked: r#"
        [[tests.t.faults]]
        at = "1s"
        [[tests.t.faults]]
        crash = "a"
        pause = "a"
        one-way = true
        [[tests.t.faults]]
        partition = [["a", "b"]]
        [[tests.t.faults]]
        partition = [["a"], ["b", "a"]]
        [[tests.t.faults]]
        loss = nan
        [[tests.t.faults]]
        skew = { instance = "a" }"#;
    expectations_are_checked: r#"
        [[tests.t.expect]]
        instance = "a"
        [[tests.t.expect]]
        stdout = "a"
        stderr = ""
        times = 2
        [[tests.t.expect]]
        call = "a:b/c#d"
        times = 1
        at-most = 2
        [[tests.t.expect]]
        call = "a:b/c#d"
        at-least = 3
        at-most = 2
        [[tests.t.expect]]
        call = "a:b/c#d"
        at-least = 0"#;
    replicas_are_limited: "[instances.a]\ncomponent = 'a.wasm'\nreplicas = 1_000_000_000";
    instances_are_limited: r#"
        instances.a = { component = "a.wasm", replicas = 60_000 }
        instances.b = { component = "b.wasm", replicas = 60_000 }"#;
    copies_are_limited: format!("[instances.a]\ncomponent = 'a.wasm'\nreplicas = 100_000\nargs = ['{}']", "x".repeat(3000));
    nesting_is_limited: format!("services.'a:b'.deep = {}{}", "[".repeat(33), "]".repeat(33));
    defaults_nest_only_so_far: format!("bus = '{}'", "${A:-".repeat(33));
    profiles_and_tests_are_limited: (0..=10_000).map(|n| format!("[tests.t{n}]\n")).collect::<String>();
    size_is_limited: "#".repeat(bounds::MANIFEST_BYTES);
}

#[test]
fn a_selection_must_exist() {
    let manifest = parse("[tests.login]").unwrap();
    let selections = [Selection { profile: Some("dev"), test: None }, Selection { profile: None, test: Some("logn") }];
    let problems = selections.map(|selection| manifest.describe(selection, &Variables::default()).1);
    snapshot("a_selection_must_exist", Problems::new(manifest.source(), problems.concat()));
}

#[test]
fn a_file_must_be_readable_text() {
    let unread = ["absent.toml", "src"].map(|path| Manifest::read(Path::new(path)).err().unwrap().list.remove(0));
    let files: [&[u8]; 5] =
        [b"\0asm\r\0\x01\0", b"a = 1\nb = '\xe9'", b"a\0\n\0b", b"a\0\0\xd8", b"\xff\xfe\0\0a\0\0\0"];
    let undecoded = files.map(|bytes| decode("envhost.toml", bytes).unwrap_err());
    snapshot("a_file_must_be_readable_text", Problems::new(&Default::default(), unread.into_iter().chain(undecoded)));
}

#[test]
fn build_needs_a_file_and_its_variables() {
    let text = "[instances]\na = { component = 'oci://example.com/a:1', build = 'make' }\n\
                b = { component = 'b.wasm', build = '${MAKE} b' }";
    let problems = parse(text).unwrap().build_commands(&Variables::default()).unwrap_err();
    snapshot("build_needs_a_file_and_its_variables", problems);
}

#[test]
fn the_options_of_a_provider_are_checked() {
    let text = "[services.'a:b']\nuse = 'dir'\nshraed = true\nreadonly = true\nmounts = [{ path = 1 }]\nskew = 'x'";
    let description = super::described(text);
    let binding = &description.environments["root"].bindings[0];
    let mut problems = Vec::new();
    Options::read(&binding.options, binding.key.span, Path::new("."), &mut problems, |options| {
        options.require("path");
        options.bool("read-only");
        options.duration("skew");
        options.tables("mounts", |mount| mount.path("path"));
    });
    snapshot("the_options_of_a_provider_are_checked", Problems::new(&description.source, problems));
}
