//! Values that break the canonical ABI, which only hand-written code can send.

use super::{caller, shared_system};

/// The core values of `inspect("hi", 'a', some(7), [5], none)`.
const HONEST: [u32; 9] = [0, 2, 0x61, 1, 7, 8, 1, 0, 0];

/// Which of those values each sender replaces, and with what.
const SENDERS: &[(&str, &[(usize, u32)])] = &[
    ("string-outside", &[(0, 65_535)]),
    ("string-wraps", &[(0, u32::MAX)]),
    ("string-huge", &[(1, u32::MAX)]),
    ("string-not-utf8", &[(0, 4)]),
    ("surrogate", &[(2, 0xd800)]),
    ("char-too-large", &[(2, 0x11_0000)]),
    ("no-such-case", &[(3, 2)]),
    ("huge-case", &[(3, u32::MAX)]),
    ("list-unaligned", &[(5, 9)]),
    ("list-outside", &[(5, 65_536)]),
    ("list-wraps", &[(5, u32::MAX - 3), (6, 2)]),
    ("list-huge", &[(6, 1 << 30)]),
    ("handle-zero", &[(7, 1)]),
    // `owner` has a token with this number.
    ("handle-of-another", &[(7, 1), (8, 1)]),
];

fn sender(changes: &[(usize, u32)]) -> String {
    let mut values = HONEST;
    changes.iter().for_each(|(index, value)| values[*index] = *value);
    let values = values.map(|value| format!("i32.const {value} ")).concat();
    format!(
        r#"(component
          (import "test:rogue/helper" (instance $helper
            (export "token" (type $token (sub resource)))
            (export "inspect" (func (param "text" string) (param "letter" char) (param "choice" (option u8))
              (param "numbers" (list u32)) (param "token" (option (borrow $token)))))))
          (core module $data (memory (export "memory") 1) (data (i32.const 0) "hi\00\00\ff\ff\00\00\05"))
          (core instance $data (instantiate $data))
          (alias core export $data "memory" (core memory $memory))
          (core func $inspect (canon lower (func $helper "inspect") (memory $memory)))
          (core module $main
            (import "" "inspect" (func $inspect (param i32 i32 i32 i32 i32 i32 i32 i32 i32)))
            (func (export "run") (result i32) {values} call $inspect i32.const 0))
          (core instance $main (instantiate $main (with "" (instance (export "inspect" (func $inspect))))))
          (func $run (result (result)) (canon lift (core func $main "run")))
          (instance $run (export "run" (func $run)))
          (export "wasi:cli/run@0.2.0" (instance $run)))"#
    )
}

#[test]
fn a_bad_value_traps_only_its_sender_whatever_it_is_sent_to() {
    let senders = || SENDERS.iter().copied().chain([("honest", &[][..])]);
    for double in ["", "services.'test:rogue/helper' = 'null'"] {
        let mut parts = vec![caller("owner", &["take", "sleep 100", "serial 0"], "")];
        parts.extend(senders().map(|(name, _)| format!("[instances.{name}]\ncomponent = '{name}.wat'\n{double}\n")));
        let sandbox = shared_system("", &parts);
        senders().for_each(|(name, changes)| sandbox.write(&format!("{name}.wat"), sender(changes)));
        for mode in [&["run"][..], &["run", "--simulate", "--trace", "trace.jsonl"]] {
            let output = sandbox.envhost(mode);
            let mut failed: Vec<&str> =
                output.stderr.lines().filter_map(|line| line.strip_prefix("error: `")?.split('`').next()).collect();
            let mut hostile: Vec<&str> = SENDERS.iter().map(|(name, _)| *name).collect();
            failed.sort_unstable();
            hostile.sort_unstable();
            assert_eq!(failed, hostile, "{output}");
            output.assert_code(1).assert_lines("owner", &["serial 1"]).assert_absent("panicked");
            output.assert_lines("helper", if double.is_empty() { &["hi a Some(7) [5] None"] } else { &[] });
        }
    }
}
