//! Selects the tests, and readies them all before any runs.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;
use parking_lot::Mutex;

use super::Test;
use super::share::{Seeds, Shard};
use crate::cli::session::{Project, Watch};
use crate::diagnostic::{Problem, Problems, Source};
use crate::manifest::{Selection, Variables};
use crate::plan::{Plan, Purpose};
use crate::runtime::prepare::{Mode, Prepared, Workshop};
use crate::sim::running;
use crate::sim::sweep::sweep;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(600);

pub(super) struct Suite {
    pub source: Source,
    pub cases: Vec<Case>,
    /// Of every test in the manifest.
    names: Vec<String>,
}

/// A test that is ready to run.
pub(super) struct Case {
    pub name: String,
    pub prepared: Arc<Prepared>,
    pub seeds: Seeds,
    /// The `${VAR}`s that it took from the environment.
    pub variables: BTreeSet<String>,
    /// Changes with the manifest, and with each component that it runs.
    pub fingerprint: blake3::Hash,
}

impl Case {
    pub fn is_simulated(&self) -> bool {
        self.prepared.mode.simulated
    }

    /// Real time goes on at a breakpoint, so a real run under a debugger has none.
    pub fn timeout(&self) -> Option<Duration> {
        let timeout = self.prepared.plan.description.scenario.timeout.unwrap_or(DEFAULT_TIMEOUT);
        (self.is_simulated() || !self.prepared.mode.debug).then_some(timeout)
    }
}

impl Suite {
    /// `watch` learns of every component, even if loading fails.
    pub fn load(options: &Test, workshop: &Workshop, watch: Option<&mut Watch>) -> Result<Suite, Problems> {
        if options.seed.checked_add(options.seeds.get() - 1).is_none() {
            return Err(Problem::new(format!("`--seed` and `--seeds` go past the last seed, {}", u64::MAX)).into());
        }
        let project = Project::open(&options.manifest)?;
        let (source, all) = (project.manifest.source(), project.manifest.tests());
        let (selected, watch) = (select(&project, options)?, Mutex::new(watch));
        let manifest_digest = blake3::hash(source.text.as_bytes());
        let plans =
            for_each(&selected, options, source, |name| (name, plan(&project, workshop, options, name, &watch)))?;
        let numbered: Vec<_> = selected.iter().zip(plans).enumerate().collect();
        let cases = for_each(&numbered, options, source, |(index, (name, (plan, variables)))| {
            let simulated = plan.description.scenario.simulate != Some(false);
            let count = if simulated { options.seeds.get() } else { 1 };
            let seeds = options.shard.unwrap_or(Shard::WHOLE).share(*index, options.seed, count);
            let case = |prepared: Arc<Prepared>| Case {
                fingerprint: fingerprint(&manifest_digest, name, &prepared),
                name: (**name).to_owned(),
                prepared,
                seeds,
                variables: variables.clone(),
            };
            let traced = if simulated { options.check_determinism } else { options.tracing.trace.is_some() };
            // The thread that reports replays failures while the others go on.
            let runs_at_once = simulated.then(|| options.jobs().get().saturating_add(1));
            let mode = Mode { simulated, traced, debug: options.debug, runs_at_once, ..Mode::default() };
            (name, (seeds.count > 0).then(|| workshop.prepare(plan, mode).map(case)).transpose())
        })?;
        let cases: Vec<Case> = cases.into_iter().flatten().collect();
        Ok(Suite { source: source.clone(), cases, names: all.into_iter().map(str::to_owned).collect() })
    }

    pub fn skipped(&self) -> usize {
        self.names.len() - self.cases.len()
    }

    /// Whether `--filter NAME` would also select another test.
    pub fn is_ambiguous(&self, name: &str) -> bool {
        self.names.iter().any(|other| other != name && other.contains(name))
    }
}

fn fingerprint(manifest: &blake3::Hash, name: &str, prepared: &Prepared) -> blake3::Hash {
    let mut hasher = blake3::Hasher::new();
    hasher.update(manifest.as_bytes()).update(name.as_bytes());
    for node in running(prepared).flat_map(|program| program.nodes.iter()) {
        hasher.update(node.component.digest.as_bytes());
    }
    hasher.finalize()
}

fn select<'a>(project: &'a Project, options: &Test) -> Result<Vec<&'a str>, Problems> {
    let (manifest, all) = (&project.manifest, project.manifest.tests());
    let selects = |filter: &str, name: &str| if options.exact { name == filter } else { name.contains(filter) };
    let problems: Vec<Problem> = match all.is_empty() {
        true => {
            vec![Problem::new(format!("`{}` has no tests", manifest.source().name)).help("add a [tests.NAME] table")]
        }
        false => (options.filter.iter().filter(|filter| !all.iter().any(|name| selects(filter, name))))
            .map(|filter| Problem::new(format!("`--filter {filter}` selects no test")).suggest(filter, &all))
            .collect(),
    };
    if !problems.is_empty() {
        // A misspelt `tests` key is the likelier cause, so the manifest's own mistakes come first.
        let (_, own) = manifest.describe(Selection::default(), &project.variables.lenient());
        return Err(Problems::new(manifest.source(), own.into_iter().chain(problems)));
    }
    let is_selected = |name: &&str| options.filter.is_empty() || options.filter.iter().any(|text| selects(text, name));
    Ok(all.into_iter().filter(is_selected).collect())
}

fn plan(
    project: &Project,
    workshop: &Workshop,
    options: &Test,
    name: &str,
    watch: &Mutex<Option<&mut Watch>>,
) -> Result<(Arc<Plan>, BTreeSet<String>), Problems> {
    let used: Arc<Mutex<BTreeSet<String>>> = Arc::default();
    let noted = used.clone();
    let variables =
        Variables::new(move |name| std::env::var(name).ok().inspect(|_| noted.lock().extend([name.to_owned()])));
    let selection = Selection { profile: options.profile.as_deref(), test: Some(name) };
    let (description, problems) = project.manifest.describe(selection, &variables);
    watch.lock().iter_mut().for_each(|watch| watch.follow(&description));
    let plan = workshop.plan((description, problems), &project.loader, Purpose::Run)?;
    Ok((plan, std::mem::take(&mut used.lock())))
}

/// Takes one step for every test, and joins what goes wrong into one report that says each mistake once.
fn for_each<'a, Item: Sync, Done: Send>(
    items: &'a [Item],
    options: &Test,
    source: &Source,
    step: impl Fn(&'a Item) -> (&'a str, Result<Done, Problems>) + Sync,
) -> Result<Vec<Done>, Problems> {
    let mut done = Vec::new();
    let mut mistakes: IndexMap<Problem, (&str, usize)> = IndexMap::new();
    sweep(items.iter(), options.jobs(), step, |(name, result)| {
        match result {
            Ok(value) => done.push(value),
            Err(found) => {
                found.list.into_iter().for_each(|problem| mistakes.entry(problem).or_insert((name, 0)).1 += 1)
            }
        }
        ControlFlow::Continue(())
    });
    if mistakes.is_empty() {
        return Ok(done);
    }
    let placed = mistakes.into_iter().map(|(problem, (test, tests))| match tests {
        // What every test meets is not any one test's mistake.
        _ if tests == items.len() && !problem.labels.is_empty() => problem,
        1 => problem.note(format!("in test: {test}")),
        _ => problem.note(format!("in test: {test}, and {} more", tests - 1)),
    });
    Err(Problems::new(source, placed))
}
