//! System, seeded and null randomness.

use std::collections::BTreeSet;

use super::{VERSIONS, every_version, instance, run, simulate};
use crate::support::Output;

fn bound_to(provider: &str) -> String {
    every_version(&["random"], &format!(r#"services."wasi:random" = {provider}"#))
}

fn draws(output: Output) -> [String; 3] {
    VERSIONS.map(|(name, _)| output.assert_success().lines(name)[0].to_owned())
}

#[track_caller]
fn assert_all_differ(first: &[String; 3], second: &[String; 3]) {
    assert_eq!(first.iter().chain(second).collect::<BTreeSet<_>>().len(), 6, "{first:?} {second:?}");
}

#[test]
fn system_randomness_differs_in_each_run() {
    assert_all_differ(&draws(run(&bound_to("'system'"))), &draws(run(&bound_to("'system'"))));
}

#[test]
fn a_seed_repeats_in_real_runs_and_each_instance_has_its_own_stream() {
    let seeded = |seed| draws(run(&bound_to(&format!("{{ use = 'seeded', seed = {seed} }}"))));
    let first = seeded(7);
    assert_eq!(first, seeded(7));
    assert_all_differ(&first, &seeded(-7));
}

#[test]
fn in_a_simulation_the_runs_seed_decides_all_randomness_but_nulls() {
    for manifest in ["'system'", "{ use = 'seeded', seed = 7 }"].map(bound_to) {
        let first = draws(simulate(&manifest, 1));
        assert_eq!(first, draws(simulate(&manifest, 1)));
        assert_all_differ(&first, &draws(simulate(&manifest, 2)));
    }
    assert_eq!(draws(simulate(&bound_to("'null'"), 1)), draws(run(&bound_to("'null'"))));
}

#[test]
fn interfaces_that_are_bound_apart_do_not_repeat_each_other() {
    let keys = "services = { 'wasi:random/random' = 'seeded', 'wasi:random/insecure' = 'seeded' }";
    let output = run(&instance("a", "basics-wasi.wasm", &["draw"], keys));
    let lines = output.assert_success().lines("a");
    assert_ne!(lines[0], lines[1]);
}

#[test]
fn a_huge_request_is_cut_short_where_wasi_allows_that_and_otherwise_traps() {
    let steps = ["bytes=0", "bytes=1000", "bytes=18446744073709551615"];
    let output = run(&[
        instance("p2", "basics-wasi.wasm", &steps, ""),
        instance("p3", "basics-async.wasm", &steps, ""),
        instance("small", "basics-wasi.wasm", &["bytes=20000000"], "limits.memory = '16MiB'"),
    ]
    .concat());
    output.assert_code(1).assert_lines("p2", &["0", "1000"]).assert_lines("p3", &["0", "1000", "1048576"]);
    output.assert_stderr("one call gives at most 64 MiB").assert_stderr("`small` reached its memory limit of 16 MiB");
}
