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

#[test]
fn a_descriptor_has_its_own_type_and_rights_where_another_was_closed() {
    let module = r#"(module
      (import "wasi_snapshot_preview1" "path_open"
        (func $open (param i32 i32 i32 i32 i32 i64 i64 i32 i32) (result i32)))
      (import "wasi_snapshot_preview1" "fd_fdstat_get" (func $status (param i32 i32) (result i32)))
      (import "wasi_snapshot_preview1" "fd_close" (func $close (param i32) (result i32)))
      (memory (export "memory") 1)
      (data (i32.const 0) "df")
      (func $expect (param i32 i32) (if (i32.ne (local.get 0) (local.get 1)) (then unreachable)))
      (func $check (param $fd i32) (param $type i32) (param $writes i32)
        (call $expect (call $status (local.get $fd) (i32.const 16)) (i32.const 0))
        (call $expect (i32.load8_u (i32.const 16)) (local.get $type))
        (call $expect (i32.and (i32.load (i32.const 24)) (i32.const 64)) (local.get $writes)))
      ;; The right to read is 2, and the right to write is 64.
      (func $visit (param $name i32) (param $type i32) (param $writes i32)
        (call $expect (i32.const 0) (call $open (i32.const 3) (i32.const 0) (local.get $name) (i32.const 1) (i32.const 0)
          (i64.extend_i32_u (i32.or (local.get $writes) (i32.const 2))) (i64.const 0) (i32.const 0) (i32.const 8)))
        (call $check (i32.load (i32.const 8)) (local.get $type) (local.get $writes))
        (call $check (i32.load (i32.const 8)) (local.get $type) (local.get $writes))
        (call $expect (call $close (i32.load (i32.const 8))) (i32.const 0)))
      (func (export "_start")
        (call $visit (i32.const 1) (i32.const 4) (i32.const 64))
        (call $visit (i32.const 1) (i32.const 4) (i32.const 0))
        (call $visit (i32.const 0) (i32.const 3) (i32.const 0))
        (call $visit (i32.const 1) (i32.const 4) (i32.const 64))))"#;
    let sandbox = Sandbox::new().folder("root/d").file("root/f", "").file("module.wat", module);
    sandbox.envhost(&["run", "--dir", "root::/", "module.wat"]).assert_success();
}
