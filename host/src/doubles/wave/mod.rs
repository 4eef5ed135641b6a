//! Values as text. WAVE has no handles, so one is written as a string: `"bucket#3"`.

mod parse;
mod show;

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

pub(crate) use parse::{Mistake, Value, parse, parse_params};
pub(crate) use show::{show_params, show_result};

use crate::link::relay::Opaque;
use crate::runtime::table::Object;
use crate::runtime::world::Member;
use crate::types::Type;

/// Numbers the handles of one instance from 1, for each resource in the order that they are first seen.
#[derive(Default)]
struct Numbers {
    /// The weak reference keeps a freed address from being used again.
    by_address: HashMap<usize, (Weak<dyn Any + Send + Sync>, u64)>,
    counts: HashMap<Arc<str>, u64>,
}

/// What stands for any stream, or for any future.
pub(crate) fn channel_name(ty: &Type) -> &'static str {
    if matches!(ty, Type::Stream(_)) { "stream" } else { "future" }
}

/// `bucket#3`, or only `bucket` if the host cannot tell this handle from others.
pub(crate) fn name(member: &Member, resource: &Arc<str>, object: &Object) -> String {
    match object.is::<Opaque>() {
        true => resource.to_string(),
        false => format!("{resource}#{}", number(member, resource, object, None)),
    }
}

/// The number of `object`. If it has none, it gets `wanted`, or else the next.
pub(crate) fn number(member: &Member, resource: &Arc<str>, object: &Object, wanted: Option<u64>) -> u64 {
    let numbers = member.states.get_or(Mutex::<Numbers>::default);
    let Numbers { by_address, counts } = &mut *numbers.lock();
    if by_address.len() == by_address.capacity() {
        by_address.retain(|_, (object, _)| object.strong_count() > 0);
        by_address.reserve(by_address.len());
    }
    let entry = by_address.entry(Arc::as_ptr(object).addr()).or_insert_with(|| {
        let count = counts.entry(resource.clone()).or_default();
        let number = wanted.unwrap_or(count.saturating_add(1));
        *count = number.max(*count);
        (Arc::downgrade(object), number)
    });
    entry.1
}
