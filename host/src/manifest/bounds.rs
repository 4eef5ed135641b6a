//! The limits on a manifest. Each is far above real use, and keeps reading quick.

use crate::diagnostic::{Problem, Span};

pub(super) const MANIFEST_BYTES: usize = 16 << 20;
/// Of tables, lists, and defaults inside `${VAR:-…}`.
pub(super) const NESTING: usize = 32;
pub(super) const REPLICAS: i64 = 100_000;
pub(super) const INSTANCES: usize = 100_000;
pub(super) const PROFILES_AND_TESTS: usize = 10_000;
/// The size of one description, once replicas are copied and variables expanded.
pub(super) const EXPANDED_BYTES: usize = 256 << 20;
/// With the latest `start-time`, this keeps simulated time within 64 bits of nanoseconds.
pub(super) const DURATION_YEARS: u64 = 100;

pub(super) fn manifest_too_large(name: &str) -> Problem {
    Problem::new(format!("`{name}` is larger than the limit of {} MiB for a manifest", MANIFEST_BYTES >> 20))
}

pub(super) fn too_deep(span: Span) -> Problem {
    Problem::new(format!("the manifest nests deeper than the limit of {NESTING} levels")).at(span, "too deep")
}

pub(super) fn too_many(things: &str, limit: usize, span: Span) -> Problem {
    Problem::new(format!("the manifest has more than the limit of {limit} {things}")).at(span, "this passes the limit")
}

pub(super) fn expands_too_far(span: Span) -> Problem {
    let limit = EXPANDED_BYTES >> 20;
    Problem::new(format!("with its replicas and variables, the manifest is larger than the limit of {limit} MiB"))
        .at(span, "this passes the limit")
}
