//! What the virtual network and the machine's own have in common.
//!
//! Nothing here blocks. Several tasks may poll one object at once.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures::future::BoxFuture;

use super::{Error, Line};
use crate::runtime::world::Member;

/// A network that sockets are made on. Its callers have already checked the form of each address.
pub(crate) trait Transport: Send + Sync {
    /// Reserves a TCP port of `owner`'s host. Port 0 asks for any.
    fn bind_tcp(&self, owner: &Member, address: SocketAddr) -> Result<Box<dyn Port>, Error>;

    fn bind_udp(&self, owner: &Member, address: SocketAddr) -> Result<Arc<dyn Datagrams>, Error>;

    /// The addresses of a domain name, of which there is at least one.
    fn resolve(&self, domain: &str) -> BoxFuture<'static, Result<Vec<IpAddr>, Error>>;
}

/// A TCP port that is bound, and neither listens nor connects yet.
pub(crate) trait Port: Send + Sync {
    fn address(&self) -> SocketAddr;

    fn listen(self: Box<Self>, tuning: &Tuning) -> Result<Arc<dyn Listener>, Error>;

    /// Starts to connect.
    fn connect(self: Box<Self>, remote: SocketAddr, tuning: &Tuning) -> Result<Arc<dyn Stream>, Error>;
}

pub(crate) trait Listener: Send + Sync {
    fn address(&self) -> SocketAddr;

    /// Ready when `accept` would return a connection or an error.
    fn poll_acceptable(&self, cx: &mut Context<'_>) -> Poll<()>;

    fn accept(&self) -> Result<Option<Arc<dyn Stream>>, Error>;

    fn tune(&self, tuning: &Tuning);
}

/// One end of a TCP connection, which dropping closes.
pub(crate) trait Stream: Send + Sync {
    fn local_address(&self) -> SocketAddr;

    fn remote_address(&self) -> SocketAddr;

    /// The other end for a reader of reports, as in `login:7000`.
    fn peer(&self) -> String;

    fn poll_connected(&self, cx: &mut Context<'_>) -> Poll<Result<(), Error>>;

    /// Ready when `read` would return bytes, the end or an error.
    fn poll_readable(&self, cx: &mut Context<'_>) -> Poll<()>;

    /// Up to `most` of the bytes that have come, which may be none. `None` is the end.
    fn read(&self, most: usize) -> Result<Option<Bytes>, Error>;

    /// How much `write` takes, once that is more than nothing.
    fn poll_room(&self, cx: &mut Context<'_>) -> Poll<Result<usize, Error>>;

    /// Takes all of `bytes`. A writer that goes on with no room soon gets `InvalidState`.
    fn write(&self, bytes: Bytes) -> Result<(), Error>;

    /// Only a virtual connection has one.
    fn line(&self) -> Option<Line> {
        None
    }

    /// Ends reading. As on Linux, what the peer sends stays unread.
    fn shut_reading(&self);

    /// Tells the peer that nothing follows what was written.
    fn shut_writing(&self);

    fn tune(&self, tuning: &Tuning);
}

/// A bound UDP socket.
pub(crate) trait Datagrams: Send + Sync {
    fn address(&self) -> SocketAddr;

    /// Exchanges datagrams with `remote` alone, or with `None` with anyone again.
    fn connect(&self, remote: Option<SocketAddr>) -> Result<(), Error>;

    /// Ready when `receive` would return a datagram or an error.
    fn poll_receivable(&self, cx: &mut Context<'_>) -> Poll<()>;

    fn receive(&self) -> Result<Option<Datagram>, Error>;

    /// A datagram for which there is no room is lost, as it could be anywhere on its way.
    fn send(&self, data: Vec<u8>, to: SocketAddr) -> Result<(), Error>;

    fn tune(&self, tuning: &Tuning);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Datagram {
    pub data: Vec<u8>,
    pub from: SocketAddr,
}

/// A socket's options.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tuning {
    pub backlog: usize,
    pub keep_alive: bool,
    pub keep_alive_idle: Duration,
    pub keep_alive_interval: Duration,
    pub keep_alive_count: u32,
    pub hop_limit: u8,
    pub receive_buffer: usize,
    pub send_buffer: usize,
}

impl Tuning {
    pub const LARGEST_BUFFER: usize = 4 << 20;
    pub const DEFAULT: Tuning = Tuning {
        backlog: 128,
        keep_alive: false,
        keep_alive_idle: Duration::from_secs(7200),
        keep_alive_interval: Duration::from_secs(75),
        keep_alive_count: 9,
        hop_limit: 64,
        receive_buffer: 208 << 10,
        send_buffer: 208 << 10,
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    V4,
    V6,
}

impl Family {
    pub fn of(address: IpAddr) -> Family {
        if address.is_ipv4() { Family::V4 } else { Family::V6 }
    }

    /// Any port, on every address.
    pub fn anywhere(self) -> SocketAddr {
        match self {
            Family::V4 => (Ipv4Addr::UNSPECIFIED, 0).into(),
            Family::V6 => (Ipv6Addr::UNSPECIFIED, 0).into(),
        }
    }
}

/// What a program may call a host.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Name {
    Address(IpAddr),
    /// In lower-case ASCII, with no final dot.
    Domain(String),
}

impl Name {
    pub fn parse(text: &str) -> Result<Name, Error> {
        const LONGEST_DOMAIN: usize = 253;
        if let Ok(address) = text.parse::<IpAddr>() {
            return Ok(Name::Address(address.to_canonical()));
        }
        // Unicode takes up to four bytes for what is one in the end.
        if text.len() > 4 * LONGEST_DOMAIN || text.contains('%') {
            return Err(Error::InvalidArgument);
        }
        match url::Host::parse(text.strip_suffix('.').unwrap_or(text)) {
            Ok(url::Host::Domain(domain)) if domain.len() <= LONGEST_DOMAIN => Ok(Name::Domain(domain)),
            Ok(url::Host::Ipv4(address)) => Ok(Name::Address(address.into())),
            Ok(url::Host::Ipv6(address)) => Ok(Name::Address(address.to_canonical())),
            _ => Err(Error::InvalidArgument),
        }
    }

    /// Its addresses on `transport`.
    pub fn resolve(&self, transport: &dyn Transport) -> BoxFuture<'static, Result<Vec<IpAddr>, Error>> {
        match self {
            Name::Address(address) => Box::pin(std::future::ready(Ok(vec![*address]))),
            Name::Domain(domain) => transport.resolve(domain),
        }
    }
}

/// No network at all.
pub(crate) struct Offline;

impl Transport for Offline {
    fn bind_tcp(&self, _: &Member, _: SocketAddr) -> Result<Box<dyn Port>, Error> {
        Err(Error::AccessDenied)
    }

    fn bind_udp(&self, _: &Member, _: SocketAddr) -> Result<Arc<dyn Datagrams>, Error> {
        Err(Error::AccessDenied)
    }

    fn resolve(&self, _: &str) -> BoxFuture<'static, Result<Vec<IpAddr>, Error>> {
        Box::pin(std::future::ready(Err(Error::UnknownName)))
    }
}
