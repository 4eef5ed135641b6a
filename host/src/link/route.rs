//! Carries one call that goes by the host: past its mocks and spies, to its provider.

use std::sync::{Arc, Weak};
use std::time::Duration;

use wasmtime::component::Accessor;
use wasmtime::{Error, Result, StoreContextMut, bail};

use super::abi::{Callee, Raw, Reply};
use super::embedded::Embedded;
use super::encode::Origins;
use super::linked::Export;
use super::message::{Foreign, Loan, Message};
use super::units::Links;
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
    /// A component of the same store, which a relay calls.
    Node(usize),
    Shared {
        program: usize,
        export: Export,
    },
    /// A shared component that runs in another process.
    Remote {
        program: usize,
    },
    /// A host service, which a relay calls.
    Host,
    Closure(usize),
    Null,
    Deny,
}

/// When a call began, and its arguments if it is traced.
pub(super) struct Begun {
    at: Duration,
    args: Option<String>,
}

pub(super) enum Outcome<'a> {
    Returned(&'a Message),
    Trapped(&'a Error),
    Cancelled,
}

impl Outcome<'_> {
    fn of(result: &Result<Message>) -> Outcome<'_> {
        result.as_ref().map_or_else(Outcome::Trapped, Outcome::Returned)
    }
}

impl Route {
    /// As a manifest names it.
    pub fn name(&self) -> String {
        format!("{}#{}", self.service.unversioned(), self.short_name)
    }

    fn is_scripted(&self) -> bool {
        !self.script.spies.is_empty() || !self.script.mocks.is_empty()
    }

    /// Whether the call is on a handle that a double made, which the real provider never saw.
    fn is_on_inert_handle(&self, params: &Message) -> bool {
        let mut inert = params.handles.iter().filter_map(|held| held.object.downcast_ref::<Inert>());
        inert.any(|Inert { origin }| match (origin.definer, self.destination) {
            (Definer::Local(definer), Destination::Node(node)) => definer == node,
            (
                Definer::Shared { program: definer, .. },
                Destination::Shared { program, .. } | Destination::Remote { program },
            ) => definer == program,
            (Definer::Host, Destination::Host) => true,
            _ => false,
        })
    }

    /// The answer, unless the call is for a real provider.
    pub(super) fn answer_as_double(
        &self,
        system: &System,
        caller: &Member,
        params: &Message,
    ) -> Option<Result<Message>> {
        match self.destination {
            Destination::Closure(index)
                if let Some(Embedded::Closure(answer)) = system.prepared.mode.embedded.get(index) =>
            {
                Some(answer(self, caller, params))
            }
            Destination::Null => Some(null::answer(self)),
            Destination::Deny => Some(denial::answer(self)),
            _ => self.is_on_inert_handle(params).then(|| null::answer(self)),
        }
    }

    /// `guest` is `None` for an `async` function, which cannot keep the store.
    async fn deliver(
        &self,
        system: &Arc<System>,
        caller: &Arc<Member>,
        guest: Option<&mut Guest>,
        params: Message,
    ) -> Result<Message> {
        if self.is_scripted()
            && let Some(answer) = Box::pin(system.doubles.intercept(self, caller, &params)).await
        {
            return answer;
        }
        if let Some(answer) = self.answer_as_double(system, caller, &params) {
            return answer;
        }
        let failed = |error| self.failed(error);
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
            // Boxed, so that a local call's future does not grow.
            (Destination::Remote { program }, _) if let Some(bus) = system.bus.get() => {
                Box::pin(bus.call(program, self, params)).await.map_err(failed)
            }
            _ => bail!("`{}` cannot be passed on to its provider", self.name()),
        }
    }

    fn failed(&self, error: Error) -> Error {
        error.context(format!("the call to `{}` failed", self.name()))
    }

    /// The shared component and its export, if nothing stands between the caller and them.
    fn plain_target(&self, params: &Message) -> Option<(usize, Export)> {
        let Destination::Shared { program, export } = self.destination else { return None };
        let is_plain = !self.is_scripted() && !self.numbers_handles && !self.is_on_inert_handle(params);
        is_plain.then_some((program, export))
    }

    /// Numbers the handles among the arguments. `None` if nobody would read them, or the result.
    pub(super) fn begin(&self, caller: &Member, params: &Message) -> Option<Begun> {
        self.numbers_handles.then(|| {
            let is_read = self.is_traced || !params.handles.is_empty();
            let args = is_read.then(|| wave::show_params(&self.function, params, caller));
            Begun { at: caller.world.runtime.now(), args: args.filter(|_| self.is_traced) }
        })
    }

    /// Numbers the handles in the result, and traces the call.
    pub(super) fn end(&self, caller: &Member, Begun { at: began, args }: Begun, outcome: Outcome<'_>) {
        let result = match outcome {
            Outcome::Returned(message) if self.is_traced || !message.handles.is_empty() => {
                Ok(wave::show_result(&self.function, message, caller))
            }
            Outcome::Returned(_) | Outcome::Cancelled => Ok(String::new()),
            Outcome::Trapped(error) => Err(error.root_cause().to_string()),
        };
        if let Some(args) = args {
            let (service, function, provider) =
                (self.service.as_str().into(), self.short_name.clone(), self.provider.clone());
            let is_cancelled = matches!(outcome, Outcome::Cancelled);
            caller.emit(EventKind::Call(Call { began, service, function, provider, args, result, is_cancelled }));
        }
    }
}

async fn carry(guest: &mut Guest, route: usize, params: Message) -> Result<Message> {
    let links = guest.links()?;
    let (system, wiring, caller) = (links.system.clone(), links.wiring.clone(), guest.member.clone());
    let route = &wiring.routes[route];
    let begun = route.begin(&caller, &params);
    let result = route.deliver(&system, &caller, Some(guest), params).await;
    if let Some(begun) = begun {
        route.end(&caller, begun, Outcome::of(&result));
    }
    result
}

/// The host function behind a routed import.
pub(super) struct RouteCallee {
    pub route: usize,
}

impl Callee for RouteCallee {
    fn call<'a>(&self, mut store: StoreContextMut<'a, Guest>, params: Raw) -> Reply<'a> {
        let route = self.route;
        Box::pin(async move {
            let guest = store.data_mut();
            let params = Message::from_raw(params, guest)?;
            let result = match guest.links()?.wiring.routes[route].plain_target(&params) {
                Some((program, export)) => {
                    guest.pace().await;
                    let Links { system, wiring, .. } = guest.links()?;
                    let result = system.shared[program].call(system, &guest.member, export, params).await;
                    result.map_err(|error| wiring.routes[route].failed(error))?
                }
                None => Box::pin(carry(guest, route, params)).await?,
            };
            result.into_raw(guest, &mut Loan::default())
        })
    }

    fn call_concurrently<'a>(&self, store: &'a Accessor<Guest>, params: Raw) -> Reply<'a> {
        let route = self.route;
        Box::pin(async move {
            let (system, wiring, life, caller, params) = store.with(|mut access| -> Result<_> {
                let guest = access.get();
                let Links { system, wiring, life, .. } = guest.links()?;
                let (system, wiring, life) = (system.clone(), wiring.clone(), life.clone());
                Ok((system, wiring, life, guest.member.clone(), Message::from_raw(params, guest)?))
            })?;
            let route = &wiring.routes[route];
            let mut call = Cancellable { route, caller: &caller, life, begun: route.begin(&caller, &params) };
            let result = route.deliver(&system, &caller, None, params).await;
            call.end(Outcome::of(&result));
            let result = result?;
            store.with(|mut access| result.into_raw(access.get(), &mut Loan::default()))
        })
    }
}

/// An async call under way. Wasmtime cancels one by dropping it.
struct Cancellable<'a> {
    route: &'a Route,
    caller: &'a Member,
    life: Weak<()>,
    begun: Option<Begun>,
}

impl Cancellable<'_> {
    fn end(&mut self, outcome: Outcome<'_>) {
        if let Some(begun) = self.begun.take() {
            self.route.end(self.caller, begun, outcome);
        }
    }
}

impl Drop for Cancellable<'_> {
    fn drop(&mut self) {
        if self.life.strong_count() > 0 {
            self.end(Outcome::Cancelled);
        }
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
        if let Some(program) = home.shared {
            let (system, member) = (guest.links()?.system.clone(), guest.member.clone());
            system.shared[program].destroy_dropped(&system, &member).await;
        }
        Ok(())
    }
}
