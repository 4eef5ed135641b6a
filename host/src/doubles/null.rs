//! Zero values, and handles to nothing.

use std::sync::Arc;

use wasmtime::Result;

use crate::link::encode::origin_in;
use crate::link::message::{Contents, Held, Message};
use crate::link::route::Route;
use crate::plan::Origin;
use crate::runtime::table::Object;
use crate::services::io::{Failure, Input, Output, Pollable, Void};
use crate::types::{ResourceName, Type};

/// A resource that a double made. Its methods are null, unless they are mocked.
pub(crate) struct Inert {
    pub origin: Origin,
}

pub(crate) fn answer(route: &Route) -> Result<Message> {
    let mut message = Message::default();
    route.function.result.iter().try_for_each(|ty| push_zero(ty, route, &mut message))?;
    Ok(message)
}

pub(super) fn push_zero(ty: &Type, route: &Route, message: &mut Message) -> Result<()> {
    let (size, payload) = match ty {
        Type::Bool | Type::S8 | Type::U8 => (1, None),
        Type::S16 | Type::U16 => (2, None),
        Type::S64 | Type::U64 | Type::F64 => (8, None),
        Type::Variant(cases) => (4, cases[0].1.as_ref()),
        Type::Result(ok, _) => (4, ok.as_deref()),
        Type::Tuple(_) | Type::Record(_) => {
            return ty.children().into_iter().try_for_each(|field| push_zero(field, route, message));
        }
        Type::Own(resource) | Type::Borrow(resource) => {
            message.handles.push(Held { object: inert(resource, route)?, owned: true });
            (0, None)
        }
        Type::Stream(_) => {
            message.handles.push(Contents(Vec::new()).into());
            (0, None)
        }
        Type::Future(payload) => {
            let mut value = Message::default();
            payload.iter().try_for_each(|ty| push_zero(ty, route, &mut value))?;
            message.handles.push(Contents(vec![value]).into());
            (0, None)
        }
        _ => (4, None),
    };
    message.bytes.extend(&[0; 8][..size]);
    payload.map_or(Ok(()), |payload| push_zero(payload, route, message))
}

pub(crate) fn inert(resource: &ResourceName, route: &Route) -> Result<Object> {
    let origin = origin_in(&route.origins, resource).map_err(wasmtime::Error::from_anyhow)?;
    Ok(match (origin.interface.starts_with("wasi:io/"), &*origin.name) {
        (true, "pollable") => Arc::new(Pollable(Arc::new(Void))),
        (true, "input-stream") => Arc::new(Input(Arc::new(Void))),
        (true, "output-stream") => Arc::new(Output(Arc::new(Void))),
        (true, "error") => Arc::new(Failure(anyhow::anyhow!("an error from a double"))),
        _ => Arc::new(Inert { origin: origin.clone() }),
    })
}
