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
mod packages;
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
    catalog.add_builtin(io::Io);
    catalog.add_builtin(clocks::Clocks);
    catalog.add_builtin(random::Randomness);
    catalog.add_builtin(filesystem::Filesystem);
    catalog.add_builtin(sockets::Sockets);
    catalog.add_builtin(cli::Cli);
    catalog.add_builtin(http::Http);
    catalog.add_builtin(keyvalue::KeyValue);
    catalog.add_builtin(config::Config);
    catalog.add_builtin(logging::Logging);
    catalog.add_builtin(scheduler::Scheduler);
    catalog.add_builtin(registry::Registry);
    catalog.add_builtin(ids::Ids);
    catalog.add_builtin(assert::Assert);
    catalog
}
