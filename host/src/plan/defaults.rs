//! What the host does for a component by itself: the imports that it serves, and the export that it starts.

use super::Role;
use crate::services::Catalog;
use crate::services::catalog::HostService;
use crate::types::compare::{Names, compare};
use crate::types::{Component, Interface, ServiceName};

/// The host has their WIT in order to call them, and implements none of them.
const FOR_GUESTS_TO_EXPORT: [&str; 5] = [
    "wasi:cli/run",
    "wasi:http/handler",
    "wasi:http/incoming-handler",
    "envhost:scheduler/callbacks",
    "envhost:scheduler/reactor",
];

pub(super) fn is_for_guests_to_export(service: &ServiceName) -> bool {
    FOR_GUESTS_TO_EXPORT.contains(&service.unversioned())
}

/// The host's interface for `service`, if it implements one.
pub(super) fn served<'a>(host: &'a HostService, service: &ServiceName) -> Option<&'a Interface> {
    host.interface(service).filter(|_| !is_for_guests_to_export(service))
}

/// What an import gets when nothing binds it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fallback {
    /// It is only types, and needs nothing.
    Types,
    Host {
        provider: &'static str,
        shared: bool,
    },
    /// The host has an interface of that name, with other types or at other versions.
    Unfit,
    Nothing,
}

impl Fallback {
    pub fn of(catalog: &Catalog, import: &Interface) -> Fallback {
        if !import.needs_provider() {
            return Fallback::Types;
        }
        let Some((host, provider)) =
            catalog.find(import.name.package()).and_then(|host| Some((host, host.about.default?)))
        else {
            return Fallback::Nothing;
        };
        let has_name = || host.interfaces().any(|known| known.name.unversioned() == import.name.unversioned());
        match served(host, &import.name) {
            Some(export) if compare(import, export, Names::Ignored).differences.is_empty() => {
                Fallback::Host { provider, shared: host.about.shared_by_default }
            }
            _ if has_name() && !is_for_guests_to_export(&import.name) => Fallback::Unfit,
            _ => Fallback::Nothing,
        }
    }
}

impl Role {
    /// A toolchain may add a stub of `wasi:cli/run` to any component, so every other entry point wins over it.
    pub fn of(component: &Component) -> Role {
        let export = |names: &[&str]| names.iter().find_map(|name| component.export_named(name));
        (export(&["envhost:scheduler/reactor@0.1"]).map(Role::Reactor))
            .or_else(|| export(&["wasi:http/handler@0.3", "wasi:http/incoming-handler@0.2"]).map(Role::Handler))
            .or_else(|| Role::command(component))
            .unwrap_or(Role::Provider)
    }

    pub(super) fn command(component: &Component) -> Option<Role> {
        ["wasi:cli/run@0.3", "wasi:cli/run@0.2"].iter().find_map(|name| component.export_named(name)).map(Role::Command)
    }

    pub fn noun(self) -> &'static str {
        match self {
            Role::Command(_) => "command",
            Role::Reactor(_) => "reactor",
            Role::Handler(_) => "handler",
            Role::Provider => "provider",
        }
    }
}
