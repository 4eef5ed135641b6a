//! Gives each shared component a name of its own, and checks the names that a manifest uses.

use std::collections::HashSet;

use indexmap::IndexSet;

use super::Plan;
use crate::diagnostic::{Problem, Spanned, nearest};
use crate::manifest::scenario::{ExpectationKind, FaultKind};

pub(super) fn tell_apart(plan: &mut Plan) {
    // Names are host names, which ignore case. A group of replicas has a name too.
    let of_instances = plan.instances.iter().flat_map(|program| [&*program.name, &program.group]);
    let mut taken: HashSet<String> = of_instances.map(str::to_lowercase).collect();
    let names = plan.shared.iter().map(|program| program.name.to_lowercase());
    let repeated: HashSet<String> = names.filter(|name| !taken.insert(name.clone())).collect();
    for program in &mut plan.shared {
        if repeated.contains(&program.name.to_lowercase()) {
            let base = format!("{}.{}", program.name, program.environment);
            let mut candidates = [base.clone()].into_iter().chain((2..).map(|number| format!("{base}-{number}")));
            program.name = candidates.find(|name| taken.insert(name.to_lowercase())).unwrap_or(base).into();
        }
        program.group = program.name.to_string();
    }
}

pub(super) fn check(plan: &Plan, problems: &mut Vec<Problem>) {
    let description = &plan.description;
    let scenario = &description.scenario;
    let shared = plan.shared.iter().map(|program| &*program.name);
    let hosts: IndexSet<&str> = description.instances.keys().map(String::as_str).chain(shared).collect();
    let groups: IndexSet<&str> = description.instances.values().map(|instance| instance.group.as_str()).collect();
    // In a partial plan, a name may be that of a shared component that was never reached.
    let is_certain = |name: &str| {
        !plan.is_partial || !description.lacks_components && nearest(name, hosts.union(&groups).copied()).is_some()
    };

    let network = &description.network;
    for name in network.hosts.values().chain(network.expose.iter().map(|exposure| &exposure.host)) {
        if groups.contains(name.as_str()) && !hosts.contains(name.as_str()) {
            let problem = Problem::new(format!("`{}` is a group of replicas, and each is a host of its own", **name));
            problems.push(problem.at(name.span, "expected one host").help(format!("name one, such as `{}-1`", **name)));
        } else if !hosts.contains(name.as_str()) && is_certain(name) {
            problems.push(unknown(name, &hosts));
        }
    }

    let mut names: Vec<&Spanned<String>> = scenario.run.iter().flatten().collect();
    names.extend(scenario.mocks.iter().filter_map(|mock| mock.pattern.instance.as_ref()));
    names.extend(scenario.http.iter().filter_map(|reply| reply.request.instance.as_ref()));
    names.extend(scenario.expect.iter().filter_map(|expectation| match &expectation.kind {
        ExpectationKind::Call { pattern, .. } => pattern.instance.as_ref(),
        ExpectationKind::Request { pattern, .. } => pattern.instance.as_ref(),
        ExpectationKind::Instance { instance, .. } => instance.as_ref(),
    }));
    for fault in &scenario.faults {
        match &fault.kind {
            FaultKind::Partition { groups, .. } => names.extend(groups.iter().flatten()),
            FaultKind::Crash(name)
            | FaultKind::Pause(name)
            | FaultKind::DiskFull(name)
            | FaultKind::Skew { instance: name, .. } => names.push(name),
            FaultKind::Latency(..) | FaultKind::Loss(_) => {}
        }
    }
    names.retain(|name| !hosts.contains(name.as_str()) && !groups.contains(name.as_str()) && is_certain(name));
    problems.extend(names.into_iter().map(|name| unknown(name, hosts.union(&groups))));
}

fn unknown<S: AsRef<str>>(name: &Spanned<String>, known: impl IntoIterator<Item = S>) -> Problem {
    let problem = Problem::new(format!("unknown instance `{}`", **name));
    problem.at(name.span, "no instance or shared component has this name").suggest(name, known)
}
