//! The host services. Each has a backend that knows no WASI version, and thin bindings.

pub(crate) mod assert;
pub(crate) mod catalog;
pub(crate) mod cli;
pub(crate) mod clocks;
pub(crate) mod config;
pub(crate) mod filesystem;
pub(crate) mod http;
pub(crate) mod ids;
pub(crate) mod io;
pub(crate) mod keyvalue;
pub(crate) mod logging;
pub(crate) mod random;
pub(crate) mod registry;
pub(crate) mod scheduler;
mod service;
pub(crate) mod sockets;

pub(crate) use catalog::Catalog;
pub use service::{About, Context, Link, Service};

/// The services that come with envhost, each after those whose WIT it uses.
pub(crate) fn builtin() -> Catalog {
    let mut catalog = Catalog::default();
    catalog.add(io::Io);
    clocks::register(&mut catalog);
    random::register(&mut catalog);
    filesystem::register(&mut catalog);
    sockets::register(&mut catalog);
    cli::register(&mut catalog);
    http::register(&mut catalog);
    keyvalue::register(&mut catalog);
    config::register(&mut catalog);
    logging::register(&mut catalog);
    scheduler::register(&mut catalog);
    registry::register(&mut catalog);
    ids::register(&mut catalog);
    assert::register(&mut catalog);
    catalog
}
