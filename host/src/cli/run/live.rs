//! A real run whose members can be replaced while the others go on.
//!
//! Each plan gets a system of its own, all in one world. A member that is the same in the new plan stays in the
//! system that started it, and the new system borrows the shared providers that are the same.

use std::collections::HashMap;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;

use futures::channel::oneshot;
use indexmap::IndexMap;

use super::changes::{Prints, have_same_network};
use crate::diagnostic::Problem;
use crate::net::Network;
use crate::runtime::control::Interrupt;
use crate::runtime::handle::{Runtime, Task};
use crate::runtime::heritage::Heritage;
use crate::runtime::instance::supervise;
use crate::runtime::prepare::Prepared;
use crate::runtime::run::{Outcome, in_starting_order};
use crate::runtime::system::{Seat, System};
use crate::trace::event::Ending;
use crate::trace::{EventKind, Observer};

pub(super) struct Live {
    system: Arc<System>,
    /// The earlier systems that something still runs in.
    earlier: Vec<Arc<System>>,
    prints: Prints,
    /// In the order that they started.
    instances: IndexMap<Arc<str>, (Arc<Seat>, Task<()>)>,
    /// The members that have failed for good, and have not been replaced since.
    failed: Vec<(Arc<str>, Ending)>,
    /// How often each member has failed for good.
    failures: HashMap<Arc<str>, u64>,
}

impl Live {
    /// Whether a part of it can restart alone. A simulation or a script of events makes sense only from its start.
    pub fn suits(Prepared { plan, mode, .. }: &Prepared) -> bool {
        let scenario = &plan.description.scenario;
        let lists = [scenario.mocks.len(), scenario.http.len(), scenario.faults.len(), scenario.expect.len()];
        let is_scripted = lists != [0; 4] || scenario.timeout.is_some() || scenario.start_time.is_some();
        !(is_scripted || mode.simulated || mode.inherits_streams || plan.description.bus.is_some())
    }

    pub fn can_become(&self, next: &Prepared) -> bool {
        let current = self.prepared();
        Live::suits(next) && have_same_network(&current.plan.description, &next.plan.description)
    }

    pub fn prepared(&self) -> &Arc<Prepared> {
        &self.system.prepared
    }

    pub async fn start(
        prepared: &Arc<Prepared>,
        observers: Vec<Arc<dyn Observer>>,
        interrupt: Interrupt,
    ) -> Result<Live, Problem> {
        let system = System::new(prepared, Runtime::real(tokio::runtime::Handle::current()), observers, interrupt);
        if let Err(problem) = system.open().await {
            system.close().await;
            return Err(problem);
        }
        let failures = HashMap::new();
        let prints = Prints::of(&prepared.plan, &failures);
        let mut live =
            Live { system, earlier: Vec::new(), prints, instances: IndexMap::new(), failed: Vec::new(), failures };
        live.start_missing().await;
        Ok(live)
    }

    pub async fn reload(&mut self, prepared: &Arc<Prepared>) {
        self.gather_failures();
        let prints = Prints::of(&prepared.plan, &self.failures);
        let earlier_prints = std::mem::replace(&mut self.prints, prints);
        let kept_shared = (self.system.shared.iter().map(|shared| &shared.seat))
            .filter(|seat| self.prints.agree_on(&earlier_prints, &seat.member.name))
            .map(|seat| (seat.index, self.system.maker_of_shared(seat.index).clone()));
        let kept_providers = self.prints.providers_kept_from(&earlier_prints).into_iter().map(|(index, earlier)| {
            let (maker, index_there) = self.system.maker_of_provider(earlier);
            (index, (maker.clone(), index_there))
        });
        let heritage = Heritage { shared: kept_shared.collect(), providers: kept_providers.collect() };
        let next = self.system.successor(prepared, heritage);

        let names = |system: &System| system.seats().map(|seat| seat.member.name.clone()).collect();
        let (before, after): (indexmap::IndexSet<_>, indexmap::IndexSet<_>) = (names(&self.system), names(&next));
        let kept: indexmap::IndexSet<_> =
            before.intersection(&after).filter(|name| self.prints.agree_on(&earlier_prints, name)).cloned().collect();
        let steps = [
            list("stopping", before.difference(&after)),
            list("restarting", after.difference(&kept).filter(|name| before.contains(*name))),
            list("starting", after.difference(&before)),
        ];
        let steps: Vec<String> = steps.into_iter().flatten().collect();
        let words = if steps.is_empty() { "nothing needs to restart".to_owned() } else { steps.join("; ") };
        next.world.events.emit(&"".into(), EventKind::Notice(words));

        self.stop_members(|name| !kept.contains(name)).await;
        self.gather_failures();
        self.failed.retain(|(name, _)| kept.contains(name));
        Network::of(&next.world).admit(after.iter(), &prepared.plan.description);
        self.earlier.push(std::mem::replace(&mut self.system, next));
        self.earlier.retain(|system| Arc::strong_count(system) > 1);
        self.start_missing().await;
    }

    pub async fn stop(mut self) -> Outcome {
        let elapsed = self.system.world.runtime.now();
        self.stop_members(|_| true).await;
        self.gather_failures();
        for system in self.earlier.iter().chain([&self.system]) {
            system.close().await;
        }
        Outcome { failed: self.failed, was_interrupted: true, elapsed, ..Outcome::default() }
    }

    fn gather_failures(&mut self) {
        for (name, ending) in self.earlier.iter().chain([&self.system]).flat_map(|system| system.take_failures()) {
            *self.failures.entry(name.clone()).or_default() += 1;
            self.failed.push((name, ending));
        }
    }

    /// Consumers stop before their providers.
    async fn stop_members(&mut self, is_chosen: impl Fn(&str) -> bool) {
        let instances: Vec<_> = self.instances.extract_if(.., |name, _| is_chosen(name)).collect();
        for (_, (seat, task)) in instances.into_iter().rev() {
            if !task.is_finished() {
                task.cancel().await;
                seat.member.emit(EventKind::Ended(Ending::Stopped));
            }
            seat.close();
        }
        for shared in self.system.shared.iter().rev().filter(|shared| is_chosen(&shared.seat.member.name)) {
            shared.stop(&self.system).await;
            shared.seat.close();
        }
    }

    /// As in any run, the next instance starts when the last one first waits, or ends.
    async fn start_missing(&mut self) {
        for seat in in_starting_order(&self.system) {
            if self.instances.contains_key(&seat.member.name) {
                continue;
            }
            let (under_way, is_under_way) = oneshot::channel::<()>();
            let (life, member) = (supervise(self.system.clone(), seat.clone()), seat.member.clone());
            let task = self.system.world.runtime.spawn(async move {
                let (mut life, mut under_way) = (pin!(life), Some(under_way));
                poll_fn(|cx| (life.as_mut().poll(cx), drop(under_way.take())).0).await;
                member.emit(EventKind::Notice("it has ended, and runs again when it changes".to_owned()));
            });
            self.instances.insert(seat.member.name.clone(), (seat.clone(), task));
            is_under_way.await.ok();
        }
    }
}

fn list<'a>(verb: &str, names: impl Iterator<Item = &'a Arc<str>>) -> Option<String> {
    const MOST_NAMED: usize = 12;
    let mut names: Vec<String> = names.map(|name| format!("`{name}`")).collect();
    if names.len() > MOST_NAMED {
        let others = names.drain(MOST_NAMED..).count();
        names.push(format!("and {others} more"));
    }
    (!names.is_empty()).then(|| format!("{verb} {}", names.join(", ")))
}
