//! The states of a TCP socket.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;

use super::address::{check_family, check_remote, check_unicast};
use super::settings::Setting;
use super::streams::Connection;
use crate::net::{Error, Family, Listener, Port, Stream, Transport, Tuning, idle};
use crate::runtime::limits::{Charge, Limit};
use crate::runtime::world::Member;
use crate::services::io::Ready;

/// The object behind a `tcp-socket`.
pub struct TcpSocket {
    transport: Arc<dyn Transport>,
    owner: Arc<Member>,
    family: Family,
    inner: Mutex<Inner>,
    /// Its streams may outlive it, and keep this.
    slot: Arc<Charge>,
}

struct Inner {
    state: State,
    tuning: Tuning,
}

enum State {
    Unbound,
    Bound(Box<dyn Port>),
    Listening(Arc<dyn Listener>),
    Connecting(Arc<dyn Stream>),
    Connected(Connection),
    Closed,
}

pub(super) fn take_slot(owner: &Member) -> Result<Charge, Error> {
    owner.budget.charge(Limit::Sockets, 1).map_err(|_| Error::TooManySockets)
}

impl TcpSocket {
    pub(crate) fn new(transport: Arc<dyn Transport>, owner: Arc<Member>, family: Family) -> Result<TcpSocket, Error> {
        let inner = Mutex::new(Inner { state: State::Unbound, tuning: Tuning::DEFAULT });
        Ok(TcpSocket { slot: Arc::new(take_slot(&owner)?), transport, owner, family, inner })
    }

    pub(crate) fn bind(&self, address: SocketAddr) -> Result<(), Error> {
        let mut inner = self.inner.lock();
        let State::Unbound = inner.state else { return Err(Error::InvalidState) };
        check_family(address, self.family)?;
        check_unicast(address)?;
        inner.state = State::Bound(self.transport.bind_tcp(&self.owner, address)?);
        Ok(())
    }

    /// Takes the socket's port, or any if it has none, and leaves it closed.
    fn take_port(&self, state: &mut State) -> Result<Box<dyn Port>, Error> {
        match std::mem::replace(state, State::Closed) {
            State::Bound(port) => Ok(port),
            State::Unbound => self.transport.bind_tcp(&self.owner, self.family.anywhere()),
            other => {
                *state = other;
                Err(Error::InvalidState)
            }
        }
    }

    pub(crate) fn listen(&self) -> Result<(), Error> {
        let Inner { state, tuning } = &mut *self.inner.lock();
        *state = State::Listening(self.take_port(state)?.listen(tuning)?);
        Ok(())
    }

    pub(crate) fn accept(&self) -> Result<Option<TcpSocket>, Error> {
        let Inner { state, tuning } = &*self.inner.lock();
        let State::Listening(listener) = state else { return Err(Error::InvalidState) };
        // At the limit the connection stays in the backlog, as it does when a process has no descriptor left.
        if listener.poll_acceptable(&mut idle()).is_pending() {
            return Ok(None);
        }
        let socket = TcpSocket::new(self.transport.clone(), self.owner.clone(), self.family)?;
        Ok(listener.accept()?.map(|stream| {
            let state = State::Connected(Connection::new(stream, socket.slot.clone()));
            *socket.inner.lock() = Inner { state, tuning: *tuning };
            socket
        }))
    }

    pub(crate) fn start_connect(&self, remote: SocketAddr) -> Result<(), Error> {
        let Inner { state, tuning } = &mut *self.inner.lock();
        let (State::Unbound | State::Bound(_)) = state else { return Err(Error::InvalidState) };
        check_remote(remote, self.family)?;
        check_unicast(remote)?;
        *state = State::Connecting(self.take_port(state)?.connect(remote, tuning)?);
        Ok(())
    }

    pub(crate) fn poll_connect(&self, cx: &mut Context<'_>) -> Poll<Result<Connection, Error>> {
        let state = &mut self.inner.lock().state;
        let State::Connecting(stream) = state else { return Poll::Ready(Err(Error::InvalidState)) };
        let outcome = ready!(stream.poll_connected(cx)).map(|()| Connection::new(stream.clone(), self.slot.clone()));
        *state = outcome.clone().map_or(State::Closed, State::Connected);
        Poll::Ready(outcome)
    }

    pub(crate) async fn connect(&self, remote: SocketAddr) -> Result<Connection, Error> {
        self.start_connect(remote)?;
        poll_fn(|cx| self.poll_connect(cx)).await
    }

    pub(crate) fn connection(&self) -> Result<Connection, Error> {
        match &self.inner.lock().state {
            State::Connected(connection) => Ok(connection.clone()),
            _ => Err(Error::InvalidState),
        }
    }

    pub(crate) fn local_address(&self) -> Result<SocketAddr, Error> {
        match &self.inner.lock().state {
            State::Bound(port) => Ok(port.address()),
            State::Listening(listener) => Ok(listener.address()),
            State::Connecting(stream) => Ok(stream.local_address()),
            State::Connected(connection) => Ok(connection.stream.local_address()),
            State::Unbound | State::Closed => Err(Error::InvalidState),
        }
    }

    pub(crate) fn remote_address(&self) -> Result<SocketAddr, Error> {
        Ok(self.connection()?.stream.remote_address())
    }

    pub(crate) fn family(&self) -> Family {
        self.family
    }

    pub(crate) fn is_listening(&self) -> bool {
        matches!(self.inner.lock().state, State::Listening(_))
    }

    pub(crate) fn tuning(&self) -> Tuning {
        self.inner.lock().tuning
    }

    pub(crate) fn set(&self, setting: Setting) -> Result<(), Error> {
        let Inner { state, tuning } = &mut *self.inner.lock();
        if let (Setting::Backlog(_), State::Connecting(_) | State::Connected(_) | State::Closed) = (setting, &state) {
            return Err(Error::InvalidState);
        }
        setting.apply(tuning)?;
        match state {
            State::Listening(listener) => listener.tune(tuning),
            State::Connecting(stream) | State::Connected(Connection { stream, .. }) => stream.tune(tuning),
            State::Unbound | State::Bound(_) | State::Closed => {}
        }
        Ok(())
    }
}

/// Ready unless it waits to connect or to accept.
impl Ready for TcpSocket {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        match &self.inner.lock().state {
            State::Listening(listener) => listener.poll_acceptable(cx),
            State::Connecting(stream) => stream.poll_connected(cx).map(drop),
            _ => Poll::Ready(()),
        }
    }

    fn describe(&self) -> String {
        match &self.inner.lock().state {
            State::Listening(listener) => format!("a connection on port {}", listener.address().port()),
            State::Connecting(stream) => format!("a connection to {}", stream.peer()),
            _ => "a socket".to_owned(),
        }
    }
}
