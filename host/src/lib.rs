//! Runs a whole system of WebAssembly components in one process, each with its own environment.

mod bus;
#[doc(hidden)]
pub mod cli;
mod diagnostic;
mod doubles;
mod link;
mod manifest;
mod net;
mod oci;
mod plan;
mod runtime;
mod services;
mod sim;
mod trace;
mod types;

pub use diagnostic::Problems;
pub use manifest::options::Options;
pub use runtime::guest::Guest;
pub use runtime::table::Table;
pub use services::{About, Context, Link, Service};
