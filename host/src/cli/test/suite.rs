//! Selects the tests, and readies them all before any runs.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;
use parking_lot::Mutex;

use super::Test;
use super::share::{Seeds, Shard};
use crate::cli::session::Project;
use crate::diagnostic::{Problem, Problems, Source};
use crate::manifest::{Selection, Variables};
use crate::plan::{Plan, Purpose};
use crate::runtime::prepare::{Mode, Prepared, Workshop};
use crate::sim::sweep::sweep;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(600);

pub(super) struct Suite {
    pub source: Source,
    pub cases: Vec<Case>,
    /// How many tests the filter and the shard leave out.
    pub skipped: usize,
    names: Vec<String>,
}

/// A test that is ready to run.
pub(super) struct Case {
    pub name: String,
    pub prepared: Arc<Prepared>,
    pub seeds: Seeds,
    /// The `${VAR}`s that it took from the environment.
    pub variables: BTreeSet<String>,
}

impl Case {
    pub fn is_simulated(&self) -> bool {
        self.prepared.mode.simulated
    }

    pub fn timeout(&self) -> Duration {
        self.prepared.plan.description.scenario.timeout.unwrap_or(DEFAULT_TIMEOUT)
    }
}

impl Suite {
    pub fn load(options: &Test, workshop: &Workshop) -> Result<Suite, Problems> {
        if options.seed.checked_add(options.seeds.get() - 1).is_none() {
            return Err(Problem::new(format!("`--seed` and `--seeds` go past the last seed, {}", u64::MAX)).into());
        }
        let project = Project::open(&options.manifest)?;
        let (source, all) = (project.manifest.source(), project.manifest.tests());
        let selected = select(&project, options)?;
        let plans = for_each(&selected, options, source, |name| (name, plan(&project, workshop, options, name)))?;
        let numbered: Vec<_> = selected.iter().zip(plans).enumerate().collect();
        let cases = for_each(&numbered, options, source, |(index, (name, (plan, variables)))| {
            let simulated = plan.description.scenario.simulate != Some(false);
            let count = if simulated { options.seeds.get() } else { 1 };
            let seeds = options.shard.unwrap_or(Shard::WHOLE).share(*index, options.seed, count);
            let case = |prepared| Case { name: (**name).to_owned(), prepared, seeds, variables: variables.clone() };
            let mode = Mode { simulated, traced: simulated && options.check_determinism, ..Mode::default() };
            (name, (seeds.count > 0).then(|| workshop.prepare(plan, mode).map(case)).transpose())
        })?;
        let cases: Vec<Case> = cases.into_iter().flatten().collect();
        Ok(Suite {
            source: source.clone(),
            skipped: all.len() - cases.len(),
            cases,
            names: all.into_iter().map(str::to_owned).collect(),
        })
    }

    /// Whether `--filter NAME` would also select another test.
    pub fn is_ambiguous(&self, name: &str) -> bool {
        self.names.iter().any(|other| other != name && other.contains(name))
    }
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
) -> Result<(Arc<Plan>, BTreeSet<String>), Problems> {
    let used: Arc<Mutex<BTreeSet<String>>> = Arc::default();
    let noted = used.clone();
    let variables =
        Variables::new(move |name| std::env::var(name).ok().inspect(|_| noted.lock().extend([name.to_owned()])));
    let selection = Selection { profile: options.profile.as_deref(), test: Some(name) };
    let (description, mut problems) = project.manifest.describe(selection, &variables);
    let scenario = &description.scenario;
    if scenario.simulate == Some(false) && !(scenario.faults.is_empty() && scenario.chaos.is_empty()) {
        let problem = Problem::new("`faults` and `chaos` need a simulation, but the test says `simulate = false`");
        problems.push(problem.help("remove one or the other"));
    }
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
