//! Puts the stand-ins into a component, and renumbers what follows them.

use std::collections::BTreeMap;
use std::convert::Infallible;

use anyhow::{Context, Result};
use wasm_encoder::reencode::{Error, Reencode, ReencodeComponent};
use wasm_encoder::{
    Alias, CanonicalFunctionSection, CanonicalOption, Component, ComponentAliasSection, ComponentExportKind,
    ComponentImportSection, ComponentSectionId, ComponentTypeRef, ComponentTypeSection, ExportKind, InstanceSection,
    ModuleArg, RawSection,
};
use wasmparser::{Chunk, ExternalKind, Instance, Parser, Payload};

use super::survey::{Call, Detour, Detours};
use super::{FUNCTIONS, IMPORT, code, import_type};

/// The first of [`FUNCTIONS`] need no memory, so they are lowered once, and keep their indexes as core functions.
const LOWERED_FIRST: u32 = 4;
const STATE: u32 = 1;

fn host_function(name: &str) -> u32 {
    FUNCTIONS.iter().position(|known| *known == name).expect("only this module names them") as u32
}

/// An index space into which items are inserted.
#[derive(Default)]
struct Space {
    /// The old index that each new item comes before.
    inserted: Vec<u32>,
}

impl Space {
    fn moved(&self, old: u32) -> u32 {
        old + self.inserted.partition_point(|before| *before <= old) as u32
    }

    /// Returns the index of a new item that follows `count` old ones.
    fn insert(&mut self, count: u32) -> u32 {
        self.inserted.push(count);
        count + self.inserted.len() as u32 - 1
    }
}

#[derive(Default)]
struct Rewriter {
    /// How deep it is in nested components and types, whose own indexes stay.
    depth: u32,
    functions: Space,
    modules: Space,
    instances: Space,
}

pub(super) fn with_detours(shell: &[u8], detours: Detours<'_>) -> Result<Vec<u8>> {
    let (mut rewriter, mut component) = (Rewriter::default(), Component::new());
    rewriter.begin(&mut component)?;
    let (mut parser, mut rest, mut instances) = (Parser::new(0), shell, 0..);
    loop {
        let Chunk::Parsed { consumed, payload } = parser.parse(rest, true)? else {
            anyhow::bail!("a component is truncated")
        };
        rest = &rest[consumed..];
        if let Payload::ModuleSection { unchecked_range, .. } | Payload::ComponentSection { unchecked_range, .. } =
            &payload
        {
            rest = &rest[(unchecked_range.end - unchecked_range.start) as usize..];
        }
        match payload {
            Payload::End(_) => return Ok(component.finish()),
            // They would name the wrong items, and the engine reads none of them.
            Payload::CustomSection(_) => {}
            Payload::InstanceSection(section) => {
                for (instance, index) in section.into_iter().zip(&mut instances) {
                    rewriter.instance(&mut component, instance?, index, detours.get(&index))?;
                }
            }
            payload => rewriter.parse_component_payload(&mut component, payload, shell)?,
        }
    }
}

fn module(component: &mut Component, data: &[u8]) {
    component.section(&RawSection { id: ComponentSectionId::CoreModule.into(), data });
}

impl Rewriter {
    /// Imports the host's half, and instantiates the state.
    fn begin(&mut self, component: &mut Component) -> Result<()> {
        component.section(ComponentTypeSection::new().instance(&import_type()));
        component.section(ComponentImportSection::new().import(IMPORT, ComponentTypeRef::Instance(0)));
        let (mut aliases, mut lowered) = (ComponentAliasSection::new(), CanonicalFunctionSection::new());
        for name in FUNCTIONS {
            aliases.alias(Alias::InstanceExport { instance: 0, kind: ComponentExportKind::Func, name });
        }
        let mut host = Vec::new();
        for (name, index) in FUNCTIONS.into_iter().zip(0..LOWERED_FIRST) {
            lowered.lower(index, []);
            host.push((name, ExportKind::Func, self.functions.insert(0)));
        }
        module(component.section(&aliases).section(&lowered), &code::state()?);
        let arguments = [("host", ModuleArg::Instance(self.instances.insert(0)))];
        component.section(InstanceSection::new().export_items(host).instantiate(self.modules.insert(0), arguments));
        self.instances.insert(0);
        Ok(())
    }

    fn instance(
        &mut self,
        component: &mut Component,
        instance: Instance<'_>,
        index: u32,
        detour: Option<&Detour<'_>>,
    ) -> Result<()> {
        let mut section = InstanceSection::new();
        let (Some(detour), Instance::Instantiate { module_index, args }) = (detour, &instance) else {
            self.parse_instance(&mut section, instance)?;
            component.section(&section);
            return Ok(());
        };
        let stand_ins = self.stand_ins(component, index, detour)?;
        let mut replaced = BTreeMap::new();
        for (old, bundle) in &detour.bundles {
            let mut exports = Vec::new();
            for export in bundle {
                let item = match stand_ins.get(&export.index).filter(|_| export.kind == ExternalKind::Func) {
                    Some(stand_in) => *stand_in,
                    None => self.external_index(export.kind, export.index)?,
                };
                exports.push((export.name, self.export_kind(export.kind)?, item));
            }
            section.export_items(exports);
            replaced.insert(*old, self.instances.insert(index));
        }
        let moved = |old| replaced.get(&old).copied().unwrap_or_else(|| self.instances.moved(old));
        let arguments = args.iter().map(|argument| (argument.name, ModuleArg::Instance(moved(argument.index))));
        component.section(section.instantiate(self.modules.moved(*module_index), arguments));
        Ok(())
    }

    /// Defines them before the core instance `instance`. Returns the core function of each exit's stand-in.
    fn stand_ins(
        &mut self,
        component: &mut Component,
        instance: u32,
        detour: &Detour<'_>,
    ) -> Result<BTreeMap<u32, u32>> {
        let mut imports =
            Vec::from(["renew", "pace"].map(|name| (name.to_owned(), ExportKind::Func, host_function(name))));
        let memories = code::memories(&detour.exits);
        imports.extend(memories.into_iter().map(|memory| (format!("memory-{memory}"), ExportKind::Memory, memory)));
        let mut lowered = CanonicalFunctionSection::new();
        for (index, exit) in &detour.exits {
            let mut import =
                |role: &str, function| imports.push((format!("{role}-{index}"), ExportKind::Func, function));
            import("real", self.functions.moved(*index));
            if let Some(realloc) = exit.realloc.filter(|_| exit.call == Call::Read) {
                import("realloc", self.functions.moved(realloc));
            }
            match exit.call {
                Call::Block => import("fast", host_function("block")),
                Call::Write | Call::Read => {
                    let memory = CanonicalOption::Memory(exit.memory.context("a stream's function has no memory")?);
                    lowered.lower(host_function(if exit.call == Call::Write { "write" } else { "read" }), [memory]);
                    import("fast", self.functions.insert(detour.functions));
                }
                _ => {}
            }
        }
        module(component.section(&lowered), &code::stand_ins(&detour.exits)?);
        let arguments = [("guest", self.instances.insert(instance)), ("state", STATE)];
        let arguments = arguments.map(|(name, instance)| (name, ModuleArg::Instance(instance)));
        let module = self.modules.insert(detour.modules);
        component.section(InstanceSection::new().export_items(imports).instantiate(module, arguments));
        let (instance, mut aliases) = (self.instances.insert(instance), ComponentAliasSection::new());
        let alias = |exit: &u32| {
            aliases.alias(Alias::CoreInstanceExport { instance, kind: ExportKind::Func, name: &exit.to_string() });
            (*exit, self.functions.insert(detour.functions))
        };
        let stand_ins = detour.exits.keys().map(alias).collect();
        component.section(&aliases);
        Ok(stand_ins)
    }

    /// For an index of the component that is `count` levels out.
    fn if_top(&self, count: u32, old: u32, new: u32) -> u32 {
        if count == self.depth { new } else { old }
    }
}

impl Reencode for Rewriter {
    type Error = Infallible;

    fn function_index(&mut self, old: u32) -> Result<u32, Error> {
        Ok(self.if_top(0, old, self.functions.moved(old)))
    }
}

impl ReencodeComponent for Rewriter {
    fn push_depth(&mut self) {
        self.depth += 1;
    }

    fn pop_depth(&mut self) {
        self.depth -= 1;
    }

    fn component_type_index(&mut self, old: u32) -> u32 {
        self.outer_component_type_index(0, old)
    }

    fn outer_component_type_index(&mut self, count: u32, old: u32) -> u32 {
        self.if_top(count, old, old + 1)
    }

    fn component_instance_index(&mut self, old: u32) -> u32 {
        self.if_top(0, old, old + 1)
    }

    fn component_func_index(&mut self, old: u32) -> u32 {
        self.if_top(0, old, old + FUNCTIONS.len() as u32)
    }

    fn module_index(&mut self, old: u32) -> u32 {
        self.outer_module_index(0, old)
    }

    fn outer_module_index(&mut self, count: u32, old: u32) -> u32 {
        self.if_top(count, old, self.modules.moved(old))
    }

    fn instance_index(&mut self, old: u32) -> u32 {
        self.if_top(0, old, self.instances.moved(old))
    }

    fn parse_component_submodule(&mut self, component: &mut Component, _: Parser, data: &[u8]) -> Result<(), Error> {
        module(component, data);
        Ok(())
    }
}
