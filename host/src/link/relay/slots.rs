//! The handles, streams and futures in a value, which the host sees as a `u32` each.

use std::sync::Arc;

use indexmap::IndexSet;
use wasmtime::Result;

use super::memory::Form;
use crate::link::layout::Layout;
use crate::link::message::Reader;
use crate::types::{Function, Type};

/// Stands in a message for a stream, a future or a handle whose object the host cannot reach.
pub(crate) struct Opaque;

/// A function's parameters and its result, as a tuple each.
pub(super) fn tuples(function: &Function) -> [Type; 2] {
    let params = function.params.iter().map(|(_, ty)| ty.clone()).collect();
    [Type::Tuple(params), Type::Tuple(function.result.iter().cloned().collect())]
}

pub(super) fn has_slots(ty: &Type) -> bool {
    ty.contains(|ty| matches!(Form::of(ty), Form::Slot))
}

/// The type of each slot in the relayed functions of an import.
pub(super) fn of_import(layout: &Layout, node: usize, position: usize) -> IndexSet<&Type> {
    fn collect<'a>(ty: &'a Type, slots: &mut IndexSet<&'a Type>) {
        match Form::of(ty) {
            Form::Slot => drop(slots.insert(ty)),
            _ => ty.children().into_iter().for_each(|child| collect(child, slots)),
        }
    }
    let mut slots = IndexSet::new();
    layout.relayed(node, position).flat_map(|(_, function)| function.types()).for_each(|ty| collect(ty, &mut slots));
    slots
}

/// The type of the same layout that has a `u32` for each slot.
pub(super) fn erased(ty: &Type) -> Type {
    let boxed = |ty: &Arc<Type>| Arc::new(erased(ty));
    match ty {
        Type::Own(_) | Type::Borrow(_) | Type::Future(_) | Type::Stream(_) => Type::U32,
        Type::List(element) => Type::List(boxed(element)),
        Type::Option(inner) => Type::Option(boxed(inner)),
        Type::Result(ok, err) => Type::Result(ok.as_ref().map(boxed), err.as_ref().map(boxed)),
        Type::Tuple(_) | Type::Record(_) => Type::Tuple(ty.children().into_iter().map(erased).collect()),
        Type::Variant(cases) => {
            Type::Variant(cases.iter().map(|(name, payload)| (name.clone(), payload.as_ref().map(erased))).collect())
        }
        other => other.clone(),
    }
}

/// Copies the bytes of a message of type `ty`, where each slot is `from` bytes, with `to` zeroes for each instead.
pub(super) fn resize(ty: &Type, bytes: &mut Reader<'_>, [from, to]: [usize; 2], copy: &mut Vec<u8>) -> Result<()> {
    let mut word = || bytes.word().inspect(|word| copy.extend(word.to_le_bytes())).map(|word| word as usize);
    let parts = match Form::of(ty) {
        Form::Scalar(_) if matches!(ty, Type::Flags(_)) => return word().map(drop),
        Form::Scalar(size) => return bytes.take(size as usize).map(|taken| copy.extend(taken)),
        Form::Slot => return bytes.take(from).map(|_| copy.resize(copy.len() + to, 0)),
        Form::List(Type::U8) => {
            let length = word()?;
            return bytes.take(length).map(|taken| copy.extend(taken));
        }
        Form::List(element) => return (0..word()?).try_for_each(|_| resize(element, bytes, [from, to], copy)),
        Form::Fields(fields) => fields,
        Form::Cases(cases) => cases.get(word()?).copied().flatten().into_iter().collect(),
    };
    parts.into_iter().try_for_each(|part| resize(part, bytes, [from, to], copy))
}
