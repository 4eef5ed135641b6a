//! Virtual TCP ports, and the connections that wait on them.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use super::connection::EndId;
use super::hosts::source_address;
use super::network::{Place, Shared, State};
use super::ports::{Claim, SocketId};
use super::signal::{NEVER, Signal};
use super::stream::VirtualStream;
use super::{Error, Listener, Port, Stream, Tuning};
use crate::runtime::descriptors::Quota;
use crate::runtime::limits::Budget;
use crate::runtime::world::Member;

/// The connections that a listener has not accepted yet.
pub(super) struct Backlog {
    waiting: VecDeque<Waiting>,
    acceptors: Signal,
    pub tuning: Tuning,
    pub budget: Arc<Budget>,
    pub quota: Option<Arc<Quota>>,
}

enum Waiting {
    Virtual(EndId),
    Real(Arc<dyn Stream>),
}

impl Backlog {
    /// As on Linux, it holds one more than it was asked to.
    pub fn is_full(&self) -> bool {
        self.waiting.len() > self.tuning.backlog
    }

    pub fn admit_virtual(&mut self, end: EndId) {
        self.waiting.push_back(Waiting::Virtual(end));
        self.acceptors.wake();
    }

    pub fn admit_real(&mut self, stream: Arc<dyn Stream>) {
        self.waiting.push_back(Waiting::Real(stream));
        self.acceptors.wake();
    }
}

impl State {
    pub fn close_backlog(&mut self, socket: SocketId, now: Duration) {
        let Some(mut backlog) = self.backlogs.remove(&socket) else { return };
        backlog.acceptors.wake();
        for waiting in backlog.waiting {
            if let Waiting::Virtual(end) = waiting {
                self.close(end, true, now);
            }
        }
    }
}

pub(super) struct VirtualPort {
    state: Shared,
    claim: Claim,
    budget: Arc<Budget>,
    /// What real clients are charged to. A simulation has none.
    quota: Option<Arc<Quota>>,
}

impl VirtualPort {
    pub fn bind(shared: &Shared, owner: &Member, address: SocketAddr) -> Result<VirtualPort, Error> {
        let quota = (!owner.world.runtime.is_simulated()).then(|| Quota::of(owner));
        let mut state = shared.lock();
        let (socket, host) = (state.next_id(), state.host_to_bind(owner, address.ip())?);
        let claim = state.tcp_ports.claim(socket, host, address)?;
        Ok(VirtualPort { state: shared.clone(), claim, budget: owner.budget.clone(), quota })
    }

    fn check_held(&self, state: &State) -> Result<(), Error> {
        state.tcp_ports.holds(&self.claim).then_some(()).ok_or(Error::InvalidState)
    }
}

impl Port for VirtualPort {
    fn address(&self) -> SocketAddr {
        self.claim.address
    }

    fn listen(self: Box<Self>, tuning: &Tuning) -> Result<Arc<dyn Listener>, Error> {
        let mut state = self.state.lock();
        self.check_held(&state)?;
        let (budget, quota) = (self.budget.clone(), self.quota.clone());
        let backlog =
            Backlog { waiting: VecDeque::new(), acceptors: Signal::default(), tuning: *tuning, budget, quota };
        state.backlogs.insert(self.claim.socket, backlog);
        state.vacancy.wake();
        drop(state);
        Ok(Arc::new(*self))
    }

    fn connect(self: Box<Self>, remote: SocketAddr, tuning: &Tuning) -> Result<Arc<dyn Stream>, Error> {
        let Claim { host, address, .. } = self.claim;
        let mut state = self.state.lock();
        self.check_held(&state)?;
        let from = Place { host, address: source_address(host, address, remote.ip()) };
        let to = Place { host: state.hosts.route(host, address.ip(), remote.ip())?, address: remote };
        let id = state.connect(from, to, *tuning, &self.budget);
        drop(state);
        Ok(Arc::new(VirtualStream { state: self.state.clone(), id, _port: Some(self) }))
    }
}

impl Listener for VirtualPort {
    fn address(&self) -> SocketAddr {
        self.claim.address
    }

    fn poll_acceptable(&self, cx: &mut Context<'_>) -> Poll<()> {
        let state = &mut *self.state.lock();
        match state.backlogs.get_mut(&self.claim.socket) {
            Some(backlog) if backlog.waiting.is_empty() => backlog.acceptors.poll_until(NEVER, &state.runtime, cx),
            _ => Poll::Ready(()),
        }
    }

    fn accept(&self) -> Result<Option<Arc<dyn Stream>>, Error> {
        let mut state = self.state.lock();
        let waiting = state.backlogs.get_mut(&self.claim.socket).ok_or(Error::InvalidState)?.waiting.pop_front();
        Ok(waiting.map(|waiting| {
            state.vacancy.wake();
            match waiting {
                Waiting::Virtual(id) => Arc::new(VirtualStream { state: self.state.clone(), id, _port: None }),
                Waiting::Real(stream) => stream,
            }
        }))
    }

    fn tune(&self, tuning: &Tuning) {
        if let Some(backlog) = self.state.lock().backlogs.get_mut(&self.claim.socket) {
            backlog.tuning = *tuning;
        }
    }
}

impl Drop for VirtualPort {
    fn drop(&mut self) {
        let mut state = self.state.lock();
        let now = state.runtime.now();
        state.tcp_ports.release(&self.claim);
        state.close_backlog(self.claim.socket, now);
    }
}
