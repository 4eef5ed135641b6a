//! Turns bindings to host services into providers.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use super::HostProvider;
use super::environments::Scope;
use crate::diagnostic::{Problem, Span};
use crate::manifest::description::Binding;
use crate::manifest::options::{Options, Table};
use crate::services::catalog::{Factory, HostService};

/// Reads a binding's options, with those of its overrides laid over them.
pub(super) fn configure(
    service: &HostService,
    name: &str,
    layers: &[&Binding],
    folder: &Path,
    problems: &mut Vec<Problem>,
) -> Factory {
    let table = Table(layers.iter().flat_map(|binding| binding.options.0.clone()).collect());
    let span = layers
        .first()
        .map_or(Span::NONE, |binding| binding.provider.as_ref().map_or(binding.key.span, |provider| provider.span));
    Options::read(&table, span, folder, problems, |options| service.service.clone().configure(name, options))
}

#[derive(PartialEq, Eq, Hash)]
struct Identity {
    package: &'static str,
    name: String,
    /// Those that have options. Two bindings that say the same and no more are one provider.
    layers: Vec<*const Binding>,
    shared_in: Option<Scope>,
}

#[derive(Default)]
pub(super) struct HostProviders {
    pub list: Vec<HostProvider>,
    known: HashMap<Identity, usize>,
}

impl HostProviders {
    /// The provider's index, and the first time, what is wrong with its options.
    pub fn get(
        &mut self,
        service: &Arc<HostService>,
        name: &str,
        layers: &[&Binding],
        shared_in: Option<(Scope, &Arc<str>)>,
        folder: &Path,
    ) -> (usize, Option<Vec<Problem>>) {
        let with_options = layers.iter().filter(|binding| !binding.options.0.is_empty());
        let identity = Identity {
            package: service.about.package,
            name: name.to_owned(),
            layers: with_options.map(|binding| std::ptr::from_ref(*binding)).collect(),
            shared_in: shared_in.map(|(scope, _)| scope),
        };
        let mut problems = None;
        let index = *self.known.entry(identity).or_insert_with(|| {
            let factory = configure(service, name, layers, folder, problems.insert(Vec::new()));
            let shared_in = shared_in.map(|(_, name)| name.clone());
            self.list.push(HostProvider { service: service.clone(), name: name.to_owned(), factory, shared_in });
            self.list.len() - 1
        });
        (index, problems)
    }
}
