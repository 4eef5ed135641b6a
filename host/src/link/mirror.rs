//! A generated component that exports host functions, so that the host can call them too.
//!
//! A service's functions are typed closures inside wasmtime's linker, which only
//! wasm can call. When a mock lets a call through, or a spy watches one, it goes by this.

use std::fmt::Write;

use anyhow::{Context, Result};
use wasm_encoder::{CanonicalOption, ComponentExportKind, ExportKind, ModuleArg};

use super::compose::import_name;
use super::encode::Outer;
use super::layout::Layout;
use crate::types::{Function, Interface, Type};

/// One call's memory is all freed when it returns.
const ALLOCATOR: &str = r#"(module
  (memory (export "memory") 1)
  (global $top (mut i32) (i32.const 16))
  (func (export "reset") (global.set $top (i32.const 16)))
  (func (export "realloc") (param $old i32) (param $old-size i32) (param i32) (param $size i32) (result i32)
    (local $new i32) (local $missing i32)
    (local.set $new (i32.and (i32.add (global.get $top) (i32.const 7)) (i32.const -8)))
    (global.set $top (i32.add (local.get $new) (local.get $size)))
    (local.set $missing (i32.sub (i32.add (i32.shr_u (global.get $top) (i32.const 16)) (i32.const 1)) (memory.size)))
    (if (i32.gt_s (local.get $missing) (i32.const 0)) (then (drop (memory.grow (local.get $missing)))))
    (memory.copy (local.get $new) (local.get $old)
      (select (local.get $old-size) (local.get $size) (i32.lt_u (local.get $old-size) (local.get $size))))
    (local.get $new)))"#;

/// Whether a mirror can pass this function on. It must drop each borrow, and finds them only among flat parameters.
pub(crate) fn can_reflect(function: &Function) -> bool {
    let is_borrow = |ty: &Type| matches!(ty, Type::Borrow(_));
    let is_found = |ty: &Type| !ty.contains(is_borrow) || is_borrow(ty) && function.flat_params() <= 16;
    !function.is_async && !function.has_streams() && function.params.iter().all(|(_, ty)| is_found(ty))
}

pub(super) fn export_name(route: usize) -> String {
    format!("route{route}")
}

pub(super) struct Mirror {
    pub bytes: Vec<u8>,
    /// What it imports: a node, the position of its import, and that import cut down to what is reflected.
    pub imports: Vec<(usize, usize, Interface)>,
}

pub(super) fn generate(layout: &Layout) -> Result<Mirror> {
    let mut outer = Outer::default();
    let allocator = outer.builder.core_module_raw(None, &wat::parse_str(ALLOCATOR)?);
    let allocator = outer.builder.core_instantiate(None, allocator, []);
    let [memory, realloc, reset] =
        [("memory", ExportKind::Memory), ("realloc", ExportKind::Func), ("reset", ExportKind::Func)]
            .map(|(name, kind)| outer.builder.core_alias_export(None, allocator, name, kind));
    let options = [CanonicalOption::Memory(memory), CanonicalOption::Realloc(realloc)];

    let mut text = Text::default();
    let mut core_imports = vec![("realloc".to_owned(), realloc), ("reset".to_owned(), reset)];
    let mut lifts = Vec::new();
    let imports = needed_imports(layout);
    for (node, position, interface) in &imports {
        let origins = &layout.nodes[*node].origins;
        let instance = outer.import_instance(&import_name(*node, *position), interface, origins)?;
        for (route, function) in layout.reflected(*node, *position) {
            let imported = outer.builder.alias_export(instance, &function.name, ComponentExportKind::Func);
            core_imports.push((format!("call{route}"), outer.builder.lower_func(None, imported, options)));
            for (param, (_, ty)) in function.params.iter().enumerate() {
                if let Type::Borrow(resource) = ty {
                    let resource = outer.types(origins).resource(resource)?;
                    core_imports.push((format!("drop{route}-{param}"), outer.builder.resource_drop(resource)));
                }
            }
            text.add(route, function)?;
            lifts.push((route, outer.types(origins).function(function)?));
        }
    }

    let module =
        outer.builder.core_module_raw(None, &wat::parse_str(text.finish()).context("the mirror's code is wrong")?);
    let host = outer.builder.core_instantiate_exports(
        None,
        core_imports.iter().map(|(name, index)| (name.as_str(), ExportKind::Func, *index)),
    );
    let instance = outer.builder.core_instantiate(None, module, [("host", ModuleArg::Instance(host))]);
    for (route, ty) in lifts {
        let [call, after] = ["call", "after"]
            .map(|name| outer.builder.core_alias_export(None, instance, &format!("{name}{route}"), ExportKind::Func));
        let lifted = outer.builder.lift_func(
            None,
            call,
            ty,
            options.into_iter().chain([CanonicalOption::PostReturn(after)]).collect::<Vec<_>>(),
        );
        outer.builder.export(export_name(route), ComponentExportKind::Func, lifted, None);
    }
    Ok(Mirror { bytes: outer.builder.finish(), imports })
}

/// The imports that have reflected functions, and those that bring their resources.
fn needed_imports(layout: &Layout) -> Vec<(usize, usize, Interface)> {
    let mut needed = Vec::new();
    for (index, node) in layout.nodes.iter().enumerate().rev() {
        let mut used = Vec::new();
        for (position, import) in node.component.imports.iter().enumerate().rev() {
            let mut interface = import.clone();
            interface
                .functions
                .retain(|name, _| layout.reflected(index, position).any(|(_, function)| function.name == *name));
            if !interface.functions.is_empty() || used.contains(&import.name) {
                used.extend(interface.resources().into_iter().map(|resource| resource.interface.clone()));
                needed.push((index, position, interface));
            }
        }
    }
    needed.reverse();
    needed
}

/// The core module, in which each export calls an import.
#[derive(Default)]
struct Text {
    imports: String,
    functions: String,
}

impl Text {
    fn add(&mut self, route: usize, function: &Function) -> std::fmt::Result {
        let flat_params: Vec<&str> = function.params.iter().flat_map(|(_, ty)| flatten(ty)).collect();
        let params = if flat_params.len() > 16 { vec!["i32"] } else { flat_params };
        let results = function.result.as_ref().map(flatten).unwrap_or_default();
        let mut body: String = (0..params.len()).map(|param| format!("local.get {param} ")).collect();
        let params = params.join(" ");
        let result = if results.len() > 1 {
            writeln!(self.imports, r#"(import "host" "call{route}" (func $call{route} (param {params} i32)))"#)?;
            // Padding at most doubles the eight bytes of a core value.
            write!(
                body,
                "(local.tee $area (call $realloc (i32.const 0) (i32.const 0) (i32.const 8) (i32.const {}))) call $call{route} local.get $area ",
                16 * results.len()
            )?;
            "i32".to_owned()
        } else {
            writeln!(
                self.imports,
                r#"(import "host" "call{route}" (func $call{route} (param {params}) (result {})))"#,
                results.concat()
            )?;
            write!(body, "call $call{route} ")?;
            results.concat()
        };
        let mut local = 0;
        for (param, (_, ty)) in function.params.iter().enumerate() {
            if let Type::Borrow(_) = ty {
                writeln!(
                    self.imports,
                    r#"(import "host" "drop{route}-{param}" (func $drop{route}-{param} (param i32)))"#
                )?;
                write!(body, "(call $drop{route}-{param} (local.get {local})) ")?;
            }
            local += ty.flat_count();
        }
        writeln!(
            self.functions,
            r#"(func (export "call{route}") (param {params}) (result {result}) (local $area i32) {body})"#
        )?;
        writeln!(self.functions, r#"(func (export "after{route}") (param {result}) call $reset)"#)
    }

    fn finish(self) -> String {
        let Text { imports, functions } = self;
        format!(
            r#"(module $envhost
              (import "host" "realloc" (func $realloc (param i32 i32 i32 i32) (result i32)))
              (import "host" "reset" (func $reset))
              {imports} {functions})"#
        )
    }
}

fn flatten(ty: &Type) -> Vec<&'static str> {
    match ty {
        Type::S64 | Type::U64 => vec!["i64"],
        Type::F32 => vec!["f32"],
        Type::F64 => vec!["f64"],
        Type::String | Type::List(_) => vec!["i32", "i32"],
        Type::Tuple(_) | Type::Record(_) => ty.children().into_iter().flat_map(flatten).collect(),
        Type::Variant(_) | Type::Option(_) | Type::Result(..) => {
            let mut joined = vec!["i32"];
            for (slot, core) in ty.children().into_iter().flat_map(|case| (1..).zip(flatten(case))) {
                match joined.get_mut(slot) {
                    None => joined.push(core),
                    Some(shared) if *shared == core => {}
                    Some(shared) if shared.ends_with("32") && core.ends_with("32") => *shared = "i32",
                    Some(shared) => *shared = "i64",
                }
            }
            joined
        }
        _ => vec!["i32"],
    }
}
