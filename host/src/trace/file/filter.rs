//! Which events a trace keeps.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::diagnostic::Problem;
use crate::plan::Plan;
use crate::trace::{Event, EventKind};

/// The default keeps everything.
#[derive(Clone, Default)]
pub(crate) struct Filter {
    /// As the user wrote them.
    pub(super) names: Vec<String>,
    members: BTreeSet<Arc<str>>,
    services: Vec<String>,
}

impl Filter {
    /// An instance may be a group of replicas, and a service a package. A name that matches nothing is a mistake.
    pub fn new(plan: &Plan, instances: &[String], services: &[String]) -> Result<Filter, Problem> {
        if let Some(name) = instances.iter().find(|name| plan.named(name).next().is_none()) {
            let problem = Problem::new(format!("`--trace-instance` names `{name}`, which is not an instance"));
            return Err(problem.suggest(name, plan.programs().map(|program| &*program.name)));
        }
        let nodes = || plan.programs().flat_map(|program| program.nodes.iter());
        let imports = || nodes().flat_map(|node| &node.component.imports).map(|import| &import.name);
        if let Some(key) = services.iter().find(|key| !imports().any(|name| selects(key, name.as_str()))) {
            let known: BTreeSet<&str> = imports().flat_map(|name| [name.package(), name.unversioned()]).collect();
            let problem = Problem::new(format!("`--trace-service` names `{key}`, which nothing imports"));
            return Err(problem.suggest(key, known));
        }
        Ok(Filter {
            names: [instances, services].concat(),
            members: instances.iter().flat_map(|name| plan.named(name)).map(|program| program.name.clone()).collect(),
            services: services.to_vec(),
        })
    }

    pub(super) fn keeps(&self, event: &Event) -> bool {
        let (other_end, service) = match &event.kind {
            EventKind::Call(call) => (Some(&call.provider), Some(&*call.service)),
            EventKind::Packet(packet) => (Some(&packet.receiver), Some("wasi:sockets")),
            EventKind::Request(_) => (None, Some("wasi:http")),
            EventKind::Log { .. } => (None, Some("wasi:logging")),
            _ => (None, None),
        };
        let is_of_member = self.members.is_empty()
            || event.instance.is_empty()
            || other_end.into_iter().chain([&event.instance]).any(|name| self.members.contains(name));
        let is_of_service = |service| self.services.iter().any(|key| selects(key, service));
        is_of_member && (self.services.is_empty() || service.is_none_or(is_of_service))
    }
}

/// Whether `key` is the service's package, its interface, or its interface with the start of its version.
fn selects(key: &str, service: &str) -> bool {
    service.strip_prefix(key).is_some_and(|rest| rest.is_empty() || rest.starts_with(['/', '@', '.']))
}
