//! Runs a system from a seed.

pub(crate) mod executor;
