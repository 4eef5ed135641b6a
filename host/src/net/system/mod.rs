//! The machine's own network, as far as an `allow` list opens it.

mod datagram;
mod listener;
mod stream;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::future::BoxFuture;
use indexmap::IndexSet;
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};

use self::datagram::SystemDatagrams;
use self::listener::SystemPort;
pub(super) use self::stream::SystemStream;
use super::allow::{Allowed, Rule};
use super::{Datagrams, Error, Fanout, Port, Transport, Tuning};
use crate::runtime::descriptors::{Quota, Ticket};
use crate::runtime::world::Member;

pub(crate) struct System {
    allowed: Arc<Allowed>,
}

impl System {
    pub fn new(rules: Arc<[Rule]>) -> System {
        System { allowed: Arc::new(Allowed::new(rules)) }
    }

    fn bind(&self, owner: &Member, address: SocketAddr, kind: Type) -> Result<(Socket, SocketAddr, Ticket), Error> {
        permit(self.allowed.may_bind(address))?;
        let ticket = Quota::of(owner).take().ok_or(Error::TooManySockets)?;
        let socket = open(address, kind)?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        socket.bind(&address.into())?;
        let address = local_address(&socket)?;
        Ok((socket, address, ticket))
    }
}

impl Transport for System {
    fn bind_tcp(&self, owner: &Member, address: SocketAddr) -> Result<Box<dyn Port>, Error> {
        let (socket, address, ticket) = self.bind(owner, address, Type::STREAM)?;
        Ok(Box::new(SystemPort {
            socket,
            ticket,
            address,
            allowed: self.allowed.clone(),
            budget: owner.budget.clone(),
        }))
    }

    fn bind_udp(&self, owner: &Member, address: SocketAddr) -> Result<Arc<dyn Datagrams>, Error> {
        let (socket, address, ticket) = self.bind(owner, address, Type::DGRAM)?;
        Ok(Arc::new(SystemDatagrams::new(socket, ticket, address, self.allowed.clone())?))
    }

    fn resolve(&self, domain: &str) -> BoxFuture<'static, Result<Vec<IpAddr>, Error>> {
        let (allowed, domain) = (self.allowed.clone(), domain.to_owned());
        Box::pin(async move {
            permit(allowed.may_look_up(&domain))?;
            let found = tokio::net::lookup_host((domain.as_str(), 0)).await.map_err(|_| Error::UnknownName)?;
            let distinct: IndexSet<IpAddr> = found.map(|address| address.ip().to_canonical()).collect();
            allowed.learn(&domain, distinct.into_iter().collect())
        })
    }
}

fn permit(is_allowed: bool) -> Result<(), Error> {
    is_allowed.then_some(()).ok_or(Error::AccessDenied)
}

fn open(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    socket.set_nonblocking(true)?;
    // So that connections in TIME_WAIT do not keep a restarted server from its port.
    if kind == Type::STREAM && address.port() != 0 {
        socket.set_reuse_address(true)?;
    }
    Ok(socket)
}

/// Listens on behalf of the manifest, which needs no permission.
pub(super) fn listen(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = open(address, Type::STREAM)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(1024)?;
    Ok(socket.into())
}

fn local_address(socket: &Socket) -> Result<SocketAddr, Error> {
    socket.local_addr()?.as_socket().ok_or(Error::NotSupported)
}

/// Sets the options that differ from `applied`, so that the kernel keeps tuning the rest itself.
/// They are hints, and one that it refuses is left as it was.
fn apply(socket: SockRef<'_>, applied: &mut Tuning, wanted: &Tuning) {
    let old = std::mem::replace(applied, *wanted);
    let keep_alive = |tuning: &Tuning| {
        (tuning.keep_alive, tuning.keep_alive_idle, tuning.keep_alive_interval, tuning.keep_alive_count)
    };
    if keep_alive(&old) != keep_alive(wanted) {
        let times = TcpKeepalive::new()
            .with_time(wanted.keep_alive_idle)
            .with_interval(wanted.keep_alive_interval)
            .with_retries(wanted.keep_alive_count);
        _ = socket.set_tcp_keepalive(&times);
        _ = socket.set_keepalive(wanted.keep_alive);
    }
    if old.hop_limit != wanted.hop_limit {
        _ = socket.set_ttl_v4(wanted.hop_limit.into());
        _ = socket.set_unicast_hops_v6(wanted.hop_limit.into());
    }
    if old.receive_buffer != wanted.receive_buffer {
        _ = socket.set_recv_buffer_size(wanted.receive_buffer);
    }
    if old.send_buffer != wanted.send_buffer {
        _ = socket.set_send_buffer_size(wanted.send_buffer);
    }
}

/// Tries `attempt` until it would not block. It must clear the readiness that `poll_ready` reports.
fn poll_io<T>(
    waiters: &Fanout,
    cx: &Context<'_>,
    mut poll_ready: impl FnMut(&mut Context<'_>) -> Poll<io::Result<()>>,
    mut attempt: impl FnMut() -> io::Result<T>,
) -> Poll<Result<T, Error>> {
    loop {
        match attempt() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => ready!(waiters.poll(cx, &mut poll_ready))?,
            result => return Poll::Ready(Ok(result?)),
        }
    }
}
