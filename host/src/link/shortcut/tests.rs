use wasmtime::component::{Component, Linker, Resource, ResourceType};
use wasmtime::{Engine, Store, StoreContextMut};

use super::*;
use crate::services::io::shortcut::{FREE, NOTHING, UNCOUNTED};

/// It reads five times, asks the time, reads, drops the stream, and reads from the next.
const READER: &str = r#"(component
  (import "wasi:io/streams@0.2.0" (instance $streams
    (export "input-stream" (type $input (sub resource)))
    (export "open" (func (result (own $input))))
    (export "now" (func))
    (export "[method]input-stream.read"
      (func (param "self" (borrow $input)) (param "len" u64) (result (result (list u8)))))))
  (alias export $streams "input-stream" (type $input))
  (core module $heap
    (memory (export "memory") 1)
    (func (export "realloc") (param i32 i32 i32 i32) (result i32) i32.const 64))
  (core instance $heap (instantiate $heap))
  (core func $open (canon lower (func $streams "open")))
  (core func $now (canon lower (func $streams "now")))
  (core func $drop (canon resource.drop $input))
  (core func $read (canon lower (func $streams "[method]input-stream.read")
    (memory (core memory $heap "memory")) (realloc (core func $heap "realloc"))))
  (core module $main
    (import "" "open" (func $open (result i32)))
    (import "" "now" (func $now))
    (import "" "drop" (func $drop (param i32)))
    (import "" "read" (func $read (param i32 i64 i32)))
    (global $stream (mut i32) (i32.const 0))
    (func $once (call $read (global.get $stream) (i64.const 8) (i32.const 16)))
    (func (export "run")
      (global.set $stream (call $open))
      call $once call $once call $once call $once call $once
      call $now call $once
      (call $drop (global.get $stream))
      (global.set $stream (call $open))
      call $once))
  (core instance $main (instantiate $main (with "" (instance
    (export "open" (func $open)) (export "now" (func $now)) (export "drop" (func $drop)) (export "read" (func $read))))))
  (func (export "run") (canon lift (core func $main "run"))))"#;

type Calls<'a> = StoreContextMut<'a, Vec<&'static str>>;

fn noted<T>(mut calls: Calls<'_>, call: &'static str, result: T) -> wasmtime::Result<T> {
    calls.data_mut().push(call);
    Ok(result)
}

#[test]
fn a_promise_answers_one_read_and_ends_at_any_other_call() -> Result<()> {
    let original = wat::parse_str(READER)?;
    let mut rewritten = original.clone();
    assert!(add(&original, &mut rewritten, &mut ComponentBuilder::default())?.is_some());

    let engine = Engine::default();
    let mut linker = Linker::new(&engine);
    let mut streams = linker.instance("wasi:io/streams@0.2.0")?;
    streams.resource("input-stream", ResourceType::host::<()>(), |calls, _| noted(calls, "drop", ()))?;
    streams.func_wrap("open", |calls, (): ()| noted(calls, "open", (Resource::<()>::new_own(0),)))?;
    streams.func_wrap("now", |calls, (): ()| noted(calls, "now", ()))?;
    streams.func_wrap("[method]input-stream.read", |calls, _: (Resource<()>, u64)| {
        noted(calls, "read", (Ok::<Vec<u8>, ()>(Vec::new()),))
    })?;
    let mut host = linker.instance(IMPORT)?;
    host.func_wrap("renew", |calls, (promise,): (u64,)| {
        noted(calls, if promise & UNCOUNTED == 0 { "promise" } else { "count" }, (NOTHING | FREE,))
    })?;
    for (name, result) in [("adopt", 1u64), ("block", 0), ("pace", NOTHING)] {
        host.func_wrap(name, move |calls, _: (u64,)| noted(calls, name, (result,)))?;
    }
    host.func_wrap("write", |calls, _: (u64, Vec<u8>)| noted(calls, "fast write", (0u64,)))?;
    host.func_wrap("read", |calls, _: (u64, u32, u32)| noted(calls, "fast read", (0u64,)))?;

    let mut store = Store::new(&engine, Vec::new());
    let instance = linker.instantiate(&mut store, &Component::new(&engine, rewritten)?)?;
    instance.get_typed_func::<(), ()>(&mut store, "run")?.call(&mut store, ())?;
    let expected = "open, read, read, read, adopt, promise, pace, now, promise, count, drop, open, read";
    assert_eq!(store.data().join(", "), expected);
    Ok(())
}

#[test]
fn a_component_that_nests_the_code_of_another_is_left_alone() -> Result<()> {
    let original = wat::parse_str(format!("(component {READER})"))?;
    let mut shell = original.clone();
    assert_eq!(add(&original, &mut shell, &mut ComponentBuilder::default())?, None);
    assert_eq!(shell, original);
    Ok(())
}
