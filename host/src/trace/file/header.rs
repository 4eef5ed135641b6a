//! The first line of a trace: what ran, and who got what from where.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Filter;
use super::record::nanoseconds;
use crate::link::wiring::provider_name;
use crate::manifest::description::{NULL, ROOT};
use crate::manifest::scenario::{Fault, FaultKind};
use crate::plan::{Plan, Program, Role, Target};
use crate::sim::faults::describe;

pub(super) const FORMAT: &str = "envhost-trace";
/// Rises only with a change that an earlier reader would misread.
pub(super) const VERSION: u64 = 1;

/// It holds no real time and no path of this machine, so one seed gives one file wherever it runs.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Header {
    format: String,
    version: u64,
    manifest: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    test: Option<String>,
    /// `None` for a real run.
    pub seed: Option<u64>,
    members: Vec<Member>,
    environments: Vec<Environment>,
    faults: Vec<PlannedFault>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    filters: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Member {
    name: String,
    role: String,
    component: String,
    environment: String,
    daemon: bool,
    uses: Vec<Use>,
}

/// One import of a member, or of a provider in its store.
#[derive(PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Use {
    service: String,
    provider: String,
    /// `None` for a default.
    bound_in: Option<String>,
    shared: bool,
    /// The provider in the member's store that imports it, if not the member itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    by: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Environment {
    name: String,
    extends: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct PlannedFault {
    description: String,
    at: u64,
    lasts: Option<u64>,
    /// The members that it strikes, or the sides of a partition. Empty for the whole network.
    groups: Vec<Vec<String>>,
}

impl Header {
    /// `faults` are those of the run's `Conditions`, and `seed` is `None` for a real run.
    pub fn new(plan: &Plan, faults: &[Fault], seed: Option<u64>, test: Option<&str>) -> Header {
        let chosen = plan.description.scenario.run.as_ref();
        let runs = |program: &&Program| chosen.is_none_or(|names| names.iter().any(|name| program.is_named(name)));
        let members = plan.instances.iter().filter(runs).chain(&plan.shared);
        Header {
            format: FORMAT.to_owned(),
            version: VERSION,
            manifest: file_name(&plan.description.source.name),
            test: test.map(str::to_owned),
            seed,
            members: members.map(|program| Member::new(plan, program)).collect(),
            environments: environments(plan),
            faults: faults.iter().map(|fault| PlannedFault::new(plan, fault)).collect(),
            filters: Vec::new(),
        }
    }

    pub(super) fn filtered_by(self, filter: &Filter) -> Header {
        Header { filters: filter.names.clone(), ..self }
    }
}

fn file_name(path: &str) -> String {
    Path::new(path).file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn environments(plan: &Plan) -> Vec<Environment> {
    let declared = &plan.description.environments;
    let root = (!declared.contains_key(ROOT)).then(|| Environment { name: ROOT.to_owned(), extends: None });
    let declared = declared.iter().filter(|(name, _)| *name != NULL).map(|(name, environment)| {
        let parent = environment.extends.as_ref().map_or(ROOT, |parent| parent.as_str());
        Environment { name: name.clone(), extends: (parent != name).then(|| parent.to_owned()) }
    });
    root.into_iter().chain(declared).collect()
}

impl Member {
    fn new(plan: &Plan, program: &Program) -> Member {
        let mut uses = Vec::new();
        for (index, node) in program.nodes.iter().enumerate().rev() {
            for (import, edge) in node.component.imports.iter().zip(&node.edges) {
                if edge.target == Target::Types || ["wasi:io", "wasi:cli"].contains(&import.name.package()) {
                    continue;
                }
                // A host service is bound as a whole package, and listing each of its interfaces would say no more.
                let (service, shared) = match edge.target {
                    Target::Host { provider } => (import.name.package(), plan.providers[provider].shared_in.is_some()),
                    target => (import.name.unversioned(), matches!(target, Target::Shared { .. })),
                };
                let used = Use {
                    service: service.to_owned(),
                    provider: provider_name(plan, program, edge.target).to_string(),
                    bound_in: edge.bound_in.as_deref().map(str::to_owned),
                    shared,
                    by: (index + 1 < program.nodes.len()).then(|| node.location.to_string()),
                };
                if !uses.contains(&used) {
                    uses.push(used);
                }
            }
        }
        let role = match program.role {
            Role::Command(_) => "command",
            Role::Reactor(_) => "reactor",
            Role::Handler(_) => "handler",
            Role::Provider => "shared",
        };
        Member {
            name: program.name.to_string(),
            role: role.to_owned(),
            component: file_name(&program.main().location),
            environment: program.environment.clone(),
            daemon: program.daemon,
            uses,
        }
    }
}

impl PlannedFault {
    fn new(plan: &Plan, fault: &Fault) -> PlannedFault {
        let members = |name: &str| plan.named(name).map(|program| program.name.to_string()).collect::<Vec<_>>();
        let groups = match &fault.kind {
            FaultKind::Partition { groups, .. } => {
                groups.iter().map(|group| group.iter().flat_map(|name| members(name)).collect()).collect()
            }
            FaultKind::Crash(name) | FaultKind::Pause(name) | FaultKind::DiskFull(name) => vec![members(name)],
            FaultKind::Skew { instance, .. } => vec![members(instance)],
            FaultKind::Latency(..) | FaultKind::Loss(_) => Vec::new(),
        };
        let (at, lasts) = (nanoseconds(fault.at), fault.lasts.map(nanoseconds));
        PlannedFault { description: describe(&fault.kind), at, lasts, groups }
    }
}
