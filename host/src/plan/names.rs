//! Gives each shared component a name of its own, and checks the names that a manifest uses.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use indexmap::IndexSet;

use super::Plan;
use crate::diagnostic::{Problem, Spanned};
use crate::manifest::scenario::{ExpectationKind, FaultKind};

pub(super) fn tell_apart(plan: &mut Plan) {
    let mut uses: HashMap<Arc<str>, usize> = HashMap::new();
    plan.programs().for_each(|program| *uses.entry(program.name.clone()).or_default() += 1);
    let mut taken: HashSet<Arc<str>> = uses.keys().cloned().collect();
    for program in &mut plan.shared {
        program.group = program.name.to_string();
        if uses[&program.name] > 1 {
            let base = format!("{}.{}", program.name, program.environment);
            let mut candidates = [base.clone()].into_iter().chain((2..).map(|number| format!("{base}-{number}")));
            program.name = candidates.find(|name| taken.insert(name.as_str().into())).unwrap_or(base).into();
            program.group = program.name.to_string();
        }
    }
}

/// With `is_whole` false, planning failed, so a shared component may be absent and is not missed.
pub(super) fn check(plan: &Plan, is_whole: bool, problems: &mut Vec<Problem>) {
    let description = &plan.description;
    let scenario = &description.scenario;
    let instances: IndexSet<&str> = description.instances.keys().map(String::as_str).collect();
    let groups = || description.instances.values().map(|instance| instance.group.as_str());
    let shared = || plan.shared.iter().map(|program| &*program.name);

    let mut check = |names: Vec<&Spanned<String>>, known: IndexSet<&str>, certain: bool| {
        for name in names.into_iter().filter(|name| !known.contains(name.as_str())) {
            let problem = Problem::new(format!("unknown instance `{}`", **name))
                .at(name.span, "no instance has this name")
                .suggest(name, &known);
            if certain || problem.help.as_ref().is_some_and(|help| help.starts_with("did")) {
                problems.push(problem);
            }
        }
    };
    check(
        scenario.run.iter().flatten().collect(),
        instances.iter().copied().chain(groups()).chain(shared()).collect(),
        true,
    );

    let network = &description.network;
    let hosts = network.hosts.values().chain(network.expose.iter().map(|exposure| &exposure.host));
    check(hosts.collect(), instances.iter().copied().chain(shared()).collect(), is_whole);

    let mut names: Vec<&Spanned<String>> = Vec::new();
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
    check(names, instances.iter().copied().chain(groups()).chain(shared()).collect(), is_whole);
}
