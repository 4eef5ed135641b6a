//! Handles to the resources of other processes, and how one is passed on to a third.
//!
//! A process always holds a resource from its definer, so it does not depend on the process that passed it on.
//! That one asks the definer for a ticket, and keeps the ticket good until the receiver has redeemed it.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use wasmtime::{Result, bail, format_err};

use super::Bus;
use super::caller::Line;
use super::wire::{Note, Request, Ticket};
use crate::link::message::{Foreign, Held};
use crate::runtime::table::Object;

/// An entry in the table that another process keeps for this one. Dropping it releases the entry.
pub(crate) struct RemoteHandle {
    pub(super) line: Arc<Line>,
    entry: u64,
    is_given: AtomicBool,
}

impl RemoteHandle {
    pub(super) fn new(line: &Arc<Line>, entry: u64) -> Arc<RemoteHandle> {
        Arc::new(RemoteHandle { line: line.clone(), entry, is_given: AtomicBool::new(false) })
    }

    /// Its entry, for a request that is sent at once. If that takes it, there is nothing left to release.
    pub(super) fn pass(&self, owned: bool) -> u64 {
        self.is_given.fetch_or(owned, Relaxed);
        self.entry
    }

    /// Drops `object`. If it is the last use of a remote handle, this waits for the resource's destructor.
    pub async fn destroy(object: Object) {
        let Some(handle) = object.downcast::<RemoteHandle>().ok().and_then(Arc::into_inner) else { return };
        let line = handle.line.clone();
        drop(handle);
        // The release gets there or the session ends, so a caller loses nothing by not waiting for a doubtful one.
        if !line.session.is_in_doubt() {
            drop(tokio::time::timeout(line.deadline, line.ask(Request::Destroy)).await);
        }
    }
}

impl Drop for RemoteHandle {
    fn drop(&mut self) {
        if !*self.is_given.get_mut() {
            self.line.session.send(&Note::Release(self.entry));
        }
    }
}

/// The resources of this process that are on their way between two others, by numbers that cannot be guessed.
#[derive(Default)]
pub(super) struct Tickets(Mutex<HashMap<u128, Object>>);

/// Keeps a ticket good.
struct Voucher(Arc<Tickets>, u128);

impl Drop for Voucher {
    fn drop(&mut self) {
        drop(self.0.redeem(self.1));
    }
}

impl Tickets {
    /// The ticket is good until it is redeemed, or the object that comes with it is dropped.
    pub fn issue(self: &Arc<Self>, definer: &str, object: Object) -> (Ticket, Object) {
        let number = rand::random();
        self.0.lock().insert(number, object);
        (Ticket { definer: definer.to_owned(), number }, Arc::new(Voucher(self.clone(), number)))
    }

    pub fn redeem(&self, number: u128) -> Result<Object> {
        let object = self.0.lock().remove(&number);
        object.ok_or_else(|| format_err!("a handle was lost on its way: the process that passed it on gave up or died"))
    }
}

/// The shared component of this process that defines `object`.
pub(super) fn local_definer(object: &Object) -> Option<usize> {
    object.downcast_ref::<Foreign>()?.home.shared
}

impl Bus {
    /// A ticket for `held`, and the object that keeps it good.
    pub(super) async fn vouch(&self, Held { object, owned }: &Held) -> Result<(Ticket, Object)> {
        if let Some(definer) = local_definer(object) {
            return Ok(self.tickets.issue(&self.plan.shared[definer].name, object.clone()));
        }
        let Some(handle) = object.downcast_ref::<RemoteHandle>() else {
            bail!("a handle that a double made cannot leave its process");
        };
        handle.line.check_fresh()?;
        let mut answer = handle.line.ask(Request::Vouch { entry: handle.pass(*owned), owned: *owned }).await?;
        let (voucher, reference) = answer.entries.pop().zip(answer.values.handles.pop()).ok_or_else(no_handle)?;
        Ok((reference.ticket.ok_or_else(no_handle)?, voucher))
    }

    pub(super) async fn redeem(self: &Arc<Self>, Ticket { definer, number }: &Ticket) -> Result<Object> {
        let program = self.plan.shared.iter().position(|program| *program.name == **definer);
        let program = program.ok_or_else(|| format_err!("a handle comes from `{definer}`, which is unknown here"))?;
        let Some(remote) = &self.remotes[program] else { return self.tickets.redeem(*number) };
        let mut answer = remote.line(self).await?.ask(Request::Redeem(*number)).await?;
        Ok(answer.entries.pop().ok_or_else(no_handle)?)
    }
}

fn no_handle() -> wasmtime::Error {
    format_err!("an answer lacks its handle")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ticket_is_good_once_and_only_while_its_voucher_is_kept() {
        let (tickets, object) = (Arc::<Tickets>::default(), Arc::new(()) as Object);
        let (used, _voucher) = tickets.issue("a", object.clone());
        assert!(Arc::ptr_eq(&tickets.redeem(used.number).unwrap(), &object));
        assert!(tickets.redeem(used.number).is_err());

        let (abandoned, _) = tickets.issue("a", object.clone());
        assert_eq!(Arc::strong_count(&object), 1);
        assert!(tickets.redeem(abandoned.number).is_err());
    }
}
