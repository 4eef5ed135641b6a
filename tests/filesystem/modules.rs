//! WASI 0.1 modules that wasi-libc did not build.

use crate::support::Sandbox;

fn run(start: &str) -> crate::support::Output {
    let module = format!(
        r#"(module
          (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
          (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
          (memory (export "memory") 1 8)
          (data (i32.const 0) "\10\00\00\00\01\00\00\00") (data (i32.const 16) ".")
          (func $dot (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8))))
          (func $expect (param i32 i32) (if (i32.ne (local.get 0) (local.get 1)) (then unreachable)))
          ;; Checks that all memory from the page $first on is zero, and then overwrites it.
          (func $claim (param $first i32) (local $at i32)
            (local.set $at (i32.shl (local.get $first) (i32.const 16)))
            (block $done (loop $next
              (br_if $done (i32.eq (local.get $at) (i32.shl (memory.size) (i32.const 16))))
              (call $expect (i32.load (local.get $at)) (i32.const 0))
              (i32.store (local.get $at) (i32.const -1))
              (local.set $at (i32.add (local.get $at) (i32.const 4)))
              (br $next))))
          (func (export "_start") {start}))"#
    );
    Sandbox::new().file("module.wasm", wat::parse_str(module).unwrap()).envhost(&["run", "module.wasm"])
}

#[test]
fn a_module_may_take_all_of_its_memory_for_its_heap() {
    let grow = |pages: i32, old: i32| {
        format!("(call $expect (memory.grow (i32.const {pages})) (i32.const {old})) (call $dot) ")
    };
    let claim = |first: i32| format!("(call $claim (i32.const {first})) (call $dot) ");
    let steps = [grow(0, 1), claim(1), grow(1, 1), claim(1), grow(2, 2), claim(2), grow(4, 4), claim(4), grow(1, -1)];
    assert_eq!(run(&steps.concat()).assert_success().stdout, ".".repeat(steps.len()));
}

#[test]
fn a_write_of_no_buffers_still_needs_an_open_descriptor() {
    let write = |fd: i32| {
        run(&format!("(call $exit (call $write (i32.const {fd}) (i32.const 0) (i32.const 0) (i32.const 8)))"))
    };
    assert_eq!(write(1).assert_success().stdout, "");
    const BAD_DESCRIPTOR: i32 = 8;
    write(99).assert_code(BAD_DESCRIPTOR);
}
