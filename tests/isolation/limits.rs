//! Each limit, and its report. Those of files, keys and the registry are tested with their services.

use super::{BOTH_MODES, caller, module, rogue, shared_system, system};
use crate::support::{Output, Sandbox};

#[track_caller]
fn assert_reached(output: &Output, name: &str, key: &str, amount: &str) {
    let report = format!("`{name}` reached its {key} limit of {amount}; `limits.{key}` raises it");
    output.assert_code(1).assert_stderr(&report);
}

#[test]
fn a_report_names_the_instance_the_limit_and_the_key() {
    let sandbox = system(&[
        rogue("server", &["listen 0.0.0.0:7000", "sleep 600000"], "daemon = true"),
        rogue("hog", &["hog-memory"], "limits.memory = '8MiB'"),
        rogue("large", &[], "limits.memory = '64KiB'"),
        rogue("leak", &["leak-handles 100"], "limits.handles = 50"),
        rogue("ports", &["hoard-tcp 0.0.0.0:0", "exit 1"], "limits.sockets = 5"),
        rogue("stuffer", &["stuff server:7000"], "limits.socket-buffers = '4KiB'"),
        rogue("bystander", &["sleep 50", "leak-handles 100", "say fine"], ""),
    ]);
    for mode in BOTH_MODES {
        let output = sandbox.envhost(mode);
        assert_reached(&output, "hog", "memory", "8 MiB");
        assert_reached(&output, "large", "memory", "64 KiB");
        assert_reached(&output, "leak", "handles", "50");
        assert_reached(&output, "ports", "sockets", "5");
        assert_reached(&output, "stuffer", "socket-buffers", "4 KiB");
        output.assert_lines("bystander", &["fine"]);
    }
}

#[test]
fn a_shared_component_has_limits_of_its_own() {
    let cases = [
        ("hog-memory", "memory", "'8MiB'", "8 MiB"),
        ("leak-timers", "timers", "20", "20"),
        ("leak-handles 100", "handles", "30", "30"),
        ("leak-tokens", "handles", "40", "40"),
    ];
    for (step, key, value, amount) in cases {
        let sandbox = shared_system(&format!("limits.{key} = {value}"), &[caller("a", &[&format!("call {step}")], "")]);
        assert_reached(&sandbox.envhost(&["run"]), "helper", key, amount);
    }
}

#[test]
fn the_limit_on_handles_can_be_raised_past_the_engines_own() {
    system(&[rogue("a", &["leak-handles 120000"], "limits.handles = 121000")]).envhost(&["run"]).assert_success();
}

#[test]
fn a_restart_gives_back_what_the_last_life_held() {
    let steps = ["leak-handles 30", "hoard-tcp 0.0.0.0:0", "exit 1"];
    let more = "restart = 'on-failure'\nlimits = { handles = 50, sockets = 3, memory = '2MiB' }";
    system(&[rogue("a", &steps, more)]).envhost(&["run", "--simulate"]).assert_lines("a", &["held 3"; 9]);
}

fn run_module(items: &str, body: &str, limits: &str) -> Output {
    let manifest = format!("instances.a = {{ component = 'a.wat', limits = {{ {limits} }} }}");
    Sandbox::new().file("a.wat", module(items, body)).manifest(manifest).envhost(&["run"])
}

#[test]
fn tables_have_a_limit() {
    let grow = "(loop (br_if 0 (i32.ne (table.grow (ref.null func) (i32.const 100)) (i32.const -1)))) unreachable";
    assert_reached(&run_module("(table 1 funcref)", grow, "tables = 5000"), "a", "tables", "5000");
    assert_reached(&run_module("(table 2000000 funcref)", "", ""), "a", "tables", "1000000");
}

#[test]
fn every_kind_of_memory_counts() {
    let limit = "memory = '4MiB'";
    assert_reached(&run_module("(memory 40) (memory 40)", "", limit), "a", "memory", "4 MiB");
    assert_reached(&run_module("(memory i64 100000)", "", limit), "a", "memory", "4 MiB");
    let list = "(type $link (struct (field (ref null $link)))) (global $last (mut (ref null $link)) (ref.null $link))";
    let grow = "(loop (global.set $last (struct.new $link (global.get $last))) (br 0))";
    assert_reached(&run_module(list, grow, limit), "a", "memory", "4 MiB");
    // The engine would not count a shared memory, so there must be none.
    assert_ne!(run_module("(memory 1 1000 shared)", "", limit).code, Some(0));
}

#[test]
fn deep_recursion_traps_with_a_short_report() {
    let sandbox = shared_system(
        "",
        &[rogue("deep", &["recurse"], ""), caller("a", &["call recurse"], ""), rogue("b", &["say fine"], "")],
    );
    for mode in BOTH_MODES {
        let output = sandbox.envhost(mode);
        output.assert_code(1).assert_lines("b", &["fine"]);
        for name in ["deep", "helper"] {
            output.assert_stderr(&format!("`{name}` failed: wasm trap: call stack exhausted"));
        }
        assert!(output.stderr.lines().count() < 200, "{output}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_huge_read_or_write_makes_the_host_allocate_no_such_thing() {
    let mount = |path| format!("services.'wasi:filesystem' = {{ use = 'dir', path = '{path}', read-only = true }}");
    let sandbox = shared_system(
        "",
        &[
            rogue("writer", &["write-zeroes 8000000000"], ""),
            rogue("reader", &["read-hugely sparse", "accept 0.0.0.0:7000"], &mount("data")),
            caller("observer", &["wait-on reader:7000", "peak"], &mount("/proc/self")),
        ],
    )
    .folder("data");
    std::fs::File::create(sandbox.path("data/sparse")).unwrap().set_len(8 << 30).unwrap();
    let output = sandbox.envhost(&["run"]);
    let sizes: Vec<u64> = output.lines("reader").iter().map(|line| line.parse().unwrap()).collect();
    assert!(sizes.len() == 3 && sizes.iter().all(|size| (1..=1 << 20).contains(size)), "{output}");
    output.assert_stderr("`writer` failed: a write of 8000000000 zeroes");
    assert!(output.lines("observer")[0].parse::<u64>().unwrap() < 1 << 20, "KiB at its peak\n{output}");
}
