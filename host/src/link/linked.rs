//! Compiles a layout and defines its imports, once for all the programs that have it.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use wasmtime::component::{ComponentExportIndex, InstancePre, Linker, LinkerInstance, ResourceType};

use super::layout::{Layout, Path, Source};
use super::relay::Hooks;
use super::route::{Proxy, RouteCallee};
use super::{abi, compose, encode, shortcut};
use crate::diagnostic::Problem;
use crate::plan::{Definer, Node};
use crate::runtime::compiler::Compiler;
use crate::runtime::guest::Guest;
use crate::services::{Catalog, Link, io};
use crate::types::{Interface, Shape};

pub(crate) struct Linked {
    pub layout: Arc<Layout>,
    pub composition: InstancePre<Guest>,
}

/// A function that the host can call.
#[derive(Clone, Copy)]
pub(crate) struct Export {
    pub index: ComponentExportIndex,
    pub width: usize,
}

impl Linked {
    pub fn export(&self, node: usize, export: usize, function: &str) -> Result<Export> {
        let component = self.composition.component();
        let interface = &self.layout.nodes[node].component.exports[export];
        let item = component.get_export_index(None, compose::export_name(&self.layout, node, export));
        let index = item.and_then(|item| match interface.shape {
            Shape::Instance => component.get_export_index(Some(&item), function),
            _ => Some(item),
        });
        let (index, ty) = index
            .zip(interface.functions.get(function))
            .with_context(|| format!("`{}` has no function `{function}`", interface.name))?;
        Ok(Export { index, width: abi::result_width(ty) })
    }
}

/// Links for one engine.
pub(crate) struct Linkage {
    pub compiler: Compiler,
    pub takes_shortcuts: bool,
    catalog: Arc<Catalog>,
    known: Mutex<HashMap<Arc<Layout>, Arc<Linked>>>,
}

impl Linkage {
    pub fn new(compiler: Compiler, catalog: Arc<Catalog>, takes_shortcuts: bool) -> Linkage {
        Linkage { compiler, takes_shortcuts, catalog, known: Mutex::default() }
    }

    /// `nodes` only name the components, in progress and in errors.
    pub fn link(&self, layout: Layout, nodes: &[Node]) -> Result<Arc<Linked>, Problem> {
        // The lock is held while compiling, which uses every core anyway.
        let mut known = self.known.lock();
        if let Some(linked) = known.get(&layout) {
            return Ok(linked.clone());
        }
        let layout = Arc::new(layout);
        let mut culprit = nodes.len() - 1;
        let composition =
            self.compose(&layout, nodes, &mut culprit).map_err(|error| failure(&nodes[culprit], &error))?;
        let linked = Arc::new(Linked { layout: layout.clone(), composition });
        known.insert(layout, linked.clone());
        Ok(linked)
    }

    fn compose(&self, layout: &Layout, nodes: &[Node], culprit: &mut usize) -> Result<InstancePre<Guest>> {
        let composition = compose::compose(layout)?;
        let mut linker = Linker::new(&self.compiler.engine);
        linker.allow_shadowing(true);
        if layout.has_shortcut {
            io::shortcut::link(&mut linker.instance(shortcut::IMPORT)?)?;
        }
        for (index, (node, bytes)) in composition.modules.iter().enumerate() {
            let module = self.compiler.module(&nodes[*node].location, bytes).inspect_err(|_| *culprit = *node)?;
            linker.root().module(&compose::module_name(index), &module)?;
        }
        let mut hooks = vec![Hooks::common(layout)];
        for (node, position) in layout.imports() {
            if let Source::Outer { is_host, .. } = layout.nodes[node].sources[position] {
                self.define(&mut linker, layout, (node, position), is_host)?;
            }
            hooks.extend(layout.relayed(node, position).next().map(|_| Hooks::of_import(layout, node, position)));
        }
        for hooks in hooks {
            hooks.define(&mut linker.instance(&hooks.name)?)?;
        }
        let component =
            self.compiler.component(&nodes[nodes.len() - 1].location, &composition.bytes).map_err(|error| {
                let invalid =
                    (0..nodes.len()).find_map(|node| Some((node, nodes[node].component.validate_code().err()?)));
                invalid.map_or(error, |(node, error)| {
                    *culprit = node;
                    error
                })
            })?;
        linker.instantiate_pre(&component).map_err(|error| with_real_names(&error, layout))
    }

    fn define(
        &self,
        linker: &mut Linker<Guest>,
        layout: &Layout,
        (node, position): (usize, usize),
        is_host: bool,
    ) -> Result<()> {
        let import = &layout.nodes[node].component.imports[position];
        let name = compose::import_name(node, position);
        let mut instance = match import.shape {
            Shape::Instance => linker.instance(&name)?,
            Shape::Function => linker.root(),
            Shape::Type => return Ok(()),
        };
        self.define_host_side(&mut instance, layout, (node, position), import, is_host)?;
        for (path, function) in layout.functions(node, position) {
            let Path::Routed(route) = path else { continue };
            let name = if import.shape == Shape::Function { &name } else { &function.name };
            abi::define(&mut instance, name, function, Arc::new(RouteCallee { route }))?;
        }
        Ok(())
    }

    /// Defines the import's resources, and the functions of the host service that has them.
    ///
    /// A double of a host service keeps that service's resource types, which other services may use.
    fn define_host_side(
        &self,
        linker: &mut LinkerInstance<'_, Guest>,
        layout: &Layout,
        (node, position): (usize, usize),
        import: &Interface,
        is_host: bool,
    ) -> Result<()> {
        if let Source::Outer { typed: Some(typed), .. } = &layout.nodes[node].sources[position] {
            return Ok((typed.define)(linker)?);
        }
        let host =
            self.catalog.find(import.name.package()).and_then(|host| Some((host, host.interface(&import.name)?)));
        let host = host.filter(|(_, ours)| {
            is_host || import.own_resources().any(|resource| ours.resource(&resource.name).is_some())
        });
        if let Some((host, _)) = host {
            host.service.link(Link { interface: import.name.canonical(), linker, caller: node })?;
        }
        for resource in import.own_resources() {
            let is_hosts = host.is_some_and(|(_, interface)| interface.resource(&resource.name).is_some());
            if !is_hosts || encode::origin_in(&layout.nodes[node].origins, resource)?.definer != Definer::Host {
                linker.resource_async(&resource.name, ResourceType::host::<Proxy>(), |store, rep| {
                    Box::new(Proxy::drop(store, rep))
                })?;
            }
        }
        Ok(())
    }
}

fn failure(node: &Node, error: &anyhow::Error) -> Problem {
    Problem::new(format!("cannot compile `{}`", node.location)).at(node.span, "named here").note(format!("{error:#}"))
}

/// The planner has no WIT for a provider that is typed in Rust, so wasmtime is the first to see that it does not fit.
fn with_real_names(error: &wasmtime::Error, layout: &Layout) -> anyhow::Error {
    let mut text = format!("{error:#}");
    for (index, node) in layout.nodes.iter().enumerate() {
        for (position, import) in node.component.imports.iter().enumerate() {
            text = text.replace(&format!("`{}`", compose::import_name(index, position)), &format!("`{}`", import.name));
        }
    }
    anyhow::anyhow!("a provider that is written in Rust does not fit its import: {text}")
}
