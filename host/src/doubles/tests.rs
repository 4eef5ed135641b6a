//! Generated WIT types and values, through mocks, null, composition and the bridge between stores.
//!
//! A relay passes each call on untouched. One is the instance, one is composed behind it, and one is shared, so a
//! value is carried both by our code and by wasmtime's adapters, which must agree on every layout.

use std::fmt::Write;
use std::sync::Arc;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use wit_parser::abi::{AbiVariant, WasmType};

use super::wave;
use crate::link::embedded::Embedded;
use crate::link::loader::Loader;
use crate::link::message::Message;
use crate::manifest::{Manifest, Selection, Variables};
use crate::plan::Purpose;
use crate::runtime::cache::Cache;
use crate::runtime::handle::{Random, Runtime};
use crate::runtime::prepare::{Mode, Workshop};
use crate::runtime::system::System;

const FUNCTIONS: usize = 40;

/// A type as WIT, with one value of it and its zero as WAVE.
struct Sample {
    wit: String,
    value: String,
    zero: String,
}

struct Generator {
    random: Random,
    definitions: String,
    named: usize,
}

impl Generator {
    fn define(&mut self, kind: &str, members: impl IntoIterator<Item = String>) -> String {
        self.named += 1;
        writeln!(self.definitions, "{kind} t{} {{ {} }}", self.named, Vec::from_iter(members).join(", ")).unwrap();
        format!("t{}", self.named)
    }

    fn several(&mut self, depth: u32) -> Vec<Sample> {
        (0..self.random.random_range(1..=5)).map(|_| self.sample(depth - 1)).collect()
    }

    fn primitive(&mut self) -> (&'static str, String, &'static str) {
        let random = &mut self.random;
        match random.random_range(0..13) {
            0 => ("bool", random.random::<bool>().to_string(), "false"),
            1 => ("s8", random.random::<i8>().to_string(), "0"),
            2 => ("u8", random.random::<u8>().to_string(), "0"),
            3 => ("s16", random.random::<i16>().to_string(), "0"),
            4 => ("u16", random.random::<u16>().to_string(), "0"),
            5 => ("s32", random.random::<i32>().to_string(), "0"),
            6 => ("u32", random.random::<u32>().to_string(), "0"),
            7 => ("s64", random.random::<i64>().to_string(), "0"),
            8 => ("u64", random.random::<u64>().to_string(), "0"),
            9 => ("f32", (random.random::<f32>() - 0.5).to_string(), "0"),
            10 => ("f64", [-0.1, 1e18, f64::NEG_INFINITY].choose(random).unwrap().to_string(), "0"),
            11 => ("char", ["'a'", r"'\n'", "'🦀'"].choose(random).unwrap().to_string(), r"'\u{0}'"),
            _ => ("string", [r#""""#, r#""naïve \"∞\"""#].choose(random).unwrap().to_string(), r#""""#),
        }
    }

    fn sample(&mut self, depth: u32) -> Sample {
        let join = |parts: &[Sample], show: &dyn Fn(usize, &Sample) -> String| {
            parts.iter().enumerate().map(|(index, part)| show(index, part)).collect::<Vec<_>>().join(", ")
        };
        let (wit, value, zero) = match if depth == 0 { 0 } else { self.random.random_range(0..9) } {
            0 => {
                let (wit, value, zero) = self.primitive();
                (wit.to_owned(), value, zero.to_owned())
            }
            1 => {
                let Sample { wit, value, zero } = self.sample(depth - 1);
                let items = [value.as_str(), &zero, &value];
                (
                    format!("list<{wit}>"),
                    format!("[{}]", items[..self.random.random_range(0..=3)].join(", ")),
                    "[]".to_owned(),
                )
            }
            2 => {
                let parts = self.several(depth);
                let wit = join(&parts, &|_, part| part.wit.clone());
                (
                    format!("tuple<{wit}>"),
                    format!("({})", join(&parts, &|_, part| part.value.clone())),
                    format!("({})", join(&parts, &|_, part| part.zero.clone())),
                )
            }
            3 => {
                let parts = self.several(depth);
                let value = join(&parts, &|index, part| format!("m{index}: {}", part.value));
                let zero = join(&parts, &|index, part| format!("m{index}: {}", part.zero));
                (
                    self.define("record", [join(&parts, &|index, part| format!("m{index}: {}", part.wit))]),
                    format!("{{{value}}}"),
                    format!("{{{zero}}}"),
                )
            }
            4 => {
                let parts = self.several(depth);
                let case = self.random.random_range(0..=parts.len());
                let value = parts.get(case).map_or("bare".to_owned(), |part| format!("m{case}({})", part.value));
                let cases = [join(&parts, &|index, part| format!("m{index}({})", part.wit)), "bare".to_owned()];
                (self.define("variant", cases), value, format!("m0({})", parts[0].zero))
            }
            5 => {
                let count = *[1, 3, 300].choose(&mut self.random).unwrap();
                (
                    self.define("enum", (0..count).map(|case| format!("m{case}"))),
                    format!("m{}", count - 1),
                    "m0".to_owned(),
                )
            }
            6 => {
                let count = *[1, 8, 9, 17, 32].choose(&mut self.random).unwrap();
                let set: Vec<String> =
                    (0..count).filter(|_| self.random.random()).map(|flag| format!("m{flag}")).collect();
                (
                    self.define("flags", (0..count).map(|flag| format!("m{flag}"))),
                    format!("{{{}}}", set.join(", ")),
                    "{}".to_owned(),
                )
            }
            7 => {
                let Sample { wit, value, .. } = self.sample(depth - 1);
                (
                    format!("option<{wit}>"),
                    if self.random.random_ratio(3, 4) { format!("some({value})") } else { "none".to_owned() },
                    "none".to_owned(),
                )
            }
            _ => {
                let (ok, err) = (self.sample(depth - 1), self.sample(depth - 1));
                let value =
                    if self.random.random() { format!("ok({})", ok.value) } else { format!("err({})", err.value) };
                (format!("result<{}, {}>", ok.wit, err.wit), value, format!("ok({})", ok.zero))
            }
        };
        Sample { wit, value, zero }
    }
}

/// A component that exports `test:gen/calls` by calling its import of the same.
fn relay(wit: &str) -> Vec<u8> {
    let mut resolve = wit_parser::Resolve::default();
    let package = resolve.push_str("generated.wit", wit).unwrap();
    let calls = &resolve.interfaces[resolve.packages[package].interfaces["calls"]];
    let text = |types: &[WasmType]| {
        let core = |ty: &WasmType| match ty {
            WasmType::I64 | WasmType::PointerOrI64 => "i64 ",
            WasmType::F32 => "f32 ",
            WasmType::F64 => "f64 ",
            _ => "i32 ",
        };
        types.iter().map(core).collect::<String>()
    };
    let (mut imports, mut exports) = (String::new(), String::new());
    for (name, function) in &calls.functions {
        let [import, export] =
            [AbiVariant::GuestImport, AbiVariant::GuestExport].map(|side| resolve.wasm_signature(side, function));
        writeln!(
            imports,
            r#"(import "test:gen/calls" "{name}" (func ${name} (param {}) (result {})))"#,
            text(&import.params),
            text(&import.results)
        )
        .unwrap();
        let arguments: String = (0..export.params.len()).map(|index| format!("local.get {index} ")).collect();
        let area = if import.retptr { "i32.const 8" } else { "" };
        writeln!(
            exports,
            r#"(func (export "test:gen/calls#{name}") (param {}) (result {}) {arguments} {area} call ${name} {area})"#,
            text(&export.params),
            text(&export.results)
        )
        .unwrap();
    }
    let mut module = wat::parse_str(format!(
        r#"(module {imports} {exports} (memory (export "memory") 32) (global $top (mut i32) (i32.const 65536))
          (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32)
            global.get $top
            (global.set $top (i32.and (i32.add (i32.add (global.get $top) (local.get 3)) (i32.const 7)) (i32.const -8)))))"#
    ))
    .unwrap();
    let world = resolve.select_world(&[package], None).unwrap();
    wit_component::embed_component_metadata(&mut module, &resolve, world, wit_component::StringEncoding::UTF8).unwrap();
    wit_component::ComponentEncoder::default().module(&module).unwrap().encode().unwrap()
}

async fn check(workshop: &Workshop, seed: u64) {
    let mut generator = Generator { random: Random::seed_from_u64(seed), definitions: String::new(), named: 0 };
    let samples: Vec<Sample> = (0..FUNCTIONS).map(|index| generator.sample(index as u32 % 4)).collect();
    let mut manifest = r#"
        services."test:gen" = { use = "null", wrap = ["relay.wasm"], shared = true }
        instances.a = { component = "relay.wasm", services."test:gen".wrap = ["relay.wasm"] }
    "#
    .to_owned();
    let mut functions = String::new();
    for (index, Sample { wit, value, .. }) in samples.iter().enumerate() {
        writeln!(functions, "call{index}: func(value: {wit}) -> {wit};").unwrap();
        let value = toml::Value::from(value.as_str());
        writeln!(manifest, "[[profiles.p.mocks]]\ncall = 'test:gen/calls#call{index}'\nreturns = {value}\ntimes = 1")
            .unwrap();
    }
    let wit = format!(
        "package test:gen; interface calls {{ {} {functions} }} world relay {{ import calls; export calls; }}",
        generator.definitions
    );
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("relay.wasm"), relay(&wit)).unwrap();
    let (manifest, loader) =
        (Manifest::parse("generated.toml", &manifest, folder.path()).unwrap(), Loader::new(folder.path()));

    for profile in [Some("p"), None] {
        let described = manifest.describe(Selection { profile, test: None }, &Variables::new(|_| None));
        let mut plan = Arc::into_inner(workshop.plan(described, &loader, Purpose::Embed).unwrap()).unwrap();
        // Without the mocks, the far end echoes, so that each value goes all the way and back.
        if profile.is_none() {
            let nodes = Arc::get_mut(&mut plan.shared[0].nodes).unwrap();
            nodes[0].edges[0].target = crate::plan::Target::Closure(0);
        }
        let mode = Mode {
            embedded: vec![Embedded::Closure(Arc::new(|_, _, params: &Message| Ok(params.clone())))],
            ..Mode::default()
        };
        let prepared = workshop.prepare(&Arc::new(plan), mode).unwrap();
        let system =
            System::new(&prepared, Runtime::real(tokio::runtime::Handle::current()), Vec::new(), Default::default());
        let seat = &system.instances[0];
        let mut live = system.instantiate(seat).await.unwrap();
        let program = system.program(seat);
        for (function, sample) in program.main().component.exports[0].functions.values().zip(&samples) {
            let export = seat.wiring.linked.export(program.nodes.len() - 1, 0, &function.name).unwrap();
            let params = wave::parse_params(&format!("({})", sample.value), function).unwrap().into_message();
            for expected in [&sample.value, if profile.is_some() { &sample.zero } else { &sample.value }] {
                let result = live.call(export, params.clone()).await.unwrap();
                assert_eq!(
                    wave::show_result(function, &result, &seat.member),
                    *expected,
                    "seed {seed}, {}: {}",
                    function.name,
                    sample.wit
                );
            }
        }
    }
}

#[tokio::test]
async fn generated_values_come_back_whole_from_a_mock_and_from_another_store_and_null_gives_their_zero() {
    let workshop = Workshop::new(crate::services::builtin(), Cache::open(None), None);
    for seed in 0..3 {
        check(&workshop, seed).await;
    }
}
