//! Puts an interface together from a provider's functions and a relay's.
//!
//! It is a component with no code, because only a component's exports can be named as methods.

use anyhow::Result;
use wasm_encoder::{ComponentExportKind, ComponentTypeRef};

use crate::link::encode::{Naming, Nested, Origins, Scope, origin_in};
use crate::types::Interface;

/// `functions` are those of `outer`, in the interface's order. Returns the instance, and the names of its types.
pub(in crate::link) fn assemble(
    outer: &mut Scope,
    interface: &Interface,
    origins: &Origins,
    functions: &[u32],
) -> Result<(u32, Vec<String>)> {
    let mut facade = Nested::new(outer);
    facade.import_resources(interface.resources(), origins)?;
    let imported = (interface.functions.values().zip(functions))
        .map(|(function, item)| facade.import_function(function, origins, *item))
        .collect::<Result<Vec<u32>>>()?;
    // It names every type that it uses, so that its types can be named outside without those of any other.
    let mut named = Vec::new();
    for resource in interface.resources() {
        let origin = origin_in(origins, resource)?;
        if !named.contains(&origin) {
            let mut types = facade.scope.types(origins, Naming::Export);
            let index = types.resource(resource).map(|index| types.make_up_name(index))?;
            facade.scope.declared.insert(origin.clone(), index);
            named.push(origin);
        }
    }
    let mut types = facade.scope.types(origins, Naming::Export);
    types.declare(interface)?;
    let function_types = interface.functions.values().map(|it| types.function(it)).collect::<Result<Vec<u32>>>()?;
    for ((name, function), ty) in interface.functions.keys().zip(imported).zip(function_types) {
        facade.scope.builder.export(name, ComponentExportKind::Func, function, Some(ComponentTypeRef::Func(ty)));
    }
    let names = std::mem::take(&mut facade.scope.exported_types);
    Ok((facade.instantiate(), names))
}
