//! What all the instances of one run have in common, and what each keeps across restarts.

use std::any::{Any, TypeId};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::handle::{Runtime, Task};
use super::limits::Budget;
use crate::manifest::description::{Description, Settings};
use crate::services::io::Ready;
use crate::trace::event::Ending;
use crate::trace::{EventKind, Events};

/// Values found by their type, and made when first asked for.
#[derive(Default)]
pub(crate) struct States(Mutex<BTreeMap<TypeId, Arc<dyn Any + Send + Sync>>>);

impl States {
    pub fn get_or<T: Send + Sync + 'static>(&self, make: impl FnOnce() -> T) -> Arc<T> {
        self.get().unwrap_or_else(|| {
            // No lock is held while `make` runs, because it may ask for other state.
            let made = Arc::new(make());
            let kept = self.0.lock().entry(TypeId::of::<T>()).or_insert(made.clone()).clone();
            kept.downcast().unwrap_or(made)
        })
    }

    pub fn get<T: Send + Sync + 'static>(&self) -> Option<Arc<T>> {
        self.0.lock().get(&TypeId::of::<T>())?.clone().downcast().ok()
    }

    pub fn clear(&self) {
        let states = std::mem::take(&mut *self.0.lock());
        drop(states);
    }
}

/// One run.
pub(crate) struct World {
    pub runtime: Runtime,
    pub events: Events,
    pub description: Arc<Description>,
    /// Every instance in manifest order, then every shared component.
    pub hosts: Vec<Arc<str>>,
    /// Run-wide state of the services, such as the network and the stand-ins for real paths.
    pub states: States,
    background: Mutex<Vec<Task<()>>>,
}

impl World {
    pub fn new(runtime: Runtime, events: Events, description: Arc<Description>, hosts: Vec<Arc<str>>) -> Arc<World> {
        Arc::new(World { runtime, events, description, hosts, states: States::default(), background: Mutex::default() })
    }

    /// Runs `future` until it ends, or the run does.
    pub fn spawn(&self, future: impl Future<Output = ()> + Send + 'static) {
        let task = self.runtime.spawn(future);
        let mut background = self.background.lock();
        if background.len() == background.capacity() {
            background.retain(|task| !task.is_finished());
            let live = background.len();
            background.reserve(live);
        }
        background.push(task);
    }

    /// Ends what the run started, which also breaks every reference cycle through it.
    pub async fn close(&self) {
        loop {
            let Some(task) = self.background.lock().pop() else { break };
            task.cancel().await;
        }
        self.states.clear();
    }
}

/// An instance or a shared component. It outlives its stores.
pub(crate) struct Member {
    pub world: Arc<World>,
    pub name: Arc<str>,
    /// The program's name, then its arguments.
    pub args: Vec<String>,
    pub settings: Settings,
    pub budget: Arc<Budget>,
    /// Its standard streams are the host's own, untouched, instead of lines of events.
    pub inherits_streams: bool,
    /// State of the services that survives a restart.
    pub states: States,
    /// What it is blocked on, for the report of a deadlock or a stall. Kept only if it `records_waits`.
    pub waits_for: Mutex<smallvec::SmallVec<[Arc<dyn Ready>; 2]>>,
    /// What it is blocked on again and again, which a flag is then enough to record.
    usual_wait: Mutex<Option<Weak<dyn Ready>>>,
    waits_as_usual: AtomicBool,
    records_waits: AtomicBool,
}

impl Member {
    pub fn new(
        world: Arc<World>,
        name: Arc<str>,
        args: Vec<String>,
        settings: Settings,
        inherits_streams: bool,
    ) -> Arc<Member> {
        let budget = Budget::new(name.clone(), settings.limits.clone());
        Arc::new(Member {
            records_waits: world.runtime.is_simulated().into(),
            world,
            name,
            args,
            settings,
            budget,
            inherits_streams,
            states: States::default(),
            waits_for: Mutex::default(),
            usual_wait: Mutex::default(),
            waits_as_usual: AtomicBool::default(),
        })
    }

    pub fn emit(&self, mut kind: EventKind) {
        if let EventKind::Notice(text) | EventKind::Ended(Ending::Failed(text)) = &mut kind {
            self.world.description.secrets.hide(text);
        }
        self.world.events.emit(&self.name, kind);
    }

    /// Every member of a simulation does. In a real run, only one that others queue for is worth the cost.
    pub fn records_waits(&self) -> bool {
        self.records_waits.load(Relaxed)
    }

    pub(super) fn record_waits(&self) {
        self.records_waits.store(true, Relaxed);
    }

    /// Records `sources` as what it waits for, until the guard is dropped.
    pub fn waiting(&self, sources: impl IntoIterator<Item = Arc<dyn Ready>>) -> Waiting<'_> {
        let recorded = self.records_waits();
        if recorded {
            self.waits_for.lock().extend(sources);
        }
        Waiting(recorded.then_some(self))
    }

    pub fn set_usual_wait(&self, source: &Arc<dyn Ready>) {
        *self.usual_wait.lock() = Some(Arc::downgrade(source));
    }

    pub fn waiting_as_usual(&self) -> WaitingAsUsual<'_> {
        self.waits_as_usual.store(true, Relaxed);
        WaitingAsUsual(&self.waits_as_usual)
    }

    pub(super) fn waits(&self) -> Vec<Arc<dyn Ready>> {
        let usual =
            self.usual_wait.lock().as_ref().filter(|_| self.waits_as_usual.load(Relaxed)).and_then(Weak::upgrade);
        self.waits_for.lock().iter().cloned().chain(usual).collect()
    }
}

pub(crate) struct WaitingAsUsual<'a>(&'a AtomicBool);

impl Drop for WaitingAsUsual<'_> {
    fn drop(&mut self) {
        self.0.store(false, Relaxed);
    }
}

pub(crate) struct Waiting<'a>(Option<&'a Member>);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        if let Some(member) = self.0 {
            let sources = std::mem::take(&mut *member.waits_for.lock());
            drop(sources);
        }
    }
}
