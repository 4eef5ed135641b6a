//! Instantiates a program, and calls into its units.
//!
//! A program is usually one unit in one store. When the host must stand between
//! its components, or call a host service for it, the other units get stores of
//! their own, because wasmtime cannot nest calls in one store under the async ABI.
//! They are still one instance: a unit borrows the whole [`Guest`] while it runs.

use std::sync::Arc;

use wasmtime::component::Instance;
use wasmtime::{AsContextMut, Result, Store, StoreContextMut, format_err};

use super::abi;
use super::linked::Export;
use super::message::{Home, Loan, Message};
use super::wiring::Wiring;
use crate::runtime::guest::Guest;
use crate::runtime::system::System;

/// What a store needs to reach its providers.
pub(crate) struct Links {
    pub system: Arc<System>,
    pub wiring: Arc<Wiring>,
    pub home: Arc<Home>,
    /// By unit. `None` for the main one, and for one that is running.
    sides: Vec<Option<Box<Live>>>,
}

/// A unit in its store.
pub(crate) struct Live {
    pub store: Store<Guest>,
    pub instance: Instance,
}

impl Live {
    /// `shared` is the program's index if it is a shared component.
    pub async fn start(
        system: &Arc<System>,
        wiring: &Arc<Wiring>,
        mut guest: Guest,
        shared: Option<usize>,
    ) -> Result<Live> {
        let linked = &wiring.linked;
        let home = Arc::new(Home {
            owner: guest.member.name.clone(),
            shared,
            dropped: Default::default(),
            has_dropped: Default::default(),
        });
        let sides = linked.units.iter().map(|_| None).collect();
        guest.links = Some(Links { system: system.clone(), wiring: wiring.clone(), home, sides });
        // The mirror comes first, because any other unit may call the host as it starts.
        for unit in (linked.main + 1..linked.units.len()).chain(0..linked.main) {
            let mut store = system.new_store(guest.stand_in());
            let instance = {
                let lent = Lent::new(&mut guest, &mut store);
                linked.units[unit].instantiate_async(&mut *lent.store).await?
            };
            guest.links_mut()?.sides[unit] = Some(Box::new(Live { store, instance }));
        }
        let mut store = system.new_store(guest);
        let instance = linked.units[linked.main].instantiate_async(&mut store).await?;
        Ok(Live { store, instance })
    }

    /// Calls any unit of this program, from outside it.
    pub async fn call(&mut self, export: Export, params: Message) -> Result<Message> {
        if export.unit == self.store.data().links()?.wiring.linked.main {
            call_here(self.store.as_context_mut(), self.instance, export, params).await
        } else {
            Box::pin(call_side(self.store.data_mut(), export, params)).await
        }
    }

    /// Whether others have dropped resources that it defines.
    pub fn has_dropped(&self) -> Result<bool> {
        Ok(!self.store.data().links()?.home.dropped.lock().is_empty())
    }

    /// Runs their destructors.
    pub async fn destroy_dropped(&mut self) -> Result<()> {
        let links = self.store.data().links()?;
        let (home, main) = (links.home.clone(), links.wiring.linked.main);
        let mine: Vec<_> = home.dropped.lock().extract_if(.., |(unit, _)| *unit == main).collect();
        for (_, resource) in mine {
            resource.resource_drop_async(&mut self.store).await?;
        }
        destroy_dropped_in_sides(self.store.data_mut()).await
    }
}

/// A guest's state in a side store, which goes back even if the call is cancelled.
struct Lent<'a> {
    guest: &'a mut Guest,
    store: &'a mut Store<Guest>,
}

impl<'a> Lent<'a> {
    fn new(guest: &'a mut Guest, store: &'a mut Store<Guest>) -> Lent<'a> {
        std::mem::swap(guest, store.data_mut());
        Lent { guest, store }
    }
}

impl Drop for Lent<'_> {
    fn drop(&mut self) {
        std::mem::swap(self.guest, self.store.data_mut());
    }
}

async fn call_here(
    mut store: StoreContextMut<'_, Guest>,
    instance: Instance,
    export: Export,
    params: Message,
) -> Result<Message> {
    let func = instance.get_func(&mut store, export.index).ok_or_else(|| format_err!("an export is not a function"))?;
    let mut loan = Loan::default();
    let params = params.into_raw(store.data_mut(), export.unit, &mut loan)?;
    let result = abi::call(store.as_context_mut(), func, export.width, params).await;
    loan.end(store.data_mut());
    Message::from_raw(result?, store.data_mut(), export.unit)
}

fn take_side(guest: &mut Guest, unit: usize) -> Result<Box<Live>> {
    guest.links_mut()?.sides[unit].take().ok_or_else(|| format_err!("a provider was called while it was running"))
}

pub(super) async fn call_side(guest: &mut Guest, export: Export, params: Message) -> Result<Message> {
    let mut side = take_side(guest, export.unit)?;
    let result =
        call_here(Lent::new(guest, &mut side.store).store.as_context_mut(), side.instance, export, params).await;
    guest.links_mut()?.sides[export.unit] = Some(side);
    result
}

pub(super) async fn destroy_dropped_in_sides(guest: &mut Guest) -> Result<()> {
    let links = guest.links()?;
    let idle: Vec<_> = links.home.dropped.lock().extract_if(.., |(unit, _)| links.sides[*unit].is_some()).collect();
    for (unit, resource) in idle {
        let mut side = take_side(guest, unit)?;
        let result = resource.resource_drop_async(&mut *Lent::new(guest, &mut side.store).store).await;
        guest.links_mut()?.sides[unit] = Some(side);
        result?;
    }
    Ok(())
}
