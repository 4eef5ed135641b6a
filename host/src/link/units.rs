//! Instantiates a program, and calls its exports.

use std::sync::{Arc, Weak};

use wasmtime::component::{ComponentExportIndex, Func, Instance};
use wasmtime::{AsContextMut, Result, Store, format_err};

use super::linked::Export;
use super::message::{Home, Loan, Message};
use super::wiring::Wiring;
use super::{abi, relay};
use crate::runtime::guest::Guest;
use crate::runtime::system::System;

/// What a store needs to reach its providers.
pub(crate) struct Links {
    pub system: Arc<System>,
    pub wiring: Arc<Wiring>,
    pub home: Arc<Home>,
    /// Gone just before the store is. A call that is dropped while this lives was cancelled by its guest.
    pub life: Weak<()>,
}

/// A program in its store.
pub(crate) struct Live {
    /// First, so that it is dropped first.
    life: Arc<()>,
    pub store: Store<Guest>,
    pub instance: Instance,
    /// Callers tend to repeat themselves, and finding a function is a twentieth of a call.
    last_called: Option<(ComponentExportIndex, Func)>,
}

impl Live {
    /// `shared` is the program's index if it is a shared component.
    pub async fn start(
        system: &Arc<System>,
        wiring: &Arc<Wiring>,
        mut guest: Guest,
        shared: Option<usize>,
    ) -> Result<Live> {
        let home = Arc::new(Home { owner: guest.member.name.clone(), shared, dropped: Default::default() });
        let life = Arc::new(());
        guest.links = Some(Links { system: system.clone(), wiring: wiring.clone(), home, life: Arc::downgrade(&life) });
        let mut store = system.new_store(guest);
        let instance = wiring.linked.composition.instantiate_async(&mut store).await;
        let instance = instance.inspect_err(|error| relay::fail_open_calls(store.data_mut(), error))?;
        Ok(Live { life, store, instance, last_called: None })
    }

    /// For a store that serves one request. To drop that store is to cancel its calls.
    pub fn into_parts(self) -> (Store<Guest>, Instance) {
        let Live { life, mut store, instance, .. } = self;
        store.data_mut().local(|_| life);
        (store, instance)
    }

    pub async fn call(&mut self, export: Export, params: Message) -> Result<Message> {
        let func = self.function(export.index)?;
        let store = &mut self.store;
        let mut loan = Loan::default();
        let params = params.into_raw(store.data_mut(), &mut loan)?;
        let result = abi::call(store.as_context_mut(), func, export.width, &params).await;
        let guest = store.data_mut();
        loan.end(guest);
        Message::from_raw(result.inspect_err(|error| relay::fail_open_calls(guest, error))?, guest)
    }

    fn function(&mut self, index: ComponentExportIndex) -> Result<Func> {
        if let Some((_, func)) = self.last_called.filter(|(last, _)| *last == index) {
            return Ok(func);
        }
        let func = self.instance.get_func(&mut self.store, index);
        Ok(self.last_called.insert((index, func.ok_or_else(|| format_err!("an export is not a function"))?)).1)
    }

    /// Whether others have dropped resources that it defines.
    pub fn has_dropped(&self) -> Result<bool> {
        Ok(!self.store.data().links()?.home.dropped.is_empty())
    }

    /// Runs their destructors.
    pub async fn destroy_dropped(&mut self) -> Result<()> {
        let dropped = self.store.data().links()?.home.dropped.take();
        for resource in dropped {
            let result = resource.resource_drop_async(&mut self.store).await;
            result.inspect_err(|error| relay::fail_open_calls(self.store.data_mut(), error))?;
        }
        Ok(())
    }
}
