//! An embedder's own host service, through the trait that the built-in ones use.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use envhost::wasmtime::StoreContextMut;
use envhost::{About, Context, Guest, Link, Options, Service, System};

use super::host;
use crate::support::Sandbox;

struct Tickets;

impl Service for Tickets {
    type Settings = u32;
    type Provider = AtomicU32;

    fn about(&self) -> About {
        About::new("shop:tickets", &["package shop:tickets@1.0.0; interface roll { take: func() -> u32; }"], &["roll"])
    }

    fn configure(&self, _: &str, options: &mut Options<'_>) -> u32 {
        options.integer("first").unwrap_or(0) as u32
    }

    fn create(&self, first: &u32, _: &Context<'_>) -> anyhow::Result<AtomicU32> {
        Ok(AtomicU32::new(*first))
    }

    fn link(&self, link: Link<'_, '_>) -> envhost::wasmtime::Result<()> {
        link.linker().func_wrap("take", |store: StoreContextMut<'_, Guest>, (): ()| {
            Ok((store.data().provider::<AtomicU32>("shop:tickets/roll@1")?.fetch_add(1, SeqCst),))
        })
    }
}

/// Exits with the number of its ticket.
const CUSTOMER: &str = r#"(component
  (import "shop:tickets/roll@1.4.0" (instance $roll (export "take" (func (result u32)))))
  (import "wasi:cli/exit@0.2.12" (instance $exit (export "exit-with-code" (func (param "status-code" u8)))))
  (core func $take (canon lower (func $roll "take")))
  (core func $exit (canon lower (func $exit "exit-with-code")))
  (core module $m
    (import "" "take" (func $take (result i32))) (import "" "exit" (func $exit (param i32)))
    (func (export "run") (result i32) call $take call $exit i32.const 0))
  (core instance $i (instantiate $m (with "" (instance (export "take" (func $take)) (export "exit" (func $exit))))))
  (func $run (result (result)) (canon lift (core func $i "run")))
  (instance $run (export "run" (func $run)))
  (export "wasi:cli/run@0.2.0" (instance $run)))"#;

#[test]
fn a_manifest_binds_and_configures_an_embedders_service() {
    let run = |keys: &str| {
        let manifest = format!(
            "services.'shop:tickets' = {{ use = 'roll', {keys} }}\ninstances.c = {{ component = 'c.wat', replicas = 2 }}"
        );
        let sandbox = Sandbox::new().file("c.wat", CUSTOMER).manifest(manifest);
        let report = host().service(Tickets).simulate(&System::load(sandbox.path("envhost.toml")).unwrap(), 0);
        report
            .map(|report| ["c-1", "c-2"].map(|name| report.exit_code(name).unwrap()))
            .map_err(|problems| problems.to_string())
    };
    assert_eq!(run("first = 5"), Ok([5, 5]));
    assert_eq!(run("first = 5, shared = true"), Ok([5, 6]));
    assert!(run("frist = 5").unwrap_err().contains("did you mean `first`?"));
}
