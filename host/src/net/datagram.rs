//! Virtual UDP.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use super::agenda::Step;
use super::hosts::source_address;
use super::network::{PACKET_OVERHEAD, Place, Shared, State};
use super::ports::{Claim, SocketId};
use super::signal::{NEVER, Signal};
use super::{Datagram, Datagrams, Error, Tuning};
use crate::runtime::limits::{Budget, Charge, Limit};
use crate::runtime::world::Member;

/// The datagrams that have reached a socket.
pub(super) struct Mailbox {
    datagrams: VecDeque<Datagram>,
    charge: Charge,
    capacity: usize,
    remote: Option<SocketAddr>,
    /// Its peer's port was found closed, which the next operation reports.
    was_rejected: bool,
    receivers: Signal,
}

/// A datagram on its way, which its sender pays for.
pub(super) struct Flight {
    sender: SocketId,
    from: Place,
    to: Place,
    data: Vec<u8>,
    _charge: Charge,
}

fn cost(data: &[u8]) -> u64 {
    (data.len() + PACKET_OVERHEAD) as u64
}

impl Mailbox {
    fn take_rejection(&mut self) -> Result<(), Error> {
        if std::mem::take(&mut self.was_rejected) { Err(Error::Refused) } else { Ok(()) }
    }
}

impl State {
    pub fn deliver(&mut self, flight: Flight, now: Duration) {
        let Flight { sender, from, to, data, _charge: charge } = flight;
        drop(charge);
        let mailbox = self.udp_ports.find(to.host, to.address).and_then(|socket| self.mailboxes.get_mut(&socket));
        if let Some(mailbox) = mailbox.filter(|mailbox| mailbox.remote.is_none_or(|remote| remote == from.address)) {
            let held = mailbox.charge.amount();
            if held < mailbox.capacity as u64 && mailbox.charge.resize(held + cost(&data)).is_ok() {
                mailbox.datagrams.push_back(Datagram { data, from: from.address });
                mailbox.receivers.wake();
            }
        } else if self.mailboxes.get(&sender).is_some_and(|mailbox| mailbox.remote == Some(to.address)) {
            let arrives = self.links.carry(to.host, from.host, now);
            self.trace("refuse", to, from, &[], arrives);
            if let Some(arrives) = arrives {
                self.schedule(arrives, Step::Reject(sender), now);
            }
        }
    }

    pub fn reject(&mut self, socket: SocketId) {
        if let Some(mailbox) = self.mailboxes.get_mut(&socket).filter(|mailbox| mailbox.remote.is_some()) {
            mailbox.was_rejected = true;
            mailbox.receivers.wake();
        }
    }

    pub fn close_mailbox(&mut self, socket: SocketId) {
        if let Some(mut mailbox) = self.mailboxes.remove(&socket) {
            mailbox.receivers.wake();
        }
    }

    /// It is gone if its host has crashed.
    fn mailbox(&mut self, claim: &Claim) -> Result<&mut Mailbox, Error> {
        self.mailboxes.get_mut(&claim.socket).ok_or(Error::InvalidState)
    }
}

pub(super) struct VirtualDatagrams {
    state: Shared,
    claim: Claim,
    budget: Arc<Budget>,
}

impl VirtualDatagrams {
    pub fn bind(shared: &Shared, owner: &Member, address: SocketAddr) -> Result<VirtualDatagrams, Error> {
        let mut state = shared.lock();
        let (socket, host) = (state.next_id(), state.host_to_bind(owner, address.ip())?);
        let claim = state.udp_ports.claim(socket, host, address)?;
        let mailbox = Mailbox {
            datagrams: VecDeque::new(),
            charge: owner.budget.empty_charge(Limit::SocketBuffers),
            capacity: Tuning::DEFAULT.receive_buffer,
            remote: None,
            was_rejected: false,
            receivers: Signal::default(),
        };
        state.mailboxes.insert(socket, mailbox);
        Ok(VirtualDatagrams { state: shared.clone(), claim, budget: owner.budget.clone() })
    }

    fn launch(&self, state: &mut State, from: Place, to: Place, data: Vec<u8>) -> Result<(), Error> {
        let charge = self.budget.charge(Limit::SocketBuffers, cost(&data)).map_err(|_| Error::OutOfMemory)?;
        let now = state.runtime.now();
        let arrives = state.links.carry(from.host, to.host, now);
        state.trace("datagram", from, to, &data, arrives);
        if let Some(arrives) = arrives {
            let flight = Flight { sender: self.claim.socket, from, to, data, _charge: charge };
            state.schedule(arrives, Step::Deliver(Box::new(flight)), now);
        }
        Ok(())
    }
}

impl Datagrams for VirtualDatagrams {
    fn address(&self) -> SocketAddr {
        let Claim { host, address, .. } = self.claim;
        let remote = self.state.lock().mailbox(&self.claim).ok().and_then(|mailbox| mailbox.remote);
        remote.map_or(address, |remote| source_address(host, address, remote.ip()))
    }

    fn connect(&self, remote: Option<SocketAddr>) -> Result<(), Error> {
        let mut state = self.state.lock();
        if let Some(remote) = remote {
            state.hosts.route(self.claim.host, self.claim.address.ip(), remote.ip())?;
        }
        let mailbox = state.mailbox(&self.claim)?;
        (mailbox.remote, mailbox.was_rejected) = (remote, false);
        mailbox.datagrams.retain(|datagram| remote.is_none_or(|remote| remote == datagram.from));
        let held = mailbox.datagrams.iter().map(|datagram| cost(&datagram.data)).sum();
        mailbox.charge.resize(held).map_err(|_| Error::OutOfMemory)
    }

    fn poll_receivable(&self, cx: &mut Context<'_>) -> Poll<()> {
        let state = &mut *self.state.lock();
        match state.mailboxes.get_mut(&self.claim.socket) {
            Some(mailbox) if mailbox.datagrams.is_empty() && !mailbox.was_rejected => {
                mailbox.receivers.poll_until(NEVER, &state.runtime, cx)
            }
            _ => Poll::Ready(()),
        }
    }

    fn receive(&self) -> Result<Option<Datagram>, Error> {
        let mut state = self.state.lock();
        let mailbox = state.mailbox(&self.claim)?;
        mailbox.take_rejection()?;
        let Some(datagram) = mailbox.datagrams.pop_front() else { return Ok(None) };
        mailbox.charge.resize(mailbox.charge.amount() - cost(&datagram.data)).map_err(|_| Error::OutOfMemory)?;
        Ok(Some(datagram))
    }

    fn send(&self, data: Vec<u8>, remote: SocketAddr) -> Result<(), Error> {
        let Claim { host, address, .. } = self.claim;
        let mut state = self.state.lock();
        state.mailbox(&self.claim)?.take_rejection()?;
        let from = Place { host, address: source_address(host, address, remote.ip()) };
        let to = Place { host: state.hosts.route(host, address.ip(), remote.ip())?, address: remote };
        if state.links.duplicates(from.host, to.host) {
            self.launch(&mut state, from, to, data.clone())?;
        }
        self.launch(&mut state, from, to, data)
    }

    fn tune(&self, tuning: &Tuning) {
        if let Ok(mailbox) = self.state.lock().mailbox(&self.claim) {
            mailbox.capacity = tuning.receive_buffer;
        }
    }
}

impl Drop for VirtualDatagrams {
    fn drop(&mut self) {
        let mut state = self.state.lock();
        state.udp_ports.release(&self.claim);
        state.close_mailbox(self.claim.socket);
    }
}
