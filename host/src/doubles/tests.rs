//! Generated WIT types and values, through mocks, null, composition and the bridge between stores.
//!
//! A forwarder passes each call on untouched. One is the instance, one is composed behind it, and one is shared, so a
//! value is carried by our code, by relays and by wasmtime's adapters, which must agree on every layout.

use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use wit_parser::abi::{AbiVariant, WasmType};

use super::wave;
use crate::link::embedded::Embedded;
use crate::link::loader::Loader;
use crate::link::message::{Held, Message};
use crate::manifest::{Manifest, Selection, Variables};
use crate::plan::Purpose;
use crate::runtime::cache::Cache;
use crate::runtime::handle::{Random, Runtime};
use crate::runtime::prepare::{Mode, Prepared, Workshop};
use crate::runtime::system::System;
use crate::trace::{Event, EventKind, Observer};

const FUNCTIONS: usize = 40;
/// What stands for a handle in a sample, until it is [`numbered`].
const OWNED: char = '$';
const BORROWED: char = '&';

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
    /// Whether samples may have borrows, which no result may.
    lends: bool,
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
            0 if self.random.random_ratio(if self.lends { 2 } else { 1 }, 3) => {
                let (wit, handle) =
                    if self.lends && self.random.random() { ("borrow<thing>", BORROWED) } else { ("thing", OWNED) };
                (wit.to_owned(), handle.to_string(), handle.to_string())
            }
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

fn handles_in(text: &str) -> impl Iterator<Item = &str> {
    text.matches([OWNED, BORROWED])
}

/// `text` as WAVE, with its handles numbered in order after `last`.
fn numbered(text: &str, mut last: usize) -> String {
    let spell = |character| match character {
        OWNED | BORROWED => {
            last += 1;
            format!("\"thing#{last}\"")
        }
        other => other.to_string(),
    };
    text.chars().map(spell).collect()
}

/// A component that exports `test:gen/calls` by calling its import of the same. It serves one call.
fn forwarder(wit: &str, samples: &[Sample]) -> Vec<u8> {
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
    for ((name, function), sample) in calls.functions.iter().zip(samples) {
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
        // A new instance numbers the handles that it gets from 1, in order.
        let borrows = handles_in(&sample.value).zip(1..).filter(|(handle, _)| handle.starts_with(BORROWED));
        let drops: String = borrows.map(|(_, index)| format!("(call $drop (i32.const {index}))")).collect();
        writeln!(
            exports,
            r#"(func (export "test:gen/calls#{name}") (param {}) (result {})
              {arguments} {area} call ${name} {drops} {area})"#,
            text(&export.params),
            text(&export.results)
        )
        .unwrap();
    }
    let mut module = wat::parse_str(format!(
        r#"(module (import "test:held/things" "[resource-drop]thing" (func $drop (param i32)))
          {imports} {exports} (memory (export "memory") 32) (global $top (mut i32) (i32.const 65536))
          (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32)
            global.get $top
            (global.set $top (i32.and (i32.add (i32.add (global.get $top) (local.get 3)) (i32.const 7)) (i32.const -8)))))"#
    ))
    .unwrap();
    let world = resolve.select_world(&[package], None).unwrap();
    wit_component::embed_component_metadata(&mut module, &resolve, world, wit_component::StringEncoding::UTF8).unwrap();
    wit_component::ComponentEncoder::default().module(&module).unwrap().encode().unwrap()
}

/// What answers a call at the far end, and what stands in its way.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Setting {
    Null,
    Mocked,
    Echoed,
    /// Echoed, with a relay between the first two forwarders.
    Traced,
}

#[derive(Default)]
struct Recorder(Mutex<Vec<(String, String)>>);

impl Observer for Recorder {
    fn observe(&self, event: &Event) {
        if let EventKind::Call(call) = &event.kind {
            self.0.lock().push((call.args.clone(), call.result.clone().unwrap()));
        }
    }

    fn wants_detail(&self) -> bool {
        true
    }
}

/// Writes the forwarder and the manifest. A function that may take borrows returns nothing, and the others their argument.
fn generate(seed: u64, folder: &Path) -> (Manifest, Vec<Sample>) {
    let random = Random::seed_from_u64(seed);
    let mut generator = Generator { random, definitions: String::new(), named: 0, lends: false };
    let mut manifest = r#"
        services."test:held" = "null"
        services."test:gen" = { use = "null", wrap = ["forwarder.wasm"], shared = true }
        instances.a = { component = "forwarder.wasm", services."test:gen".wrap = ["forwarder.wasm"] }
    "#
    .to_owned();
    let (mut functions, mut samples) = (String::new(), Vec::new());
    for index in 0..FUNCTIONS {
        generator.lends = index % 3 == 0;
        let sample = generator.sample(index as u32 % 4);
        let Sample { wit, value, .. } = &sample;
        let kind = if seed % 2 == 1 && generator.random.random() { "async func" } else { "func" };
        let (result, returns) = match generator.lends {
            true => (String::new(), "()".to_owned()),
            false => (format!("-> {wit}"), numbered(value, 1000)),
        };
        writeln!(functions, "call{index}: {kind}(value: {wit}) {result};").unwrap();
        let [args, returns] = [format!("({})", numbered(value, 0)), returns].map(toml::Value::from);
        let mock = format!("call = 'test:gen/calls#call{index}'\nargs = {args}\nreturns = {returns}");
        writeln!(manifest, "[[profiles.p.mocks]]\n{mock}").unwrap();
        samples.push(sample);
    }
    let wit = format!(
        "package test:gen; interface calls {{ use test:held/things.{{thing}}; {} {functions} }}
        world forwarder {{ import calls; export calls; }}
        package test:held {{ interface things {{ resource thing; }} }}",
        generator.definitions
    );
    std::fs::write(folder.join("forwarder.wasm"), forwarder(&wit, &samples)).unwrap();
    (Manifest::parse("generated.toml", &manifest, folder).unwrap(), samples)
}

fn prepare(
    workshop: &Workshop,
    manifest: &Manifest,
    loader: &Loader,
    setting: Setting,
    echo: Embedded,
) -> Arc<Prepared> {
    let profile = (setting == Setting::Mocked).then_some("p");
    let described = manifest.describe(Selection { profile, test: None }, &Variables::new(|_| None));
    let mut plan = Arc::into_inner(workshop.plan(described, loader, Purpose::Embed).unwrap()).unwrap();
    if matches!(setting, Setting::Echoed | Setting::Traced) {
        let nodes = Arc::get_mut(&mut plan.shared[0].nodes).unwrap();
        nodes[0].edges.last_mut().unwrap().target = crate::plan::Target::Closure(0);
    }
    let mode = Mode { embedded: vec![echo], traced: setting == Setting::Traced, ..Mode::default() };
    workshop.prepare(&Arc::new(plan), mode).unwrap()
}

/// Returns how many handles were given and how many lent, inside other types.
async fn check(workshop: &Workshop, seed: u64) -> [usize; 2] {
    let folder = tempfile::tempdir().unwrap();
    let ((manifest, samples), loader) = (generate(seed, folder.path()), Loader::new(folder.path()));
    let arrived: Arc<Mutex<Option<Message>>> = Arc::default();
    for setting in [Setting::Null, Setting::Mocked, Setting::Echoed, Setting::Traced] {
        let far_end = arrived.clone();
        let echo = Embedded::Closure(Arc::new(move |route, _, params: &Message| {
            *far_end.lock() = Some(params.clone());
            Ok(route.function.result.as_ref().map(|_| params.clone()).unwrap_or_default())
        }));
        let prepared = prepare(workshop, &manifest, &loader, setting, echo);
        for (index, sample) in samples.iter().enumerate() {
            let (runtime, recorder) = (Runtime::real(tokio::runtime::Handle::current()), Arc::new(Recorder::default()));
            let system = System::new(&prepared, runtime, vec![recorder.clone()], Default::default());
            let (seat, case) = (&system.instances[0], format!("seed {seed}, {setting:?}, call{index}: {}", sample.wit));
            let (member, program) = (&seat.member, system.program(seat));
            let function = &program.main().component.exports[0].functions[index];
            let export = seat.wiring.linked.export(program.nodes.len() - 1, 0, &function.name).unwrap();

            let args = format!("({})", numbered(&sample.value, 0));
            let mut params = wave::parse_params(&args, function).unwrap().into_message();
            let held = |handle: &str| Held { object: Arc::new(0u8), owned: handle.starts_with(OWNED) };
            params.handles = handles_in(&sample.value).map(held).collect();
            assert_eq!(wave::show_params(function, &params, member), args, "{case}");

            let mut live = system.instantiate(seat).await.unwrap();
            let result = live.call(export, params.clone()).await.expect(&case);
            let expected = match setting {
                _ if function.result.is_none() => String::new(),
                Setting::Null => numbered(&sample.zero, params.handles.len()),
                Setting::Mocked => numbered(&sample.value, 1000),
                Setting::Echoed | Setting::Traced => numbered(&sample.value, 0),
            };
            assert_eq!(wave::show_result(function, &result, member), expected, "{case}");
            let at_far_end = arrived.lock().take().map(|params| wave::show_params(function, &params, member));
            assert_eq!(
                at_far_end.as_ref(),
                matches!(setting, Setting::Echoed | Setting::Traced).then_some(&args),
                "{case}"
            );
            let calls = if setting == Setting::Traced { 3 } else { 0 };
            assert_eq!(*recorder.0.lock(), vec![(args, expected); calls], "{case}");
            drop(result);
            assert!(params.handles.iter().all(|held| Arc::strong_count(&held.object) == 1), "a table leaks: {case}");
        }
    }
    let nested = || samples.iter().filter(|sample| sample.value.len() > 1);
    [OWNED, BORROWED].map(|handle| nested().map(|sample| sample.value.matches(handle).count()).sum())
}

#[tokio::test]
async fn generated_values_come_back_whole_from_a_mock_and_from_another_store_and_null_gives_their_zero() {
    let workshop = Workshop::new(crate::services::builtin(), Cache::open(None), None);
    let (mut given, mut lent) = (0, 0);
    for seed in 0..4 {
        let nested = check(&workshop, seed).await;
        (given, lent) = (given + nested[0], lent + nested[1]);
    }
    assert!(given >= 10 && lent >= 10, "only {given} owned and {lent} borrowed handles were inside other types");
}
