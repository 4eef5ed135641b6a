//! The host's side of a relay.

use std::sync::Arc;
use std::task::Poll;

use futures::FutureExt;
use futures::future::BoxFuture;
use slab::Slab;
use wasmtime::component::{Accessor, LinkerInstance};
use wasmtime::{Error, Result, StoreContextMut, bail, format_err};

use super::slots::{self, Opaque};
use crate::link::abi::{self, Callee, Raw, Reply};
use crate::link::layout::{Layout, Reach};
use crate::link::message::{Held, Loan, Message, Reader};
use crate::link::route::{Begun, Destination, Outcome};
use crate::runtime::guest::Guest;
use crate::services::cli::Exit;
use crate::types::{Function, Interface, ServiceName, Shape, Side, Type};

/// The low two bits of a ticket. The rest are the call's index.
#[derive(Clone, Copy)]
pub(super) enum Verdict {
    Pass,
    Answer,
    /// A mock delays this async call, so the verdict comes from [`Action::Wait`].
    Wait,
}

#[derive(Clone, Copy)]
enum Action {
    /// Takes the arguments of a call on this route, and returns a ticket.
    Before(usize),
    Wait,
    /// Takes the provider's result.
    After,
    /// Returns a double's result.
    Answer,
    Cancelled,
    /// Takes a slot of the next value: a handle, a wrapper's object, or nothing that the host can see.
    Show,
    Saw,
    SawOpaque,
    /// Fills a slot of the answer: with a handle or a stream, with a wrapper's object, or with a trap.
    Make,
    Take,
    CannotMake,
    /// Makes and ends the object that gives a real handle its identity.
    Adopt,
    Forget,
}

/// The host functions that relays import under one name.
pub(in crate::link) struct Hooks {
    pub name: String,
    pub interface: Interface,
    actions: Vec<Action>,
}

impl Hooks {
    fn new(name: String) -> Hooks {
        let interface = Interface::new(ServiceName::new(&name), Side::Import, Shape::Instance);
        Hooks { name, interface, actions: Vec::new() }
    }

    fn add(&mut self, action: Action, name: String, params: Vec<Type>, result: Option<Type>) {
        let params = params.into_iter().enumerate().map(|(index, ty)| (format!("p{index}"), ty)).collect();
        let function = Function { name: name.clone(), params, result, is_async: matches!(action, Action::Wait) };
        self.interface.functions.insert(name, Arc::new(function));
        self.actions.push(action);
    }

    /// Those that need no type but `u32`.
    pub fn common(layout: &Layout) -> Hooks {
        let mut hooks = Hooks::new("relays".to_owned());
        let mut add = |action, name: &str, takes: bool, returns: bool| {
            hooks.add(action, name.to_owned(), Vec::from_iter(takes.then_some(Type::U32)), returns.then_some(Type::U32))
        };
        add(Action::Saw, "saw", true, false);
        add(Action::SawOpaque, "saw-opaque", false, false);
        add(Action::Take, "take", false, true);
        add(Action::CannotMake, "cannot-make", false, false);
        add(Action::Adopt, "adopt", false, true);
        add(Action::Forget, "forget", true, false);
        // An engine without the async ABI would refuse the type.
        if layout.imports().flat_map(|(node, position)| layout.relayed(node, position)).any(|(_, it)| it.is_async) {
            add(Action::Wait, "wait", true, true);
            add(Action::Cancelled, "cancelled", true, false);
        }
        hooks
    }

    /// Those for the relayed functions of one import. Values go as a list of one tuple, which keeps them in memory.
    pub fn of_import(layout: &Layout, node: usize, position: usize) -> Hooks {
        let mut hooks = Hooks::new(format!("node{node}-hooks{position}"));
        for (route, function) in layout.relayed(node, position) {
            let [params, result] = slots::tuples(function).map(|tuple| {
                Type::List(Arc::new(if tuple.children().is_empty() { Type::U8 } else { slots::erased(&tuple) }))
            });
            hooks.add(Action::Before(route), format!("before{route}"), vec![params], Some(Type::U32));
            hooks.add(Action::After, format!("after{route}"), vec![Type::U32, result.clone()], None);
            hooks.add(Action::Answer, format!("answer{route}"), vec![Type::U32], Some(result));
        }
        for (index, slot) in slots::of_import(layout, node, position).into_iter().enumerate() {
            if slot.resources().into_iter().any(|resource| layout.reach(node, resource) != Reach::Table) {
                continue;
            }
            if let Type::Own(resource) | Type::Borrow(resource) = slot {
                hooks.add(
                    Action::Show,
                    slot_name("show", node, position, index),
                    vec![Type::Borrow(resource.clone())],
                    None,
                );
            }
            if !matches!(slot, Type::Borrow(_)) {
                hooks.add(Action::Make, slot_name("make", node, position, index), Vec::new(), Some(slot.clone()));
            }
        }
        hooks
    }

    pub fn define(&self, linker: &mut LinkerInstance<'_, Guest>) -> Result<()> {
        let mut hooks = self.interface.functions.values().zip(&self.actions);
        hooks.try_for_each(|(function, action)| abi::define(linker, &function.name, function, Arc::new(*action)))
    }
}

pub(super) fn slot_name(verb: &str, node: usize, position: usize, slot: usize) -> String {
    format!("{verb}{slot}-node{node}-import{position}")
}

/// The relayed calls of one store.
#[derive(Default)]
struct Calls {
    open: Slab<Open>,
    opened: u64,
    /// The slots of the value that comes next. No guest code runs in between.
    shown: Vec<Held>,
    /// The route of the latest answer, and what is left of its slots.
    making: (usize, std::vec::IntoIter<Held>),
}

struct Open {
    route: usize,
    order: u64,
    begun: Option<Begun>,
    /// A double's answer, or `None` if the call passes.
    answer: Option<Message>,
    delayed: Option<Decision>,
}

type Decision = BoxFuture<'static, Option<Result<Message>>>;

fn calls(guest: &mut Guest) -> &mut Calls {
    guest.local(|_| Calls::default())
}

fn open_call(guest: &mut Guest, index: usize) -> Result<&mut Open> {
    calls(guest).open.get_mut(index).ok_or_else(|| format_err!("a relay has a ticket for no call"))
}

fn word(value: u32) -> Raw {
    Raw { bytes: value.to_le_bytes().into(), handles: Vec::new() }
}

fn ticket(index: usize, verdict: Verdict) -> Raw {
    word((index as u32) << 2 | verdict as u32)
}

fn index_in(ticket: &mut Reader<'_>) -> Result<usize> {
    Ok(ticket.word()? as usize >> 2)
}

/// The message of the erased values that are left in `list`, with the slots that were just shown.
fn message<'a>(guest: &mut Guest, types: impl Iterator<Item = &'a Type>, mut list: Reader<'_>) -> Result<Message> {
    let mut message = Message { bytes: Vec::new(), handles: std::mem::take(&mut calls(guest).shown) };
    list.word()?;
    if message.handles.is_empty() {
        message.bytes.extend(list.0);
        return Ok(message);
    }
    types.into_iter().try_for_each(|ty| slots::resize(ty, &mut list, [4, 0], &mut message.bytes))?;
    Ok(message)
}

async fn before(guest: &mut Guest, route: usize, list: Reader<'_>) -> Result<Raw> {
    let links = guest.links()?;
    let (system, wiring, caller) = (links.system.clone(), links.wiring.clone(), guest.member.clone());
    let function = &wiring.routes[route].function;
    let params = message(guest, function.params.iter().map(|(_, ty)| ty), list)?;
    let (is_async, begun) = (function.is_async, wiring.routes[route].begin(&caller, &params));
    let calls = calls(guest);
    calls.opened += 1;
    let index = calls.open.insert(Open { route, order: calls.opened, begun, answer: None, delayed: None });
    let mut decision: Decision = Box::pin(async move {
        let route = &wiring.routes[route];
        let mocked = system.doubles.intercept(route, &caller, &params).await;
        mocked.or_else(|| route.answer_as_double(&system, &caller, &params))
    });
    match futures::poll!(&mut decision) {
        Poll::Ready(answer) => decide(guest, index, answer),
        Poll::Pending if is_async => {
            open_call(guest, index)?.delayed = Some(decision);
            Ok(ticket(index, Verdict::Wait))
        }
        Poll::Pending => {
            let answer = decision.await;
            decide(guest, index, answer)
        }
    }
}

fn decide(guest: &mut Guest, index: usize, answer: Option<Result<Message>>) -> Result<Raw> {
    match answer {
        None => Ok(ticket(index, Verdict::Pass)),
        Some(Ok(answer)) => {
            open_call(guest, index)?.answer = Some(answer);
            Ok(ticket(index, Verdict::Answer))
        }
        Some(Err(error)) => close(guest, index, Outcome::Trapped(&error)).and(Err(error)),
    }
}

fn close(guest: &mut Guest, index: usize, outcome: Outcome<'_>) -> Result<()> {
    let Some(Open { route, begun: Some(begun), .. }) = calls(guest).open.try_remove(index) else { return Ok(()) };
    guest.links()?.wiring.routes[route].end(&guest.member, begun, outcome);
    Ok(())
}

fn after(guest: &mut Guest, mut params: Reader<'_>) -> Result<()> {
    let index = index_in(&mut params)?;
    let (route, wiring) = (open_call(guest, index)?.route, guest.links()?.wiring.clone());
    let result = message(guest, wiring.routes[route].function.result.iter(), params)?;
    close(guest, index, Outcome::Returned(&result))
}

fn answer(guest: &mut Guest, index: usize) -> Result<Raw> {
    let call = open_call(guest, index)?;
    let (route, answer) = (call.route, call.answer.take().ok_or_else(|| format_err!("a call has no answer"))?);
    close(guest, index, Outcome::Returned(&answer))?;
    let result = &guest.links()?.wiring.routes[route].function.result;
    let mut list = word(result.is_some().into());
    result.iter().try_for_each(|ty| slots::resize(ty, &mut Reader(&answer.bytes), [0, 4], &mut list.bytes))?;
    calls(guest).making = (route, answer.handles.into_iter());
    Ok(list)
}

fn next_made(guest: &mut Guest) -> Result<Held> {
    let held = calls(guest).making.1.next().ok_or_else(|| format_err!("an answer lacks a handle"))?;
    Ok(Held { owned: true, ..held })
}

/// The identity of a handle that a component made.
struct Real;

impl Action {
    async fn perform(self, guest: &mut Guest, raw: Raw) -> Result<Raw> {
        let mut params = Reader(&raw.bytes);
        let show = |guest: &mut Guest, object| calls(guest).shown.push(Held { object, owned: false });
        match self {
            Action::Before(route) => return before(guest, route, params).await,
            Action::Wait => bail!("a relay waits in a plain call"),
            Action::After => after(guest, params)?,
            Action::Answer => return answer(guest, index_in(&mut params)?),
            Action::Cancelled => close(guest, index_in(&mut params)?, Outcome::Cancelled)?,
            Action::Show => {
                Message::from_raw(raw, guest)?.handles.into_iter().for_each(|held| show(guest, held.object))
            }
            Action::Saw => guest.table.object(params.word()?).cloned().map(|object| show(guest, object))?,
            Action::SawOpaque => show(guest, Arc::new(Opaque)),
            Action::Make => {
                let message = Message { bytes: Vec::new(), handles: vec![next_made(guest)?] };
                return message.into_raw(guest, &mut Loan::default());
            }
            Action::Take => return next_made(guest).and_then(|held| guest.table.push_object(held.object)).map(word),
            Action::CannotMake => {
                let route = calls(guest).making.0;
                bail!(
                    "a double cannot make the result of `{}`, which has a resource that a component passes in a stream or a future",
                    guest.links()?.wiring.routes[route].name()
                )
            }
            Action::Adopt => return guest.table.push_object(Arc::new(Real)).map(word),
            Action::Forget => drop(guest.table.remove_object(params.word()?)?),
        }
        Ok(Raw::default())
    }
}

impl Callee for Action {
    fn call<'a>(&self, mut store: StoreContextMut<'a, Guest>, params: Raw) -> Reply<'a> {
        let action = *self;
        async move { action.perform(store.data_mut(), params).await }.boxed()
    }

    fn call_concurrently<'a>(&self, store: &'a Accessor<Guest>, params: Raw) -> Reply<'a> {
        Box::pin(async move {
            let index = index_in(&mut Reader(&params.bytes))?;
            let decision = store.with(|mut access| open_call(access.get(), index).map(|call| call.delayed.take()))?;
            let answer = decision.ok_or_else(|| format_err!("a call was not delayed"))?.await;
            store.with(|mut access| decide(access.get(), index, answer))
        })
    }
}

/// Ends the calls that `error` cut short, the innermost first. A trap unwinds past their relays.
pub(crate) fn fail_open_calls(guest: &mut Guest, error: &Error) {
    let mut open: Vec<Open> = calls(guest).open.drain().collect();
    open.sort_by_key(|call| std::cmp::Reverse(call.order));
    let Ok(links) = guest.links() else { return };
    for Open { route, begun, .. } in open {
        let route = &links.wiring.routes[route];
        // An async call to the host was only waiting, but any component that is at work may be the one that trapped.
        let may_be_cause = matches!(route.destination, Destination::Node(_)) && !error.is::<Exit>();
        if let Some(begun) = begun.filter(|_| !route.function.is_async || may_be_cause) {
            route.end(&guest.member, begun, Outcome::Trapped(error));
        }
    }
}
