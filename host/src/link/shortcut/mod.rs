//! Lets a simulated command answer half of its socket calls without leaving the sandbox.
//!
//! A blocking `send` is three calls to `wasi:io` and a blocking `recv` three more. In a simulation nothing changes
//! while a guest runs, so the host can say in advance what some of them will return. Generated code stands before
//! each of the component's exits, keeps that *promise*, and forgets it at the next real call. It also calls the
//! streams that the guest keeps using with no handle, which the engine would have to check and lend.
//!
//! The guest's modules are untouched, and it cannot tell. The host's half is `services/io/shortcut.rs`.

mod code;
mod rewrite;
mod survey;
#[cfg(test)]
mod tests;

use anyhow::Result;
use wasm_encoder::{ComponentBuilder, ComponentTypeRef, ComponentValType, InstanceType, PrimitiveValType};

use crate::types::{Component, Type};

/// What the rewritten component imports, beside its own imports.
pub(super) const IMPORT: &str = "envhost-shortcut";

/// The functions of [`IMPORT`].
const FUNCTIONS: [&str; 6] = ["renew", "adopt", "pace", "block", "write", "read"];

/// Whether a command would gain, and closes streams and pollables only by dropping them.
pub(super) fn suits(command: &Component) -> bool {
    let is_given = |ty: &Type| matches!(ty, Type::Own(resource) if resource.interface.package() == "wasi:io");
    let mut functions = command.imports.iter().flat_map(|import| import.functions.values());
    !command.is_concurrent
        && command.imports.iter().any(|import| **import.name.canonical() == *"wasi:sockets/tcp@0.2")
        && command.imports.iter().all(|import| import.name.as_str() != IMPORT)
        && !functions.any(|function| function.params.iter().any(|(_, ty)| ty.contains(is_given)))
}

/// Rewrites `shell`, which is `component` without its large modules, and returns `outer`'s instance for [`IMPORT`].
/// It does nothing to a component that nests the code of another.
pub(super) fn add(component: &[u8], shell: &mut Vec<u8>, outer: &mut ComponentBuilder) -> Result<Option<u32>> {
    let Some(detours) = survey::detours(component)? else { return Ok(None) };
    *shell = rewrite::with_detours(shell, detours)?;
    let ty = outer.type_instance(None, &import_type());
    Ok(Some(outer.import(IMPORT, ComponentTypeRef::Instance(ty))))
}

fn import_type() -> InstanceType {
    let [short, long] = [PrimitiveValType::U32, PrimitiveValType::U64].map(ComponentValType::Primitive);
    let mut instance = InstanceType::new();
    instance.ty().defined_type().list(PrimitiveValType::U8);
    for name in FUNCTIONS {
        let params = match name {
            "adopt" => vec![("slot", long)],
            "write" => vec![("promise", long), ("bytes", ComponentValType::Type(0))],
            "read" => vec![("promise", long), ("address", short), ("count", short)],
            _ => vec![("promise", long)],
        };
        let index = instance.type_count();
        instance.ty().function().params(params).result(Some(long));
        instance.export(name, ComponentTypeRef::Func(index));
    }
    instance
}
