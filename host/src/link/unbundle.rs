//! Takes the large core modules out of a component.
//!
//! Each is then compiled once, however many compositions hold it, and what is
//! left to compile for a composition is only its adapters.

use anyhow::Result;
use wasm_encoder::reencode::{Reencode, RoundtripReencoder};
use wasm_encoder::{Alias, ComponentAliasSection, ComponentOuterAliasKind, EntityType, ModuleType, RawSection};
use wasmparser::{Chunk, CompositeInnerType, ExternalKind, Parser, Payload, TypeRef, ValType};

const SMALLEST_TAKEN: usize = 4096;

/// Rewrites `component` to be nested `depth` deep. `take` imports a module into the outermost
/// component, and returns its index there.
pub(super) fn unbundle<'a>(
    component: &'a [u8],
    depth: u32,
    take: &mut dyn FnMut(&'a [u8], &ModuleType) -> u32,
) -> Result<Vec<u8>> {
    let mut shell = wasm_encoder::Component::new();
    let mut parser = Parser::new(0);
    let mut rest = component;
    loop {
        let Chunk::Parsed { consumed, payload } = parser.parse(rest, true)? else {
            anyhow::bail!("a component is truncated")
        };
        rest = &rest[consumed..];
        if let Payload::End(_) = payload {
            return Ok(shell.finish());
        }
        let Some((id, range)) = payload.as_section() else { continue };
        let data = &component[range.start as usize..range.end as usize];
        match payload {
            Payload::ModuleSection { .. } => {
                rest = &rest[data.len()..];
                match Some(data).filter(|data| data.len() >= SMALLEST_TAKEN).and_then(module_type) {
                    // An alias takes the module's place, so no index moves.
                    Some(ty) => shell.section(ComponentAliasSection::new().alias(Alias::Outer {
                        kind: ComponentOuterAliasKind::CoreModule,
                        count: depth,
                        index: take(data, &ty),
                    })),
                    None => shell.section(&RawSection { id, data }),
                }
            }
            Payload::ComponentSection { .. } => {
                rest = &rest[data.len()..];
                shell.section(&RawSection { id, data: &unbundle(data, depth + 1, take)? })
            }
            _ => shell.section(&RawSection { id, data }),
        };
    }
}

/// `None` for a module with GC types, which a module type cannot describe to wasmtime.
fn module_type(module: &[u8]) -> Option<ModuleType> {
    let is_plain = |ty: &ValType| !matches!(ty, ValType::Ref(reference) if reference.is_concrete_type_ref());
    let mut ty = ModuleType::new();
    let mut items: Vec<(ExternalKind, Vec<TypeRef>)> =
        [ExternalKind::Func, ExternalKind::Table, ExternalKind::Memory, ExternalKind::Global, ExternalKind::Tag]
            .map(|kind| (kind, Vec::new()))
            .into();
    let add = |items: &mut [(ExternalKind, Vec<TypeRef>)], item: TypeRef| {
        let space = match item {
            TypeRef::Func(_) => 0,
            TypeRef::Table(table) if is_plain(&ValType::Ref(table.element_type)) => 1,
            TypeRef::Memory(_) => 2,
            TypeRef::Global(global) if is_plain(&global.content_type) => 3,
            TypeRef::Tag(_) => 4,
            _ => return None,
        };
        items[space].1.push(item);
        Some(())
    };
    let encode = |item: TypeRef| -> Option<EntityType> { RoundtripReencoder.entity_type(item).ok() };
    for payload in Parser::new(0).parse_all(module) {
        match payload.ok()? {
            Payload::TypeSection(section) => {
                for group in section {
                    let group = group.ok().filter(|group| !group.is_explicit_rec_group())?;
                    let only =
                        group.into_types().next().filter(|only| only.is_final && only.supertype_idx.is_none())?;
                    let CompositeInnerType::Func(function) = only.composite_type.inner else { return None };
                    function.params().iter().chain(function.results()).all(is_plain).then_some(())?;
                    ty.ty().func_type(&RoundtripReencoder.func_type(function).ok()?);
                }
            }
            Payload::ImportSection(section) => {
                for import in section.into_imports() {
                    let import = import.ok()?;
                    add(&mut items, import.ty)?;
                    ty.import(import.module, import.name, encode(import.ty)?);
                }
            }
            Payload::FunctionSection(section) => {
                section.into_iter().try_for_each(|item| add(&mut items, TypeRef::Func(item.ok()?)))?
            }
            Payload::TableSection(section) => {
                section.into_iter().try_for_each(|item| add(&mut items, TypeRef::Table(item.ok()?.ty)))?
            }
            Payload::MemorySection(section) => {
                section.into_iter().try_for_each(|item| add(&mut items, TypeRef::Memory(item.ok()?)))?
            }
            Payload::GlobalSection(section) => {
                section.into_iter().try_for_each(|item| add(&mut items, TypeRef::Global(item.ok()?.ty)))?
            }
            Payload::TagSection(section) => {
                section.into_iter().try_for_each(|item| add(&mut items, TypeRef::Tag(item.ok()?)))?
            }
            Payload::ExportSection(section) => {
                for export in section {
                    let export = export.ok()?;
                    let (_, space) = items.iter().find(|(kind, _)| *kind == export.kind)?;
                    ty.export(export.name, encode(*space.get(export.index as usize)?)?);
                }
            }
            Payload::CodeSectionStart { .. } => break,
            _ => {}
        }
    }
    Some(ty)
}
