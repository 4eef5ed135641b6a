//! Takes a description to the point where it can be run, any number of times.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::cache::Cache;
use super::compiler::{Compiler, Progress};
use super::engine::EngineKind;
use super::pool::Pool;
use crate::bus::{Address, Split};
use crate::diagnostic::{Problem, Problems};
use crate::doubles::Script;
use crate::link::embedded::Embedded;
use crate::link::linked::Linkage;
use crate::link::wiring::{self, Wirings};
use crate::manifest::description::Description;
use crate::plan::{self, Components, Plan, Program, Purpose, Role};
use crate::services::Catalog;

/// What runs have in common: the host services, the engines and all that they have compiled.
pub(crate) struct Workshop {
    pub catalog: Arc<Catalog>,
    cache: Cache,
    progress: Option<Progress>,
    linkages: Mutex<HashMap<EngineKind, Arc<Linkage>>>,
}

#[derive(Clone, Default)]
pub(crate) struct Mode {
    pub simulated: bool,
    /// Every call across a binding becomes an event.
    pub traced: bool,
    pub debug: bool,
    /// The one instance has the host's own standard streams.
    pub inherits_streams: bool,
    /// At most this many runs with this setting are under way in the workshop at any time, so they may share a pool.
    pub runs_at_once: Option<usize>,
    pub embedded: Vec<Embedded>,
    pub driver: Option<super::run::Driver>,
}

pub(crate) struct Prepared {
    pub plan: Arc<Plan>,
    pub wirings: Wirings,
    pub mode: Mode,
    pub engine: wasmtime::Engine,
    /// `None` unless a part of the system runs in other processes.
    pub split: Option<Arc<Split>>,
}

impl Workshop {
    pub fn new(catalog: Catalog, cache: Cache, progress: Option<Progress>) -> Workshop {
        Workshop { catalog: Arc::new(catalog), cache, progress, linkages: Mutex::default() }
    }

    pub fn with_service(self, service: impl crate::Service) -> Workshop {
        let mut catalog = Arc::unwrap_or_clone(self.catalog);
        catalog.add(service);
        Workshop::new(catalog, self.cache, self.progress)
    }

    /// Resolves and type-checks everything, and compiles nothing. `problems` are the reader's, which join the report.
    pub fn plan(
        &self,
        (description, mut problems): (Description, Vec<Problem>),
        components: &dyn Components,
        purpose: Purpose,
    ) -> Result<Arc<Plan>, Problems> {
        let description = Arc::new(description);
        if description.instances.is_empty() && !description.incomplete {
            problems.push(
                Problem::new("the manifest has no instances").help("add an [instances.NAME] table with a `component`"),
            );
        }
        let bus = description.bus.as_ref().filter(|_| !description.incomplete);
        problems.extend(bus.and_then(|bus| Address::parse(bus).err()));
        let checked = plan::plan(&description, &self.catalog, components, purpose).and_then(|plan| {
            if !description.incomplete {
                Script::compile(&plan, false)?;
            }
            Ok(plan)
        });
        match checked {
            Ok(plan) if problems.is_empty() => Ok(Arc::new(plan)),
            checked => {
                Err(Problems::new(&description.source, problems.into_iter().chain(checked.err().into_iter().flatten())))
            }
        }
    }

    /// Compiles and links the programs that run in this process.
    pub fn prepare(&self, plan: &Arc<Plan>, mut mode: Mode) -> Result<Arc<Prepared>, Problems> {
        let report = |problems| Problems::new(&plan.description.source, problems);
        let chosen = plan.description.scenario.run.as_ref();
        let split = if mode.simulated { None } else { Split::of(plan).map_err(report)?.map(Arc::new) };
        let runs = |program: &Program| {
            chosen.is_none_or(|names| names.iter().any(|name| program.is_named(name)))
                || split.is_none() && !plan.description.instances.contains_key(&*program.name)
        };
        if split.as_ref().is_some_and(|split| split.is_called_from_elsewhere(plan)) {
            mode.driver.get_or_insert_with(|| Arc::new(|_| Box::pin(std::future::pending())));
        } else if mode.driver.is_none() && Split::only(plan).is_some() && !plan.instances.iter().any(runs) {
            let problem = Problem::new("`--only` names no instance, and no other process can call what it names");
            return Err(report(vec![problem.help("name an instance too, or set `bus` and run without `--simulate`")]));
        }
        let programs = || plan.programs().filter(|program| runs(program));
        let concurrent = programs().flat_map(|program| program.nodes.iter()).any(|node| node.component.is_concurrent);
        let kind = EngineKind { simulated: mode.simulated, concurrent, debug: mode.debug, pool: None };
        // One run gains from a pool only if it makes a store for each request. Async tasks take any number of stacks.
        let gains = |runs: &usize| *runs > 1 || programs().any(|program| matches!(program.role, Role::Handler(_)));
        let runs_at_once = mode.runs_at_once.filter(|runs| gains(runs) && !concurrent);
        let pool = runs_at_once.and_then(|runs| Pool::holding(programs(), runs, mode.simulated));
        // A machine may lack the addresses for a pool.
        let linkage = (self.linkage(EngineKind { pool, ..kind }).or_else(|_| self.linkage(kind)))
            .map_err(|error| report(vec![Problem::new(format!("cannot start the engine: {error:#}"))]))?;
        let script = Script::compile(plan, mode.traced).map_err(report)?.in_simulation(mode.simulated);
        let wirings =
            wiring::wire(plan, &script, &linkage, &mode.embedded, runs).map_err(|problem| report(vec![problem]))?;
        Ok(Arc::new(Prepared { plan: plan.clone(), wirings, mode, engine: linkage.compiler.engine.clone(), split }))
    }

    fn linkage(&self, kind: EngineKind) -> anyhow::Result<Arc<Linkage>> {
        let mut linkages = self.linkages.lock();
        if let Some(linkage) = linkages.get(&kind) {
            return Ok(linkage.clone());
        }
        let compiler = Compiler::new(kind, self.cache.clone(), self.progress.clone())?;
        let linkage = Linkage::new(compiler, self.catalog.clone(), kind.simulated && !kind.debug);
        Ok(linkages.entry(kind).or_insert(Arc::new(linkage)).clone())
    }
}
