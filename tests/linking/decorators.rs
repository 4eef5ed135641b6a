//! `wrap`, over each kind of provider.

use super::{simulate, system, user};

#[test]
fn each_entry_of_wrap_is_a_provider_of_its_own() {
    for shared in [false, true] {
        let wrap = format!(
            r#"services."test:link/counter" = {{ use = "link-provider.wasm", shared = {shared}, wrap = ["link-tagger.wasm", "link-tagger.wasm"] }}"#
        );
        simulate(&system(false, &["next", "next"], &wrap).guest("link-tagger"))
            .assert_success()
            .assert_lines("user", &["111", "222"]);
    }
}

#[test]
fn without_use_each_instance_decorates_the_inherited_provider() {
    let wrap = r#"services."test:link/counter".wrap = ["link-tagger.wasm"]"#;
    let more = format!("{wrap}{}{wrap}{}", user("wrapped", &["sleep=10", "next"]), user("bare", &["sleep=20", "next"]));
    let output = simulate(&system(true, &["next", "next"], &more).guest("link-tagger"));
    output.assert_lines("user", &["11", "22"]).assert_lines("wrapped", &["31"]).assert_lines("bare", &["4"]);
}

#[test]
fn a_decorator_wraps_the_resources_of_either_kind_of_provider() {
    let more = r#"
        services."test:link/things".wrap = ["link-shouter.wasm"]
        services."test:link/shelf" = "link-shelf.wasm"
    "#;
    for shared in [false, true] {
        let output = simulate(&system(shared, &["things", "shelf"], more).guest("link-shouter"));
        let things = ["A+B of 1", super::THINGS[1], super::THINGS[2], super::THINGS[3]];
        output
            .assert_success()
            .assert_lines("user", &[&things[..], &["the shelf sees VASE", r#"Some("VASE") of 0"#]].concat());
    }
}

#[test]
fn a_decorator_wraps_one_interface_of_a_host_service() {
    for shared in [false, true] {
        let more = format!(
            r#"services."wasi:clocks" = {{ use = "null", shared = {shared}, wrap = ["link-next-year.wasm"] }}"#
        );
        simulate(&system(false, &["sleep=2000", "time"], &more).guest("link-next-year"))
            .assert_success()
            .assert_lines("user", &["31536002"]);
    }
}
