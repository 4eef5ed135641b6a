//! Calls between components, against the same calls linked by hand.

use std::time::Duration;

use futures::StreamExt;
use wasmtime::component::{Component, ComponentNamedList, Lift, Linker, Lower};
use wasmtime::{Config, Engine, Store};

use crate::measure::{Background, Bench, best, free_port, row, seconds};

/// Every allocation is the same buffer, so that only the crossing is measured.
const MEMORY: &str = r#"
  (core module $memory (memory (export "memory") 3) (func (export "realloc") (param i32 i32 i32 i32) (result i32) i32.const 65536))
  (core instance $memory (instantiate $memory))"#;
const OPTIONS: &str = r#"(memory (core memory $memory "memory")) (realloc (core func $memory "realloc"))"#;
const SERVICE: &str = r#"(instance $calls
  (export "add" (func (param "number" u64) (result u64)))
  (export "echo" (func (param "bytes" (list u8)) (result (list u8)))))"#;

const ADD: &str = "(drop (call $add (i64.const 1)))";
const ECHO: &str = "(call $echo (i32.const 0) (i32.const 65536) (i32.const 131072))";

fn provider() -> String {
    format!(
        r#"{MEMORY}
        (core module $m (import "m" "memory" (memory 1))
          (func (export "add") (param i64) (result i64) (i64.add (local.get 0) (i64.const 1)))
          (func (export "echo") (param i32 i32) (result i32)
            (i32.store (i32.const 0) (local.get 0)) (i32.store (i32.const 4) (local.get 1)) i32.const 0))
        (core instance $i (instantiate $m (with "m" (instance $memory))))
        (func $add (param "number" u64) (result u64) (canon lift (core func $i "add")))
        (func $echo (param "bytes" (list u8)) (result (list u8)) (canon lift (core func $i "echo") {OPTIONS}))
        (instance $calls (export "add" (func $add)) (export "echo" (func $echo)))
        (export "bench:link/calls" (instance $calls))"#
    )
}

fn caller(call: &str, times: u32) -> String {
    format!(
        r#"(import "bench:link/calls" {SERVICE}) {MEMORY}
        (core func $add (canon lower (func $calls "add")))
        (core func $echo (canon lower (func $calls "echo") {OPTIONS}))
        (core module $m
          (import "" "add" (func $add (param i64) (result i64))) (import "" "echo" (func $echo (param i32 i32 i32)))
          (func (export "run") (result i32) (local $done i32)
            (loop {call} (br_if 0 (i32.lt_u (local.tee $done (i32.add (local.get $done) (i32.const 1))) (i32.const {times}))))
            i32.const 0))
        (core instance $i (instantiate $m (with "" (instance (export "add" (func $add)) (export "echo" (func $echo))))))
        (func $run (result (result)) (canon lift (core func $i "run")))
        (instance $run (export "run" (func $run)))
        (export "wasi:cli/run@0.2.0" (instance $run))"#
    )
}

/// Nanoseconds a call: a process that makes `times` calls, less one that makes one.
fn ours(bench: &Bench, manifest: &str, flags: &[&str], call: &str, times: u32) -> f64 {
    bench.write("provider.wat", format!("(component {})", provider()));
    bench.write("envhost.toml", manifest);
    let [one, many] = [1, times].map(|times| {
        bench.write("caller.wat", format!("(component {})", caller(call, times)));
        seconds(bench.envhost(&[&["run"], flags].concat()))
    });
    (many - one) * 1e9 / f64::from(times)
}

fn manifest(shared: bool) -> String {
    format!(
        "services.'bench:link' = {{ use = 'provider.wat', shared = {shared} }}\ninstances.caller.component = 'caller.wat'\n"
    )
}

fn compile(engine: &Engine, body: &str) -> wasmtime::Result<Component> {
    Component::new(engine, wat::parse_str(format!("(component {body})"))?)
}

/// Defines one function as a typed call into the provider's own store.
async fn forward<P, R>(linker: &mut Linker<()>, name: &str) -> wasmtime::Result<()>
where
    P: ComponentNamedList + Lift + Lower + 'static,
    R: ComponentNamedList + Lift + Lower + 'static,
{
    let engine = linker.engine().clone();
    let (component, mut store) = (compile(&engine, &provider())?, Store::new(&engine, ()));
    let instance = Linker::new(&engine).instantiate_async(&mut store, &component).await?;
    let export = component.get_export_index(component.get_export_index(None, "bench:link/calls").as_ref(), name);
    let function = instance.get_typed_func::<P, R>(&mut store, export.expect("it is exported"))?;
    let store = std::sync::Arc::new(tokio::sync::Mutex::new(store));
    linker.instance("bench:link/calls")?.func_wrap_async(name, move |_, params: P| {
        let store = store.clone();
        Box::new(async move { function.call_async(&mut *store.lock().await, params).await })
    })
}

fn by_hand(shared: bool, call: &str, times: u32) -> wasmtime::Result<f64> {
    let engine = Engine::new(Config::new().wasm_component_model_async(false).concurrency_support(false))?;
    let mut linker = Linker::new(&engine);
    let body = if shared {
        futures::executor::block_on(forward::<(u64,), (u64,)>(&mut linker, "add"))?;
        futures::executor::block_on(forward::<(Vec<u8>,), (Vec<u8>,)>(&mut linker, "echo"))?;
        caller(call, times)
    } else {
        format!(
            r#"(component $provider {}) (component $caller {}) (instance $provider (instantiate $provider))
            (instance $caller (instantiate $caller (with "bench:link/calls" (instance $provider "bench:link/calls"))))
            (export "wasi:cli/run@0.2.0" (instance $caller "wasi:cli/run@0.2.0"))"#,
            provider(),
            caller(call, times)
        )
    };
    let (component, mut store) = (compile(&engine, &body)?, Store::new(&engine, ()));
    let instance = futures::executor::block_on(linker.instantiate_async(&mut store, &component))?;
    let export = component.get_export_index(component.get_export_index(None, "wasi:cli/run@0.2.0").as_ref(), "run");
    let run = instance.get_typed_func::<(), (Result<(), ()>,)>(&mut store, export.expect("it is exported"))?;
    let time = best(3, || {
        assert_eq!(futures::executor::block_on(run.call_async(&mut store, ())).expect("it runs"), (Ok(()),))
    });
    Ok(time * 1e9 / f64::from(times))
}

pub fn local(bench: &Bench) {
    let rows = [
        ("A call to a per-instance component", false, ADD, 100_000_000),
        ("A call to a shared component", true, ADD, 1_000_000),
        ("The same with 64 KiB there and back", true, ECHO, 50_000),
    ];
    for (work, shared, call, times) in rows {
        let theirs = by_hand(shared, call, times).expect("the components link by hand");
        row(work, " ns", ours(bench, &manifest(shared), &[], call, times), Some(("by hand", theirs)));
    }
}

pub fn traced(bench: &Bench) {
    row(
        "Calls written to a trace",
        "/s",
        1e9 / ours(bench, &manifest(true), &["--trace", "trace.jsonl"], ADD, 500_000),
        None,
    );
}

pub fn remote(bench: &Bench) {
    const TIMES: u32 = 10_000;
    let port = free_port();
    let url = format!("nats://127.0.0.1:{port}");
    let _server = Background::listening(
        bench.command("nats-server", &["--addr", "127.0.0.1", "--port", &port.to_string()]),
        port,
    );
    let manifest = format!("bus = '{url}'\n{}", manifest(true));
    ours(bench, &manifest, &[], ADD, 1);
    let provider = Background::start(bench.envhost(&["run", "--only", "provider"]));
    std::thread::sleep(Duration::from_secs(1));
    let ours = ours(bench, &manifest, &["--only", "caller"], ADD, TIMES);
    drop(provider);

    // Each end has a runtime of its own, as each process has.
    let [asker, answerer] = [(); 2].map(|()| tokio::runtime::Runtime::new().expect("tokio starts"));
    let connect = |runtime: &tokio::runtime::Runtime| runtime.block_on(async_nats::connect(&url)).expect("NATS is up");
    let (client, server) = (connect(&asker), connect(&answerer));
    let mut requests = answerer.block_on(server.subscribe("bare")).expect("NATS is up");
    answerer.spawn(async move {
        while let Some(async_nats::Message { reply: Some(reply), payload, .. }) = requests.next().await {
            server.publish(reply, payload).await.expect("NATS is up");
        }
    });
    std::thread::sleep(Duration::from_millis(200));
    let ask = |client: async_nats::Client| async move {
        for _ in 0..TIMES {
            client.request("bare", vec![0; 8].into()).await.expect("it answers");
        }
    };
    let bare = best(3, || asker.block_on(asker.spawn(ask(client.clone()))).expect("it does not panic"));
    row("A call to another process", " µs", ours / 1e3, Some(("bare NATS", bare * 1e6 / f64::from(TIMES))));
}
