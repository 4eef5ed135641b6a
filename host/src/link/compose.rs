//! Nests the components of a unit in one outer component, so that they call each other directly.
//!
//! Each node's imports become imports of the outer component under names of their
//! own. Nothing is merged, so one store holds any mix of versions, a decorator
//! beside what it decorates, and a scheduler that can tell its callers apart.

use std::ops::Range;

use anyhow::{Context, Result};
use wasm_encoder::{ComponentExportKind, ComponentTypeRef};

use super::encode::Outer;
use super::layout::{Layout, NodeLayout, Source};
use super::unbundle::unbundle;
use crate::plan::CALLBACKS;
use crate::types::{Definition, Interface, Shape};

pub(super) struct Composition<'a> {
    pub bytes: Vec<u8>,
    /// The modules that it imports, each with its node.
    pub modules: Vec<(usize, &'a [u8])>,
}

pub(super) fn import_name(node: usize, import: usize) -> String {
    format!("node{node}-import{import}")
}

/// The program's own exports keep their names, so typed bindings find them.
pub(super) fn export_name(layout: &Layout, node: usize, export: usize) -> String {
    match node + 1 == layout.nodes.len() {
        true => layout.nodes[node].component.exports[export].name.to_string(),
        false => format!("node{node}-export{export}"),
    }
}

pub(super) fn module_name(index: usize) -> String {
    format!("module{index}")
}

fn kind(interface: &Interface) -> ComponentExportKind {
    match interface.shape {
        Shape::Instance => ComponentExportKind::Instance,
        Shape::Function => ComponentExportKind::Func,
        Shape::Type => ComponentExportKind::Type,
    }
}

pub(super) fn compose(layout: &Layout, unit: Range<usize>) -> Result<Composition<'_>> {
    let mut outer = Outer::default();
    let mut modules = Vec::new();
    let mut exported: Vec<Vec<u32>> = vec![Vec::new(); layout.nodes.len()];
    let last = unit.end - 1;
    let exports_types = layout.nodes[last].component.exports.iter().any(|export| !export.types.is_empty());
    for index in unit {
        let node = &layout.nodes[index];
        let mut arguments = Vec::new();
        for (position, (import, source)) in node.component.imports.iter().zip(&node.sources).enumerate() {
            let item = match source {
                Source::Inner { node, export } => exported[*node][*export],
                Source::Outer { .. } => {
                    outer_import(&mut outer, &import_name(index, position), node, import, &arguments)?
                }
            };
            arguments.push((import.name.as_str(), kind(import), item));
        }
        let shell = unbundle(&node.component.bytes, 1, &mut |module, ty| {
            let (type_index, encoder) = outer.builder.core_type(None);
            encoder.module(ty);
            modules.push((index, module));
            outer.builder.import(module_name(modules.len() - 1), ComponentTypeRef::Module(type_index))
        })?;
        let component = outer.builder.component_raw(None, &shell);
        let instance = outer.builder.instantiate(None, component, arguments);
        for (position, export) in node.component.exports.iter().enumerate() {
            let mut item = outer.builder.alias_export(instance, export.name.as_str(), kind(export));
            // The unit's own exports may use a provider's types, which then need names outside too.
            if index == last || **export.name.canonical() == *CALLBACKS || exports_types && !export.types.is_empty() {
                item = outer.builder.export(export_name(layout, index, position), kind(export), item, None);
            }
            exported[index].push(item);
        }
    }
    Ok(Composition { bytes: outer.builder.finish(), modules })
}

fn outer_import(
    outer: &mut Outer,
    name: &str,
    node: &NodeLayout,
    import: &Interface,
    earlier: &[(&str, ComponentExportKind, u32)],
) -> Result<u32> {
    match (import.shape, import.types.first(), import.functions.first()) {
        (Shape::Function, _, Some((_, function))) => {
            let ty = outer.types(&node.origins).function(function)?;
            Ok(outer.builder.import(name, ComponentTypeRef::Func(ty)))
        }
        (Shape::Type, Some((_, Definition::Value(ty))), _) => outer.types(&node.origins).named(ty),
        (Shape::Type, Some((_, Definition::Resource(resource))), _) => {
            let (.., instance) = earlier
                .iter()
                .find(|(name, ..)| *name == resource.interface.as_str())
                .context("a resource has no interface")?;
            Ok(outer.builder.alias_export(*instance, &resource.name, ComponentExportKind::Type))
        }
        _ => outer.import_instance(name, import, &node.origins),
    }
}
