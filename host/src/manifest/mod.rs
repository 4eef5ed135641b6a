//! Text to a description with source spans.

pub(crate) mod description;
pub(crate) mod options;
pub(crate) mod scenario;
