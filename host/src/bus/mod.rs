//! One manifest in several processes, joined by NATS.
//!
//! A process finds a shared component by its name, and opens a session with the process that serves it. Calls,
//! answers and releases of handles travel in that session, each once and in order. The handles that a caller
//! holds are kept for its session alone, and go when it ends.

mod address;
mod caller;
mod connection;
mod doors;
mod handles;
mod naming;
mod provider;
mod session;
mod split;
mod stream;
mod wire;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use async_nats::{Client, Subject};
use wasmtime::Result;

pub(crate) use self::address::Address;
use self::caller::Remote;
pub(crate) use self::handles::RemoteHandle;
use self::handles::Tickets;
use self::naming::Claim;
pub(crate) use self::split::Split;
use crate::diagnostic::Problem;
use crate::link::message::Message;
use crate::link::route::Route;
use crate::plan::{Plan, Program};
use crate::runtime::system::System;
use crate::runtime::world::World;
use crate::trace::{EventKind, Events};

/// This process's place in a split system.
pub(crate) struct Bus {
    client: Client,
    plan: Arc<Plan>,
    split: Arc<Split>,
    world: Arc<World>,
    /// By shared component. `None` for one that runs here.
    remotes: Vec<Option<Remote>>,
    tickets: Arc<Tickets>,
    malformed: AtomicU64,
}

impl Bus {
    pub async fn connect(system: &Arc<System>, split: &Arc<Split>) -> Result<Arc<Bus>, Problem> {
        let plan = system.prepared.plan.clone();
        let remote = |program| (!split.serves(program)).then(|| Remote::new(&plan, split, program));
        Ok(Arc::new(Bus {
            client: connection::connect(&split.address, system.world.events.clone()).await?,
            remotes: (0..plan.shared.len()).map(remote).collect(),
            plan,
            split: split.clone(),
            world: system.world.clone(),
            tickets: Arc::default(),
            malformed: AtomicU64::new(0),
        }))
    }

    /// Meets the shared components that are already up elsewhere, and takes the names of those that run here.
    pub async fn join(self: &Arc<Self>) -> Result<Vec<Claim>, Problem> {
        let remotes = self.remotes.iter().flatten().filter(|remote| remote.is_called());
        futures::future::try_join_all(remotes.map(|remote| remote.greet(self))).await?;
        let served = (0..self.plan.shared.len()).filter(|program| self.split.serves(*program));
        futures::future::try_join_all(served.map(|program| naming::claim(self, program))).await
    }

    pub fn serve(self: &Arc<Self>, system: &Arc<System>, claims: Vec<Claim>) -> Result<(), Problem> {
        doors::open(&self.world, &self.plan, &self.split)?;
        for claim in claims {
            let name = &self.plan.shared[claim.program].name;
            self.notice(format!("serving `{name}` on {}, in the system `{}`", self.split.address, self.split.system));
            self.world.spawn(claim.hold(self.clone(), system.clone()));
        }
        Ok(())
    }

    /// Calls a shared component that runs elsewhere.
    pub async fn call(self: &Arc<Self>, program: usize, route: &Route, params: Message) -> Result<Message> {
        self.remote(program)?.call(self, route, params).await
    }

    /// Sends the farewells of the sessions that have ended.
    pub async fn leave(&self) {
        const PATIENCE: Duration = Duration::from_secs(1);
        if self.is_connected() {
            drop(tokio::time::timeout(PATIENCE, self.client.flush()).await);
        }
    }

    fn remote(&self, program: usize) -> Result<&Remote> {
        let name = &self.plan.shared[program].name;
        self.remotes[program].as_ref().ok_or_else(|| wasmtime::format_err!("`{name}` runs in this process"))
    }

    fn is_connected(&self) -> bool {
        self.client.connection_state() == async_nats::connection::State::Connected
    }

    /// Where a shared component is asked for. NATS reads dots and stars, so they are escaped.
    fn subject_of_name(&self, program: &Program) -> Subject {
        let name: String = url::form_urlencoded::byte_serialize(program.name.as_bytes()).collect();
        format!("envhost.{}.name.{}", self.split.system, name.replace('.', "%2E").replace('*', "%2A")).into()
    }

    fn subject_of_end(&self, end: u64) -> Subject {
        format!("envhost.{}.session.{end:016x}", self.split.system).into()
    }

    fn notice(&self, text: String) {
        notice(&self.world.events, text);
    }

    /// A flood of them is logged ever more rarely.
    fn note_malformed(&self, subject: &str) {
        const ALWAYS_LOGGED: u64 = 10;
        let count = self.malformed.fetch_add(1, Relaxed) + 1;
        if count <= ALWAYS_LOGGED || count.is_power_of_two() {
            self.notice(format!("dropped a malformed message on `{subject}` ({count} so far)"));
        }
    }
}

fn notice(events: &Events, text: String) {
    events.emit(&"".into(), EventKind::Notice(text));
}
