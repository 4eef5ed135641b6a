//! What a denied call gets.

use wasmtime::{Result, bail};

use super::{null, wave};
use crate::link::message::Message;
use crate::link::route::Route;
use crate::plan::Edge;
use crate::types::{Function, ServiceName, Type};

/// The names by which WIT in the wild refuses access, the most fitting first.
const REFUSALS: [&str; 9] = [
    "access-denied",
    "access",
    "permission-denied",
    "http-request-denied",
    "not-permitted",
    "denied",
    "forbidden",
    "unauthorized",
    "not-allowed",
];

/// Calls that grant nothing, which runtimes make on the way to one that can be refused.
/// Denying them would trap a program that is ready for an error, or that only starts up.
const GRANT_NOTHING: [(&str, &str, &str); 4] = [
    ("wasi:filesystem/preopens", "get-directories", r#"[("descriptor", "/")]"#),
    ("wasi:filesystem/types", "descriptor.get-type", "ok(directory)"),
    ("wasi:filesystem/types", "filesystem-error-code", "none"),
    ("wasi:sockets/instance-network", "instance-network", r#""network""#),
];

/// Requests and headers are only values, and sending one is what is denied.
pub(crate) const HTTP_TYPES: &str = "wasi:http/types";

fn harmless_answer(service: &ServiceName, function: &str) -> Option<&'static str> {
    GRANT_NOTHING
        .iter()
        .find(|(interface, name, _)| *interface == service.unversioned() && *name == function)
        .map(|(.., answer)| *answer)
}

/// Whether `only` denies it.
pub(crate) fn is_outside_view(edge: &Edge, service: &ServiceName, function: &Function) -> bool {
    if edge.only.is_empty() {
        return false;
    }
    let name = function.short_name();
    !edge.permits(&name) && harmless_answer(service, &name).is_none() && service.unversioned() != HTTP_TYPES
}

pub(crate) fn answer(route: &Route) -> Result<Message> {
    if let Some(Ok(value)) = harmless_answer(&route.service, &route.short_name)
        .zip(route.function.result.as_ref())
        .map(|(text, ty)| wave::parse(text, ty))
    {
        return value.answer(route, None);
    }
    let cases: Vec<(&String, Option<&Type>)> = match &route.function.result {
        Some(Type::Result(_, Some(error))) => match &**error {
            Type::Enum(names) => names.iter().map(|name| (name, None)).collect(),
            Type::Variant(cases) => cases.iter().map(|(name, payload)| (name, payload.as_ref())).collect(),
            _ => Vec::new(),
        },
        _ => Vec::new(),
    };
    let report = format!("the call to `{}` is denied", route.name());
    let Some(case) =
        REFUSALS.iter().find_map(|refusal| cases.iter().position(|(name, _)| name.eq_ignore_ascii_case(refusal)))
    else {
        bail!("{report}")
    };
    let mut message = Message::default();
    message.push_word(1);
    message.push_word(case as u32);
    match cases[case].1 {
        Some(Type::String) => message.push_string(&report),
        Some(payload) => null::push_zero(payload, route, &mut message)?,
        None => {}
    }
    Ok(message)
}
