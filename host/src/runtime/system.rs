//! The members of one run, and the providers that are made for them.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use anyhow::Context as _;
use parking_lot::Mutex;
use wasmtime::{Store, WasmBacktrace};

use super::control::{Gate, Interrupt};
use super::guest::{Guest, Providers};
use super::handle::Runtime;
use super::heritage::Heritage;
use super::limits::Limit;
use super::prepare::Prepared;
use super::shared::{SharedComponent, SharedComponents};
use super::table::Object;
use super::world::{Member, World};
use crate::bus::Bus;
use crate::diagnostic::Problem;
use crate::doubles::Doubles;
use crate::link::units::Live;
use crate::link::wiring::Wiring;
use crate::net::Network;
use crate::plan::Program;
use crate::services::{Context, assert, cli};
use crate::trace::debugger::Debugged;
use crate::trace::event::Ending;
use crate::trace::{Events, Observer};

/// A member, with what it needs to start.
pub(crate) struct Seat {
    pub member: Arc<Member>,
    pub wiring: Arc<Wiring>,
    pub gate: Gate,
    /// Its index among the plan's instances, or among its shared components.
    pub index: usize,
    pub is_shared: bool,
    providers: Mutex<Option<Providers>>,
}

impl Seat {
    /// Drops what services keep for it, some of which points back here.
    pub fn close(&self) {
        drop(self.providers.lock().take());
        self.member.states.clear();
    }
}

pub(crate) struct System {
    pub prepared: Arc<Prepared>,
    pub world: Arc<World>,
    /// Only those that the scenario runs.
    pub instances: Vec<Arc<Seat>>,
    pub shared: SharedComponents,
    /// Set when a system that is split across processes is opened.
    pub bus: OnceLock<Arc<Bus>>,
    pub doubles: Doubles,
    pub interrupt: Interrupt,
    pub heritage: Heritage,
    shared_providers: Mutex<HashMap<usize, Object>>,
    /// The failures that no restart covered.
    failures: Mutex<Vec<(Arc<str>, Ending)>>,
}

impl System {
    pub fn new(
        prepared: &Arc<Prepared>,
        runtime: Runtime,
        mut observers: Vec<Arc<dyn Observer>>,
        interrupt: Interrupt,
    ) -> Arc<System> {
        let plan = &prepared.plan;
        let doubles = Doubles::new(plan);
        observers.push(doubles.expectations.clone());
        let hosts = plan.programs().map(|program| program.name.clone()).collect();
        let description = prepared.split.as_ref().map_or(&plan.description, |split| &split.description);
        let world = World::new(runtime.clone(), Events::new(runtime, observers), description.clone(), hosts);
        System::in_world(prepared, world, doubles, interrupt, Heritage::default())
    }

    /// Another system in this one's world, for `--watch`. None of its instances has started.
    pub fn successor(&self, prepared: &Arc<Prepared>, heritage: Heritage) -> Arc<System> {
        let doubles = Doubles::new(&prepared.plan);
        System::in_world(prepared, self.world.clone(), doubles, self.interrupt.clone(), heritage)
    }

    fn in_world(
        prepared: &Arc<Prepared>,
        world: Arc<World>,
        doubles: Doubles,
        interrupt: Interrupt,
        heritage: Heritage,
    ) -> Arc<System> {
        let Prepared { plan, wirings, mode, .. } = &**prepared;
        let seat = |index, program: &Program, wiring: &Arc<Wiring>, is_shared| {
            let args = [program.name.to_string()].into_iter().chain(program.args.iter().cloned()).collect();
            let member =
                Member::new(world.clone(), program.name.clone(), args, program.settings.clone(), mode.inherits_streams);
            if mode.debug {
                member.states.get_or(|| Debugged);
            }
            Arc::new(Seat {
                member,
                wiring: wiring.clone(),
                gate: Gate::labelled(mode.debug.then(|| program.name.clone())),
                index,
                is_shared,
                providers: Mutex::default(),
            })
        };
        let instances = plan.instances.iter().zip(&wirings.instances).enumerate();
        let instances = instances
            .filter_map(|(index, (program, wiring))| Some(seat(index, program, wiring.as_ref()?, false)))
            .collect();
        let shared = plan.shared.iter().zip(&wirings.shared).enumerate();
        let shared = shared
            .map(|(index, (program, wiring))| match heritage.shared.get(&index) {
                Some(maker) => Some(maker.shared[index].clone()),
                None => Some(SharedComponent::new(seat(index, program, wiring.as_ref()?, true))),
            })
            .collect();
        Arc::new(System {
            prepared: prepared.clone(),
            world,
            instances,
            shared: SharedComponents(shared),
            bus: OnceLock::new(),
            doubles,
            interrupt,
            heritage,
            shared_providers: Mutex::default(),
            failures: Mutex::default(),
        })
    }

    /// Opens a real run to the outside: its exposed ports, and the bus if it is split.
    pub async fn open(self: &Arc<Self>) -> Result<(), Problem> {
        let mut claims = Vec::new();
        if let Some(split) = &self.prepared.split {
            let bus = Bus::connect(self, split).await?;
            claims = self.bus.get_or_init(|| bus).join().await?;
        }
        Network::of(&self.world).expose(&self.world).map_err(|error| Problem::new(format!("{error:#}")))?;
        self.bus.get().map_or(Ok(()), |bus| bus.serve(self, claims))
    }

    pub fn seats(&self) -> impl Iterator<Item = &Arc<Seat>> {
        self.instances.iter().chain(self.shared.iter().map(|shared| &shared.seat))
    }

    pub fn program(&self, seat: &Seat) -> &Program {
        let plan = &self.prepared.plan;
        if seat.is_shared { &plan.shared[seat.index] } else { &plan.instances[seat.index] }
    }

    /// Gives the seat's program a new store.
    pub async fn instantiate(self: &Arc<Self>, seat: &Seat) -> wasmtime::Result<Live> {
        let providers = self.providers(seat).map_err(wasmtime::Error::from_anyhow)?;
        Live::start(
            self,
            &seat.wiring,
            Guest::new(seat.member.clone(), providers),
            seat.is_shared.then_some(seat.index),
        )
        .await
    }

    pub fn new_store(&self, guest: Guest) -> Store<Guest> {
        let handles = guest.member.budget.limits.get(Limit::Handles);
        let mut store = Store::new(&self.prepared.engine, guest);
        store.set_max_component_handles(usize::try_from(handles).unwrap_or(usize::MAX));
        store.limiter(|guest| &mut guest.meter);
        // Two ticks are at least one whole tick, so a short program is not interrupted.
        store.set_epoch_deadline(if self.prepared.mode.debug { u64::MAX / 2 } else { 2 });
        let interrupt = self.interrupt.clone();
        store.epoch_deadline_callback(move |mut store| {
            let guest = store.data_mut();
            guest.meter.tick(&guest.member.world.runtime, &interrupt)
        });
        store
    }

    /// They are made for its first store, and serve all its later ones.
    fn providers(self: &Arc<Self>, seat: &Seat) -> anyhow::Result<Providers> {
        let mut providers = seat.providers.lock();
        if let Some(providers) = &*providers {
            return Ok(providers.clone());
        }
        let mut own = HashMap::new();
        let made = seat.wiring.host_imports.iter().map(|(interface, index)| {
            let provider = match self.prepared.plan.providers[*index].shared_in {
                Some(_) => {
                    let (maker, index) = self.maker_of_provider(*index);
                    maker.provider(&mut maker.shared_providers.lock(), index, &seat.member)
                }
                None => self.provider(&mut own, *index, &seat.member),
            };
            Ok((interface.clone(), provider?))
        });
        Ok(providers.insert(made.collect::<anyhow::Result<_>>()?).clone())
    }

    fn provider(&self, made: &mut HashMap<usize, Object>, index: usize, member: &Member) -> anyhow::Result<Object> {
        if let Some(provider) = made.get(&index) {
            return Ok(provider.clone());
        }
        let binding = &self.prepared.plan.providers[index];
        let context = Context { world: &self.world, owner: binding.shared_in.as_ref().unwrap_or(&member.name) };
        let provider = (binding.factory)(&context)
            .with_context(|| format!("cannot make its `{}`", binding.service.about.package))?;
        Ok(made.entry(index).or_insert(provider).clone())
    }

    pub fn note_failure(&self, member: &Member, ending: &Ending) {
        self.failures.lock().push((member.name.clone(), ending.clone()));
    }

    pub fn take_failures(&self) -> Vec<(Arc<str>, Ending)> {
        std::mem::take(&mut self.failures.lock())
    }

    /// Drops what services keep, some of which points back here.
    pub async fn close(&self) {
        self.world.close().await;
        if let Some(bus) = self.bus.get() {
            bus.leave().await;
        }
        self.seats().for_each(|seat| seat.close());
        self.shared_providers.lock().clear();
    }
}

/// How a member ended when its call returned `error`, and whether a restart may cover that.
pub(crate) fn ending_of(error: &wasmtime::Error, member: &Member) -> (Ending, bool) {
    if let Some(cli::Exit(code)) = error.downcast_ref() {
        return (Ending::Exited(*code), true);
    }
    let backtrace = error.downcast_ref::<WasmBacktrace>().map(ToString::to_string);
    let causes: Vec<String> =
        error.chain().map(ToString::to_string).filter(|cause| Some(cause) != backtrace.as_ref()).collect();
    let mut report = causes.join(": ");
    member.budget.cite_refusal(&mut report);
    if let Some((_, frames)) = backtrace.as_ref().and_then(|backtrace| backtrace.split_once('\n')) {
        report += &format!("\nwasm backtrace:\n{frames}");
    }
    (Ending::Failed(report), !error.is::<assert::Failed>())
}
