//! Nests the components of a program in one outer component, so that they call each other directly.
//!
//! Each node's imports become imports of the outer component under names of their
//! own. Nothing is merged, so one store holds any mix of versions, a decorator
//! beside what it decorates, and a scheduler that can tell its callers apart.

use anyhow::{Context, Result};
use wasm_encoder::{
    ComponentExportKind, ComponentExportSection, ComponentInstanceSection, ComponentSection, ComponentTypeRef,
};

use super::encode::{Naming, Scope};
use super::layout::{Layout, Path, Reach, Source};
use super::relay::{Relays, facade};
use super::shortcut;
use super::unbundle::unbundle;
use crate::plan::{CALLBACKS, Definer, Origin};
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

type Item = (String, ComponentExportKind, u32);

struct Composer<'a> {
    layout: &'a Layout,
    outer: Scope,
    relays: Relays,
    modules: Vec<(usize, &'a [u8])>,
    /// For each node so far, its exports as items of the outer component.
    provided: Vec<Vec<u32>>,
    /// The program's own exports may use a provider's types, which then need names outside too.
    names_types: bool,
    facade_types: Vec<Item>,
    exports: Vec<Item>,
}

pub(super) fn compose(layout: &Layout) -> Result<Composition<'_>> {
    let main = layout.nodes.last().context("a program has no component")?;
    let names_types = main.component.exports.iter().any(|export| !export.types.is_empty());
    let (outer, relays, modules, provided, facade_types, exports) = Default::default();
    let mut composer = Composer { layout, outer, relays, modules, provided, names_types, facade_types, exports };
    (0..layout.nodes.len()).try_for_each(|node| composer.add(node))?;
    Ok(composer.finish())
}

impl<'a> Composer<'a> {
    fn add(&mut self, index: usize) -> Result<()> {
        let (layout, node) = (self.layout, &self.layout.nodes[index]);
        let mut arguments = self.arguments(index)?;
        let Composer { outer, modules, .. } = self;
        let mut shell = unbundle(&node.component.bytes, 1, &mut |module, ty| {
            let (type_index, encoder) = outer.builder.core_type(None);
            encoder.module(ty);
            modules.push((index, module));
            outer.builder.import(module_name(modules.len() - 1), ComponentTypeRef::Module(type_index))
        })?;
        let is_main = index + 1 == layout.nodes.len();
        if is_main && layout.has_shortcut {
            let import = shortcut::add(&node.component.bytes, &mut shell, &mut outer.builder)?;
            arguments.extend(import.map(|import| (shortcut::IMPORT.to_owned(), ComponentExportKind::Instance, import)));
        }
        let component = outer.builder.component_raw(None, &shell);
        let instance = outer.builder.instantiate(None, component, arguments);
        let mut provided = Vec::new();
        for (position, export) in node.component.exports.iter().enumerate() {
            let item = outer.builder.alias_export(instance, export.name.as_str(), kind(export));
            if is_main || **export.name.canonical() == *CALLBACKS || self.names_types && !export.types.is_empty() {
                self.exports.push((export_name(layout, index, position), kind(export), item));
            }
            for resource in export.own_resources().filter(|_| export.shape == Shape::Instance) {
                let ty = outer.builder.alias_export(item, &resource.name, ComponentExportKind::Type);
                outer.declared.insert(Origin::new(Definer::Local(index), resource), ty);
            }
            provided.push(item);
        }
        let served = layout.imports().filter_map(|(caller, position)| match layout.nodes[caller].sources[position] {
            Source::Inner { node, export } if node == index => Some((caller, position, Some(provided[export]))),
            _ => None,
        });
        self.relays.add(outer, layout, &served.collect::<Vec<_>>(), Some(index))?;
        self.provided.push(provided);
        Ok(())
    }

    /// What a node is instantiated with.
    fn arguments(&mut self, index: usize) -> Result<Vec<Item>> {
        let (layout, node) = (self.layout, &self.layout.nodes[index]);
        let (mut items, mut served) = (Vec::new(), Vec::new());
        for (position, source) in node.sources.iter().enumerate() {
            items.push(match source {
                Source::Inner { node, export } => Some(self.provided[*node][*export]),
                Source::Outer { is_host, .. } => {
                    let item = self.import(index, position, *is_host)?;
                    served.push((index, position, item.filter(|_| *is_host)));
                    item
                }
            });
        }
        self.relays.add(&mut self.outer, layout, &served, None)?;
        let mut arguments = Vec::new();
        for (position, (import, item)) in node.component.imports.iter().zip(items).enumerate() {
            let item = match (import.shape, import.types.first()) {
                (Shape::Type, Some((_, definition))) => self.lone_type(index, definition, &arguments)?,
                _ => self.with_relays(index, position, item)?,
            };
            arguments.push((import.name.as_str().to_owned(), kind(import), item));
        }
        Ok(arguments)
    }

    fn is_local(&self, node: usize, definition: &Definition) -> bool {
        definition.resources().into_iter().any(|resource| self.layout.reach(node, resource) == Reach::Local)
    }

    /// Imports from the host as much of a node's import as the host defines.
    fn import(&mut self, node: usize, position: usize, is_host: bool) -> Result<Option<u32>> {
        let (name, origins) = (import_name(node, position), &self.layout.nodes[node].origins);
        let mut import = self.layout.nodes[node].component.imports[position].clone();
        let mut paths = self.layout.nodes[node].paths[position].iter();
        import.functions.retain(|_, _| is_host || !matches!(paths.next(), Some(Path::Relayed(_))));
        import.types.retain(|_, definition| !self.is_local(node, definition));
        Ok(match (import.shape, import.functions.first()) {
            (Shape::Instance, _) => Some(self.outer.import_instance(&name, &import, origins)?),
            (_, Some((_, function))) => {
                let ty = self.outer.types(origins, Naming::Import).function(function)?;
                Some(self.outer.builder.import(name, ComponentTypeRef::Func(ty)))
            }
            (_, None) => None,
        })
    }

    fn lone_type(&mut self, node: usize, definition: &Definition, earlier: &[Item]) -> Result<u32> {
        let naming = if self.is_local(node, definition) { Naming::None } else { Naming::Import };
        match definition {
            Definition::Value(ty) => self.outer.types(&self.layout.nodes[node].origins, naming).named(ty),
            Definition::Resource(resource) => {
                let (.., instance) = earlier
                    .iter()
                    .find(|(name, ..)| name == resource.interface.as_str())
                    .context("a resource has no interface")?;
                Ok(self.outer.builder.alias_export(*instance, &resource.name, ComponentExportKind::Type))
            }
        }
    }

    /// The provider's `item`, with the relayed functions and the wrappers in place of its own.
    fn with_relays(&mut self, node: usize, position: usize, item: Option<u32>) -> Result<u32> {
        let (layout, lacking) = (self.layout, "an import has no provider");
        let (import, origins) = (&layout.nodes[node].component.imports[position], &layout.nodes[node].origins);
        let is_outer = matches!(layout.nodes[node].sources[position], Source::Outer { .. });
        let lacks_type = |definition| (is_outer || !layout.wrapped.is_empty()) && self.is_local(node, definition);
        if layout.relayed(node, position).next().is_none() && !import.types.values().any(lacks_type) {
            return item.context(lacking);
        }
        let function = |(path, function): (Path, &std::sync::Arc<_>)| match path {
            Path::Relayed(route) => self.relays.functions.get(&route).copied(),
            Path::Direct | Path::Routed(_) => Some(self.outer.function_of(item?, import, function)),
        };
        let functions: Vec<u32> =
            layout.functions(node, position).map(function).collect::<Option<_>>().context(lacking)?;
        if import.shape == Shape::Function {
            return Ok(functions[0]);
        }
        let (instance, type_names) = facade::assemble(&mut self.outer, import, origins, &functions)?;
        for name in type_names.iter().filter(|_| self.names_types) {
            let ty = self.outer.builder.alias_export(instance, name, ComponentExportKind::Type);
            self.facade_types.push((format!("type{}", self.facade_types.len()), ComponentExportKind::Type, ty));
        }
        Ok(instance)
    }

    /// The builder cannot make an instance out of items, so the last sections are written by hand.
    fn finish(self) -> Composition<'a> {
        let (mut instances, mut exports) = (ComponentInstanceSection::new(), ComponentExportSection::new());
        // A facade itself cannot be exported, since wasmtime does not export a function that is imported.
        if !self.facade_types.is_empty() {
            instances.export_items(self.facade_types.iter().map(|(name, kind, ty)| (name, *kind, *ty)));
            exports.export("facade-types", ComponentExportKind::Instance, self.outer.builder.instance_count(), None);
        }
        for (name, kind, item) in &self.exports {
            exports.export(name, *kind, *item, None);
        }
        let mut bytes = self.outer.builder.finish();
        instances.append_to_component(&mut bytes);
        exports.append_to_component(&mut bytes);
        Composition { bytes, modules: self.modules }
    }
}
