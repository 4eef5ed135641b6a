//! Finds every function by which a component's code leaves it.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use wasmparser::types::TypesRef;
use wasmparser::{
    CanonicalFunction, CanonicalOption, ComponentAlias, ComponentExternalKind, ComponentTypeRef, ExternalKind,
    FuncType, Instance, Parser, Payload, Validator, WasmFeatures,
};

use crate::types::ServiceName;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Call {
    /// `check-write`.
    Check,
    Write,
    /// `blocking-flush`.
    Flush,
    Read,
    Block,
    Drop,
    Other,
}

/// A core function that the component model defines.
#[derive(Clone)]
pub(super) struct Exit {
    pub call: Call,
    pub ty: FuncType,
    pub memory: Option<u32>,
    pub realloc: Option<u32>,
}

pub(super) type Bundle<'a> = Vec<wasmparser::Export<'a>>;

/// The exits that one core instance is made with.
pub(super) struct Detour<'a> {
    /// How many core functions and modules come before the instance.
    pub functions: u32,
    pub modules: u32,
    /// By core function.
    pub exits: BTreeMap<u32, Exit>,
    /// The arguments that hold them, by core instance.
    pub bundles: BTreeMap<u32, Bundle<'a>>,
}

/// By core instance.
pub(super) type Detours<'a> = BTreeMap<u32, Detour<'a>>;

#[derive(Default)]
struct Survey<'a> {
    /// By component instance.
    imports: HashMap<u32, ServiceName>,
    /// By component function.
    calls: HashMap<u32, Call>,
    exits: HashMap<u32, Exit>,
    bundles: HashMap<u32, Bundle<'a>>,
    detours: Detours<'a>,
}

/// The sizes of the index spaces before a section.
#[derive(Clone, Copy, Default)]
struct Counts {
    instances: u32,
    functions: u32,
    core_instances: u32,
    core_functions: u32,
    modules: u32,
}

impl Counts {
    fn of(types: TypesRef<'_>) -> Counts {
        Counts {
            instances: types.component_instance_count(),
            functions: types.component_function_count(),
            core_instances: types.core_instance_count(),
            core_functions: types.function_count(),
            modules: types.module_count(),
        }
    }
}

fn next(count: &mut u32) -> u32 {
    std::mem::replace(count, *count + 1)
}

/// `None` if a nested component has exits too.
pub(super) fn detours(component: &[u8]) -> Result<Option<Detours<'_>>> {
    let (mut survey, mut validator) = (Survey::default(), Validator::new_with_features(WasmFeatures::all()));
    let mut depth = 0;
    for payload in Parser::new(0).parse_all(component) {
        let payload = payload?;
        let before = validator.types(0).filter(|_| depth == 1).map(Counts::of);
        validator.payload(&payload)?;
        match (payload, before.zip(validator.types(0))) {
            (Payload::Version { .. }, _) => depth += 1,
            (Payload::End(_), _) => depth -= 1,
            (payload, Some((before, types))) => survey.section(payload, before, types)?,
            (Payload::ComponentCanonicalSection(_), None) => return Ok(None),
            _ => {}
        }
    }
    Ok(Some(survey.detours))
}

impl<'a> Survey<'a> {
    fn section(&mut self, payload: Payload<'a>, mut counts: Counts, types: TypesRef<'_>) -> Result<()> {
        match payload {
            Payload::ComponentImportSection(section) => {
                for import in section {
                    let import = import?;
                    if let ComponentTypeRef::Instance(_) = import.ty {
                        self.imports.insert(next(&mut counts.instances), ServiceName::new(import.name.name));
                    }
                }
            }
            Payload::ComponentAliasSection(section) => {
                for alias in section {
                    self.alias(alias?, &mut counts);
                }
            }
            Payload::ComponentCanonicalSection(section) => {
                for function in section {
                    self.canonical(function?, &mut counts, types);
                }
            }
            Payload::InstanceSection(section) => {
                for instance in section {
                    self.instance(instance?, &mut counts);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn alias(&mut self, alias: ComponentAlias<'_>, counts: &mut Counts) {
        match alias {
            ComponentAlias::InstanceExport { kind: ComponentExternalKind::Func, instance_index, name } => {
                let interface = self.imports.get(&instance_index).map_or("", |import| import.canonical());
                self.calls.insert(next(&mut counts.functions), call_named(interface, name));
            }
            ComponentAlias::CoreInstanceExport { kind: ExternalKind::Func, instance_index, name } => {
                let index = next(&mut counts.core_functions);
                let export = self.bundles.get(&instance_index).into_iter().flatten().find(|export| export.name == name);
                let exit = export.and_then(|export| self.exits.get(&export.index)).cloned();
                self.exits.extend(exit.map(|exit| (index, exit)));
            }
            _ => {}
        }
    }

    fn canonical(&mut self, function: CanonicalFunction, counts: &mut Counts, types: TypesRef<'_>) {
        let (call, options) = match function {
            CanonicalFunction::Lift { .. } => return,
            CanonicalFunction::Lower { func_index, options } => {
                (self.calls.get(&func_index).copied().unwrap_or(Call::Other), options)
            }
            CanonicalFunction::ResourceDrop { .. } => (Call::Drop, Box::default()),
            _ => (Call::Other, Box::default()),
        };
        let index = next(&mut counts.core_functions);
        let ty = types[types.core_function_at(index)].unwrap_func().clone();
        let mut exit = Exit { call, ty, memory: None, realloc: None };
        for option in options {
            match option {
                CanonicalOption::Memory(memory) if types.memory_at(memory).memory64 => exit.call = Call::Other,
                CanonicalOption::Memory(memory) if types.memory_at(memory).shared => exit.call = Call::Other,
                CanonicalOption::Memory(memory) => exit.memory = Some(memory),
                CanonicalOption::Realloc(realloc) => exit.realloc = Some(realloc),
                _ => {}
            }
        }
        self.exits.insert(index, exit);
    }

    fn instance(&mut self, instance: Instance<'a>, counts: &mut Counts) {
        let index = next(&mut counts.core_instances);
        let arguments = match instance {
            Instance::FromExports(exports) => return drop(self.bundles.insert(index, exports.into())),
            Instance::Instantiate { args, .. } => args,
        };
        let (mut exits, mut bundles) = (BTreeMap::new(), BTreeMap::new());
        for argument in arguments {
            let Some(bundle) = self.bundles.get(&argument.index) else { continue };
            for export in bundle.iter().filter(|export| export.kind == ExternalKind::Func) {
                let Some(exit) = self.exits.get(&export.index) else { continue };
                exits.insert(export.index, exit.clone());
                bundles.entry(argument.index).or_insert_with(|| bundle.clone());
            }
        }
        if !exits.is_empty() {
            let detour = Detour { functions: counts.core_functions, modules: counts.modules, exits, bundles };
            self.detours.insert(index, detour);
        }
    }
}

fn call_named(interface: &str, function: &str) -> Call {
    match (interface, function) {
        ("wasi:io/streams@0.2", "[method]output-stream.check-write") => Call::Check,
        ("wasi:io/streams@0.2", "[method]output-stream.write") => Call::Write,
        ("wasi:io/streams@0.2", "[method]output-stream.blocking-flush") => Call::Flush,
        ("wasi:io/streams@0.2", "[method]input-stream.read") => Call::Read,
        ("wasi:io/poll@0.2", "[method]pollable.block") => Call::Block,
        _ => Call::Other,
    }
}
