//! The host's side of one store.

use std::any::Any;
use std::sync::Arc;

use wasmtime::{Result, format_err};

use super::handle::Runtime;
use super::meter::Meter;
use super::pace::Pace;
use super::table::{Object, Table};
use super::world::Member;
use crate::link::units::Links;
use crate::services::io::shortcut::Adopted;

/// Each host interface that a store imports, by its canonical name, with its provider.
pub(crate) type Providers = Arc<[(Arc<str>, Object)]>;

/// The instance that calls a host service. Its host functions get this as the store's data.
pub struct Guest {
    pub(crate) adopted: Adopted,
    pub(crate) table: Table,
    pub(crate) member: Arc<Member>,
    providers: Providers,
    locals: Vec<Box<dyn Any + Send>>,
    pub(crate) pace: Pace,
    pub(crate) links: Option<Links>,
    pub(crate) meter: Meter,
}

impl Guest {
    pub(crate) fn new(member: Arc<Member>, providers: Providers) -> Guest {
        let (table, meter) = (Table::new(&member.budget), Meter::new(&member.budget));
        let pace = Pace::new(&member.world.runtime);
        Guest { adopted: Adopted::default(), table, member, providers, locals: Vec::new(), pace, links: None, meter }
    }

    pub(crate) fn links(&self) -> Result<&Links> {
        self.links.as_ref().ok_or_else(not_running)
    }

    /// The name of the instance.
    pub fn name(&self) -> &str {
        &self.member.name
    }

    /// The objects behind its handles.
    pub fn table(&mut self) -> &mut Table {
        &mut self.table
    }

    /// The provider that its environment gives it for `interface`, named as by [`Link::interface`](crate::Link::interface).
    pub fn provider<P: 'static>(&self, interface: &str) -> Result<&P> {
        self.find_provider::<P>(interface)
            .and_then(|provider| provider.downcast_ref())
            .ok_or_else(|| no_provider(interface))
    }

    pub(crate) fn share_provider<P: Send + Sync + 'static>(&self, interface: &str) -> Result<Arc<P>> {
        self.find_provider::<P>(interface)
            .and_then(|provider| provider.clone().downcast().ok())
            .ok_or_else(|| no_provider(interface))
    }

    fn find_provider<P: 'static>(&self, interface: &str) -> Option<&Object> {
        self.providers
            .iter()
            .find(|(name, _)| **name == *interface)
            .map(|(_, provider)| provider)
            .filter(|provider| provider.is::<P>())
    }

    pub(crate) fn runtime(&self) -> &Runtime {
        &self.member.world.runtime
    }

    /// State that lives and dies with this store.
    pub(crate) fn local<T: Send + 'static>(&mut self, make: impl FnOnce(&Arc<Member>) -> T) -> &mut T {
        let index = self.locals.iter().position(|local| local.is::<T>()).unwrap_or_else(|| {
            self.locals.push(Box::new(make(&self.member)));
            self.locals.len() - 1
        });
        self.locals[index].downcast_mut().expect("it was found by its type")
    }

    /// Call this in each host function that a guest could call in a loop while it
    /// waits for something to change: a clock, a full stream, a shared store.
    ///
    /// In a simulation it now and then lets a little time pass and others run, and
    /// more time the longer the guest goes without blocking. In a real run it does nothing.
    pub(crate) async fn pace(&mut self) {
        if let Some(pause) = self.pace.pause_due(&self.member) {
            // Boxed, so that the futures of the calls that do not pause stay small.
            Box::pin(self.pace.pause(&self.member.world.runtime, pause)).await;
        }
    }

    /// As [`pace`](Guest::pace), for a read that found nothing on an open stream.
    pub(crate) async fn pace_empty_read(&mut self) {
        if self.pace.note_empty_read() {
            self.pace().await;
        }
    }
}

fn no_provider(interface: &str) -> wasmtime::Error {
    format_err!("`{interface}` has no provider of the type that its host function asked for")
}

fn not_running() -> wasmtime::Error {
    format_err!("the store is not running its instance")
}
