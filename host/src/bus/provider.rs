//! Serves a shared component to one calling process.

use std::collections::HashMap;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use futures::FutureExt;
use parking_lot::Mutex;
use wasmtime::{Result, bail, format_err};

use super::caller::{check_size, deadline};
use super::handles::local_definer;
use super::session::{End, Inbox, Session};
use super::wire::{Note, Reference, Request, Ticket, Values};
use super::{Bus, RemoteHandle};
use crate::link::linked::Export;
use crate::link::message::{Held, Message};
use crate::runtime::system::System;
use crate::runtime::table::Object;
use crate::types::Function;

/// The serving end of a session.
pub(super) struct Desk {
    pub bus: Arc<Bus>,
    pub system: Arc<System>,
    pub program: usize,
    /// In the order that the caller asked for them.
    pub functions: Vec<(Arc<Function>, Export)>,
    pub session: Arc<Session>,
    pub table: Mutex<Table>,
}

/// What the caller holds. No other session can name these entries.
#[derive(Default)]
pub(super) struct Table {
    count: u64,
    entries: HashMap<u64, Object>,
}

/// A handle among a call's parameters.
enum Passed {
    Here(Object),
    Ticket(Ticket),
}

impl Desk {
    pub async fn serve(self, mut inbox: Inbox) {
        let desk = Arc::new(self);
        let end = loop {
            match inbox.next().await {
                Ok(Note::Request(number, request)) => {
                    // Its first poll takes its handles and its place in the queue, and usually ends it.
                    let mut work = desk.clone().answer(number, request).boxed();
                    if poll_fn(|cx| Poll::Ready(tokio::task::unconstrained(&mut work).poll_unpin(cx)))
                        .await
                        .is_pending()
                    {
                        desk.bus.world.spawn(work);
                    }
                }
                Ok(Note::Release(entry)) => drop(desk.find(entry, true)),
                Ok(Note::Answer(..) | Note::Failure(..)) => break End::Broken,
                Err(end) => break end,
            }
        };
        drop(inbox);
        let left = std::mem::take(&mut desk.table.lock().entries).len();
        if end != End::Farewell && left > 0 {
            let (name, reason) = (&desk.bus.plan.shared[desk.program].name, end.reason());
            desk.bus
                .notice(format!("a process that calls `{name}` {reason}; dropped the handles that it held: {left}"));
        }
    }

    async fn answer(self: Arc<Self>, number: u64, request: Request) {
        let program = &self.bus.plan.shared[self.program];
        let name = &program.name;
        // A call that still waits for its turn when its caller gives up is not run.
        let note = match tokio::time::timeout(deadline(program), self.work(request)).await {
            Ok(Ok(values)) => Note::Answer(number, values),
            Ok(Err(_)) if self.system.interrupt.is_raised() => {
                Note::Failure(number, format!("the process that serves the shared component `{name}` is stopping"))
            }
            Ok(Err(error)) => Note::Failure(number, format!("{error:#}")),
            Err(_) => {
                Note::Failure(number, format!("`{name}` did not answer within its deadline of {:?}", deadline(program)))
            }
        };
        self.session.send(&note);
    }

    async fn work(&self, request: Request) -> Result<Values> {
        let shared = &self.system.shared[self.program];
        let handles = match request {
            Request::Call(function, params) => return self.call(function, params).await,
            Request::Destroy => {
                shared.destroy_dropped(&self.system, &shared.seat.member).await;
                Vec::new()
            }
            Request::Vouch { entry, owned } => {
                let (ticket, voucher) = self.bus.tickets.issue(&shared.seat.member.name, self.find(entry, owned)?);
                vec![self.keep(voucher, Some(ticket))]
            }
            Request::Redeem(ticket) => vec![self.keep(self.bus.tickets.redeem(ticket)?, None)],
        };
        Ok(Values { bytes: Vec::new(), handles })
    }

    async fn call(&self, function: u32, params: Values) -> Result<Values> {
        let shared = &self.system.shared[self.program];
        let known = self.functions.get(function as usize);
        let fitting = known.filter(|(function, _)| params.check(function.params.iter().map(|(_, ty)| ty)).is_ok());
        let Some((_, export)) = fitting else {
            self.bus.note_malformed(&self.bus.subject_of_name(&self.bus.plan.shared[self.program]));
            bail!("`{}` got a malformed call", shared.seat.member.name);
        };
        // Every entry is taken before anything can fail or wait, because the caller will not release those that it gave.
        let passed = params.handles.into_iter().map(|Reference { entry, owned, ticket }| match ticket {
            Some(ticket) => Ok((Passed::Ticket(ticket), owned)),
            None => self.find(entry, owned).map(|object| (Passed::Here(object), owned)),
        });
        let passed: Vec<_> = passed.collect();
        let (mut handles, mut borrowed) = (Vec::with_capacity(passed.len()), Vec::new());
        for passed in passed {
            handles.push(match passed? {
                (Passed::Here(object), owned) => Held { object, owned },
                (Passed::Ticket(ticket), owned) => {
                    let object = Box::pin(self.bus.redeem(&ticket)).await?;
                    borrowed.extend((!owned).then(|| object.clone()));
                    Held { object, owned }
                }
            });
        }
        let result =
            shared.call(&self.system, &shared.seat.member, *export, Message { bytes: params.bytes, handles }).await?;
        // The owner's next drop must be the last.
        for object in borrowed {
            Box::pin(RemoteHandle::destroy(object)).await;
        }

        check_size(&result)?;
        let mut kept = Vec::with_capacity(result.handles.len());
        for held in result.handles {
            kept.push(match local_definer(&held.object) == Some(self.program) {
                true => (held.object, None),
                false => Box::pin(self.bus.vouch(&held)).await.map(|(ticket, voucher)| (voucher, Some(ticket)))?,
            });
        }
        let handles = kept.into_iter().map(|(object, ticket)| self.keep(object, ticket)).collect();
        Ok(Values { bytes: result.bytes, handles })
    }

    fn find(&self, entry: u64, takes: bool) -> Result<Object> {
        let entries = &mut self.table.lock().entries;
        let object = if takes { entries.remove(&entry) } else { entries.get(&entry).cloned() };
        object.ok_or_else(|| format_err!("the calling process holds no such handle"))
    }

    /// A session that has ended keeps nothing.
    fn keep(&self, object: Object, ticket: Option<Ticket>) -> Reference {
        let mut table = self.table.lock();
        table.count += 1;
        let entry = table.count;
        if !self.session.has_ended() {
            table.entries.insert(entry, object);
        }
        Reference { entry, owned: true, ticket }
    }
}
