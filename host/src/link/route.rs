//! Carries one call that goes by the host: past its mocks and spies, to its provider.

use std::sync::Arc;

use futures::future::Either;
use wasmtime::component::Accessor;
use wasmtime::{Result, StoreContextMut, bail};

use super::abi::{Callee, Raw, Reply};
use super::embedded::Embedded;
use super::encode::Origins;
use super::linked::Export;
use super::message::{Foreign, Loan, Message};
use super::units;
use crate::bus::RemoteHandle;
use crate::doubles::{CallScript, Inert, denial, null, wave};
use crate::plan::Definer;
use crate::runtime::guest::Guest;
use crate::runtime::system::System;
use crate::runtime::world::Member;
use crate::trace::EventKind;
use crate::trace::event::Call;
use crate::types::{Function, ServiceName};

pub(crate) struct Route {
    pub service: ServiceName,
    pub function: Arc<Function>,
    pub short_name: Arc<str>,
    pub provider: Arc<str>,
    pub destination: Destination,
    /// Of the resources that the caller imports.
    pub origins: Arc<Origins>,
    pub script: CallScript,
    pub is_traced: bool,
    /// Somebody reads this instance's handles as text, so each is numbered when it first passes.
    pub numbers_handles: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Destination {
    Node {
        node: usize,
        export: Export,
    },
    Shared {
        program: usize,
        export: Export,
    },
    /// A shared component that runs in another process.
    Remote {
        program: usize,
    },
    /// `None` if no mirror can pass it on, in which case a mock answers every call.
    Host(Option<Export>),
    Closure(usize),
    Null,
    Deny,
}

impl Route {
    /// As a manifest names it.
    pub fn name(&self) -> String {
        format!("{}#{}", self.service.unversioned(), self.short_name)
    }

    /// Whether the call is on a handle that a double made, which the real provider never saw.
    fn is_on_inert_handle(&self, params: &Message) -> bool {
        let mut inert = params.handles.iter().filter_map(|held| held.object.downcast_ref::<Inert>());
        inert.any(|Inert { origin }| match (origin.definer, self.destination) {
            (Definer::Local(definer), Destination::Node { node, .. }) => definer == node,
            (
                Definer::Shared { program: definer, .. },
                Destination::Shared { program, .. } | Destination::Remote { program },
            ) => definer == program,
            (Definer::Host, Destination::Host(_)) => true,
            _ => false,
        })
    }

    /// `guest` is `None` for an `async` function, which cannot keep the store.
    async fn deliver(
        &self,
        system: &Arc<System>,
        caller: &Arc<Member>,
        guest: Option<&mut Guest>,
        params: Message,
    ) -> Result<Message> {
        if let Some(answer) = system.doubles.intercept(self, caller, &params).await {
            return answer;
        }
        if self.is_on_inert_handle(&params) {
            return null::answer(self);
        }
        let failed = |error: wasmtime::Error| error.context(format!("the call to `{}` failed", self.name()));
        match (self.destination, guest) {
            (Destination::Shared { program, export }, Some(guest)) => {
                guest.pace().await;
                system.shared[program].call(system, caller, export, params).await.map_err(failed)
            }
            // Wasmtime panics if one store's event loop enters another's, so the call gets a task of its own.
            (Destination::Shared { program, export }, None) => {
                let (system, caller, runtime) = (system.clone(), caller.clone(), &caller.world.runtime);
                runtime
                    .spawn(async move { system.shared[program].call(&system, &caller, export, params).await })
                    .await
                    .map_err(failed)
            }
            // These are boxed, so that the future of a call to a shared component stays small.
            (Destination::Remote { program }, _) if let Some(bus) = system.bus.get() => {
                Box::pin(bus.call(program, self, params)).await.map_err(failed)
            }
            (Destination::Node { export, .. } | Destination::Host(Some(export)), Some(guest)) => {
                Box::pin(units::call_side(guest, export, params)).await
            }
            (Destination::Closure(index), _)
                if let Some(Embedded::Closure(answer)) = system.prepared.mode.embedded.get(index) =>
            {
                answer(self, caller, &params)
            }
            (Destination::Null, _) => null::answer(self),
            (Destination::Deny, _) => denial::answer(self),
            _ => bail!("`{}` cannot be passed on to its provider", self.name()),
        }
    }

    fn carry<'a>(
        &'a self,
        system: &'a Arc<System>,
        caller: &'a Arc<Member>,
        guest: Option<&'a mut Guest>,
        params: Message,
    ) -> impl Future<Output = Result<Message>> {
        match self.numbers_handles {
            true => Either::Left(Box::pin(self.deliver_and_show(system, caller, guest, params))),
            false => Either::Right(self.deliver(system, caller, guest, params)),
        }
    }

    async fn deliver_and_show(
        &self,
        system: &Arc<System>,
        caller: &Arc<Member>,
        guest: Option<&mut Guest>,
        params: Message,
    ) -> Result<Message> {
        let began = caller.world.runtime.now();
        let args =
            (self.is_traced || !params.handles.is_empty()).then(|| wave::show_params(&self.function, &params, caller));
        let result = self.deliver(system, caller, guest, params).await;
        let shown = match &result {
            Ok(message) if self.is_traced || !message.handles.is_empty() => {
                Ok(wave::show_result(&self.function, message, caller))
            }
            Ok(_) => Ok(String::new()),
            Err(error) => Err(error.root_cause().to_string()),
        };
        if let Some(args) = args.filter(|_| self.is_traced) {
            let (service, function, provider) =
                (self.service.as_str().into(), self.short_name.clone(), self.provider.clone());
            caller.emit(EventKind::Call(Call { began, service, function, provider, args, result: shown }));
        }
        result
    }
}

/// The host function behind a routed import.
pub(super) struct RouteCallee {
    pub unit: usize,
    pub route: usize,
}

impl Callee for RouteCallee {
    fn call<'a>(&self, mut store: StoreContextMut<'a, Guest>, params: Raw) -> Reply<'a> {
        let RouteCallee { unit, route } = *self;
        Box::pin(async move {
            let guest = store.data_mut();
            let links = guest.links()?;
            let (system, wiring, caller) = (links.system.clone(), links.wiring.clone(), guest.member.clone());
            let params = Message::from_raw(params, guest, unit)?;
            let gives_handles = params.handles.iter().any(|held| held.owned);
            let result = wiring.routes[route].carry(&system, &caller, Some(guest), params).await?;
            // A double drops what it is given.
            if gives_handles {
                Box::pin(units::destroy_dropped_in_sides(guest)).await?;
            }
            result.into_raw(guest, unit, &mut Loan::default())
        })
    }

    fn call_concurrently<'a>(&self, store: &'a Accessor<Guest>, params: Raw) -> Reply<'a> {
        let RouteCallee { unit, route } = *self;
        Box::pin(async move {
            let (system, wiring, caller, params) = store.with(|mut access| -> Result<_> {
                let guest = access.get();
                let links = guest.links()?;
                Ok((
                    links.system.clone(),
                    links.wiring.clone(),
                    guest.member.clone(),
                    Message::from_raw(params, guest, unit)?,
                ))
            })?;
            let result = wiring.routes[route].carry(&system, &caller, None, params).await?;
            store.with(|mut access| result.into_raw(access.get(), unit, &mut Loan::default()))
        })
    }
}

/// The type of every imported resource that no host service defines.
pub(super) struct Proxy;

impl Proxy {
    /// Runs the resource's destructor before it returns, as if the provider were local.
    pub async fn drop(mut store: StoreContextMut<'_, Guest>, rep: u32) -> Result<()> {
        let guest = store.data_mut();
        let object = guest.table.remove_object(rep)?;
        let Some(home) = object.downcast_ref::<Foreign>().map(|foreign| foreign.home.clone()) else {
            if object.is::<RemoteHandle>() {
                Box::pin(RemoteHandle::destroy(object)).await;
            }
            return Ok(());
        };
        drop(object);
        let links = guest.links()?;
        match home.shared {
            _ if Arc::ptr_eq(&home, &links.home) => units::destroy_dropped_in_sides(guest).await,
            Some(program) => {
                links.system.shared[program].destroy_dropped(&links.system.clone(), &guest.member.clone()).await;
                Ok(())
            }
            None => Ok(()),
        }
    }
}
