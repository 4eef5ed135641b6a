//! The wasm that keeps promises. It passes calls on by tail calls, so it shows in no backtrace.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::survey::{Call, Exit};
use crate::services::io::shortcut::{BYTES_SHIFT, FREE, NOTHING, ROOM_SHIFT, Slot, UNCOUNTED};

/// A handle is adopted at its third use in a row. If the host refuses, it is asked again now and then.
const USES_TO_ADOPT: u32 = 3;
const USES_BETWEEN_TRIES: u32 = 64;

/// In place of an adopted handle. It is outside the range of those that a guest can pass.
const NONE: i64 = -1;

const SLOTS: [(&str, Slot); 3] = [("output", Slot::Output), ("input", Slot::Input), ("pollable", Slot::Pollable)];

fn for_slots(text: impl Fn(&str, u32) -> String) -> String {
    SLOTS.map(|(name, slot)| text(name, slot as u32)).concat()
}

/// The module that holds the promise and the adopted handles. Zero is no promise.
pub(super) fn state() -> Result<Vec<u8>> {
    let handles = for_slots(|name, _| format!(r#"(global ${name} (export "{name}") (mut i64) (i64.const {NONE}))"#));
    let habits = for_slots(|name, slot| {
        format!(
            r#"(global $last-{name} (mut i32) (i32.const 0))
            (global $uses-{name} (mut i32) (i32.const 0))
            (func (export "is-usual-{name}") (param $handle i32) (result i32)
              (global.set $uses-{name} (i32.add (i32.const 1)
                (select (global.get $uses-{name}) (i32.const 0) (i32.eq (local.get $handle) (global.get $last-{name})))))
              (global.set $last-{name} (local.get $handle))
              (i32.eq (i32.rem_u (global.get $uses-{name}) (i32.const {USES_BETWEEN_TRIES})) (i32.const {USES_TO_ADOPT})))
            (func (export "adopt-{name}") (param $handle i32)
              (if (i32.wrap_i64 (call $adopt (i64.const {slot}))) (then (global.set ${name} (i64.extend_i32_u (local.get $handle))))))"#
        )
    });
    let releases = for_slots(|name, _| {
        format!(
            "(if (i64.eq (i64.extend_i32_u (local.get $handle)) (global.get ${name}))
              (then (global.set ${name} (i64.const {NONE}))))"
        )
    });
    Ok(wat::parse_str(format!(
        r#"(module
          (import "host" "renew" (func $renew (param i64) (result i64)))
          (import "host" "adopt" (func $adopt (param i64) (result i64)))
          (global $promise (export "promise") (mut i64) (i64.const 0))
          {handles}
          {habits}
          (func (export "leave")
            (if (i32.wrap_i64 (i64.and (global.get $promise) (i64.const {UNCOUNTED})))
              (then (drop (call $renew (global.get $promise)))))
            (global.set $promise (i64.const 0)))
          (func (export "release") (param $handle i32) {releases}))"#
    ))?)
}

/// A module that exports a stand-in for each exit, under the exit's index.
///
/// From `guest` it imports `real-EXIT`, `fast-EXIT` where there is one, `memory-INDEX`, `realloc-EXIT`, `renew` and `pace`.
pub(super) fn stand_ins(exits: &BTreeMap<u32, Exit>) -> Result<Vec<u8>> {
    let mut imports = for_slots(|name, _| {
        format!(
            r#"(import "state" "{name}" (global ${name} (mut i64)))
            (import "state" "is-usual-{name}" (func $is-usual-{name} (param i32) (result i32)))
            (import "state" "adopt-{name}" (func $adopt-{name} (param i32)))"#
        )
    });
    let mut import =
        |name: String, kind: &str, ty: &str| imports += &format!(r#"(import "guest" "{name}" ({kind} ${name} {ty}))"#);
    for memory in memories(exits) {
        import(format!("memory-{memory}"), "memory", "0");
    }
    let mut functions = String::new();
    for (index, exit) in exits {
        let list = |types: &[wasmparser::ValType]| types.iter().map(|ty| format!(" {ty}")).collect::<String>();
        let ty = format!("(param{}) (result{})", list(exit.ty.params()), list(exit.ty.results()));
        import(format!("real-{index}"), "func", &ty);
        match exit.call {
            Call::Block => import(format!("fast-{index}"), "func", "(param i64) (result i64)"),
            Call::Write => import(format!("fast-{index}"), "func", "(param i64 i32 i32) (result i64)"),
            Call::Read => {
                import(format!("fast-{index}"), "func", "(param i64 i32 i32) (result i64)");
                import(format!("realloc-{index}"), "func", "(param i32 i32 i32 i32) (result i32)");
            }
            _ => {}
        }
        let (shortcut, real) = (shortcut(*index, exit), real_call(*index, exit));
        functions +=
            &format!(r#"(func (export "{index}") {ty} (local $count i32) (local $list i32) {shortcut} {real})"#);
    }
    Ok(wat::parse_str(format!(
        r#"(module
          (import "state" "promise" (global $promise (mut i64)))
          (import "state" "leave" (func $leave))
          (import "state" "release" (func $release (param i32)))
          (import "guest" "renew" (func $renew (param i64) (result i64)))
          (import "guest" "pace" (func $pace (param i64) (result i64)))
          {imports}
          {functions})"#
    ))?)
}

/// The memories that the stand-ins write results to.
pub(super) fn memories(exits: &BTreeMap<u32, Exit>) -> BTreeSet<u32> {
    exits.values().filter(|exit| exit.call != Call::Other).filter_map(|exit| exit.memory).collect()
}

/// Returns if it can answer for an adopted handle, and falls through if not.
fn shortcut(index: u32, exit: &Exit) -> String {
    let memory = format!("$memory-{}", exit.memory.unwrap_or_default());
    let result = format!("(local.get {})", exit.ty.params().len().saturating_sub(1));
    let succeed = format!("(i32.store8 {memory} {result} (i32.const 0)) (return)");
    let renew = "(if (i64.eqz (global.get $promise)) (then (global.set $promise (call $renew (i64.const 0)))))";
    let room = format!("(i32.shr_u (i32.wrap_i64 (global.get $promise)) (i32.const {ROOM_SHIFT}))");
    let find_room = format!("{renew} (br_if $real (i32.eqz {room}))");
    let fast =
        |arguments: &str| format!("(global.set $promise (call $fast-{index} (global.get $promise) {arguments}))");
    let declined = "(br_if $real (i64.eqz (global.get $promise)))";
    let (slot, alignment, answer) = match exit.call {
        Call::Other | Call::Drop => return String::new(),
        Call::Check => (
            "output",
            8,
            format!("{find_room} (i64.store {memory} offset=8 {result} (i64.extend_i32_u {room})) {succeed}"),
        ),
        Call::Flush => ("output", 4, format!("{find_room} {succeed}")),
        Call::Write => ("output", 4, format!("{} {declined} {succeed}", fast("(local.get 1) (local.get 2)"))),
        Call::Block => ("pollable", 1, format!("{} {declined} (return)", fast(""))),
        // Even an empty list is allocated, as the canonical ABI says.
        Call::Read => {
            let (fill, answered) = (fast("(local.get $list) (local.get $count)"), FREE | UNCOUNTED);
            let answer = format!(
                "(br_if $real (i64.eqz (local.get 1)))
                {renew}
                (local.set $count (i32.wrap_i64 (i64.shr_u (global.get $promise) (i64.const {BYTES_SHIFT}))))
                (if (i64.lt_u (local.get 1) (i64.extend_i32_u (local.get $count)))
                  (then (local.set $count (i32.wrap_i64 (local.get 1)))))
                (if (i32.eqz (local.get $count)) (then
                  (br_if $real (i64.eqz (i64.and (global.get $promise) (i64.const {NOTHING}))))
                  (global.set $promise (if (result i64) (i32.wrap_i64 (i64.and (global.get $promise) (i64.const {FREE})))
                    (then (i64.xor (global.get $promise) (i64.const {answered})))
                    (else (call $pace (global.get $promise)))))))
                (local.set $list (call $realloc-{index} (i32.const 0) (i32.const 0) (i32.const 1) (local.get $count)))
                (if (local.get $count) (then {fill}))
                (i32.store {memory} offset=4 {result} (local.get $list))
                (i32.store {memory} offset=8 {result} (local.get $count))
                {succeed}"
            );
            ("input", 4, answer)
        }
    };
    format!(
        "(block $real
          (br_if $real (i64.ne (i64.extend_i32_u (local.get 0)) (global.get ${slot})))
          (br_if $real (i32.and {result} (i32.const {})))
          {answer})",
        alignment - 1
    )
}

fn real_call(index: u32, exit: &Exit) -> String {
    let arguments: String = (0..exit.ty.params().len()).map(|param| format!(" (local.get {param})")).collect();
    let adopt = |slot: &str| {
        format!(
            "(if (call $is-usual-{slot} (local.get 0))
              (then (call $real-{index}{arguments}) (return_call $adopt-{slot} (local.get 0))))"
        )
    };
    let before = match exit.call {
        Call::Write => adopt("output"),
        Call::Read => adopt("input"),
        Call::Block => adopt("pollable"),
        Call::Drop => "(call $release (local.get 0))".to_owned(),
        Call::Check | Call::Flush | Call::Other => String::new(),
    };
    format!(
        "(if (i64.ne (global.get $promise) (i64.const 0)) (then (call $leave))) {before} (return_call $real-{index}{arguments})"
    )
}
