//! The states of a UDP socket.

use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;

use super::address::{check_family, check_remote};
use super::settings::Setting;
use super::tcp::take_slot;
use crate::net::{Datagram, Datagrams, Error, Family, Transport, Tuning};
use crate::runtime::limits::Charge;
use crate::runtime::world::Member;
use crate::services::io::Ready;

/// The object behind a `udp-socket`.
pub struct UdpSocket {
    transport: Arc<dyn Transport>,
    owner: Arc<Member>,
    family: Family,
    inner: Mutex<Inner>,
    _slot: Charge,
}

struct Inner {
    bound: Option<Arc<dyn Datagrams>>,
    remote: Option<SocketAddr>,
    tuning: Tuning,
}

impl UdpSocket {
    pub(super) fn new(transport: Arc<dyn Transport>, owner: Arc<Member>, family: Family) -> Result<UdpSocket, Error> {
        let inner = Mutex::new(Inner { bound: None, remote: None, tuning: Tuning::DEFAULT });
        Ok(UdpSocket { _slot: take_slot(&owner)?, transport, owner, family, inner })
    }

    pub(super) fn bind(&self, address: SocketAddr) -> Result<(), Error> {
        let mut inner = self.inner.lock();
        if inner.bound.is_some() {
            return Err(Error::InvalidState);
        }
        check_family(address, self.family)?;
        self.bind_if_unbound(&mut inner, address).map(drop)
    }

    fn bind_if_unbound(&self, inner: &mut Inner, address: SocketAddr) -> Result<Arc<dyn Datagrams>, Error> {
        if let Some(bound) = &inner.bound {
            return Ok(bound.clone());
        }
        let bound = self.transport.bind_udp(&self.owner, address)?;
        bound.tune(&inner.tuning);
        Ok(inner.bound.insert(bound).clone())
    }

    fn bound(&self) -> Result<Arc<dyn Datagrams>, Error> {
        self.inner.lock().bound.clone().ok_or(Error::InvalidState)
    }

    /// Chooses its one peer, or with `None` gives that up.
    pub(super) fn connect(&self, remote: Option<SocketAddr>) -> Result<(), Error> {
        remote.map_or(Ok(()), |remote| check_remote(remote, self.family))?;
        let mut inner = self.inner.lock();
        self.bind_if_unbound(&mut inner, self.family.anywhere())?.connect(remote)?;
        inner.remote = remote;
        Ok(())
    }

    pub(super) fn send(&self, data: Vec<u8>, to: Option<SocketAddr>) -> Result<(), Error> {
        let mut inner = self.inner.lock();
        let to = to.or(inner.remote).filter(|to| inner.remote.is_none_or(|remote| remote == *to));
        let to = to.ok_or(Error::InvalidArgument)?;
        check_remote(to, self.family)?;
        // 65,535 bytes, less the headers that count towards them.
        let largest = if self.family == Family::V4 { 65_507 } else { 65_527 };
        if data.len() > largest {
            return Err(Error::TooLarge);
        }
        self.bind_if_unbound(&mut inner, self.family.anywhere())?.send(data, to)
    }

    pub(super) fn receive(&self) -> Result<Option<Datagram>, Error> {
        self.bound()?.receive()
    }

    pub(super) fn local_address(&self) -> Result<SocketAddr, Error> {
        Ok(self.bound()?.address())
    }

    pub(super) fn remote_address(&self) -> Result<SocketAddr, Error> {
        self.inner.lock().remote.ok_or(Error::InvalidState)
    }

    pub(super) fn family(&self) -> Family {
        self.family
    }

    pub(super) fn tuning(&self) -> Tuning {
        self.inner.lock().tuning
    }

    pub(super) fn set(&self, setting: Setting) -> Result<(), Error> {
        let Inner { bound, tuning, .. } = &mut *self.inner.lock();
        setting.apply(tuning)?;
        if let Some(bound) = bound {
            bound.tune(tuning);
        }
        Ok(())
    }
}

/// Ready when `receive` has a datagram or an error.
impl Ready for UdpSocket {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.bound().map_or(Poll::Ready(()), |bound| bound.poll_receivable(cx))
    }

    fn describe(&self) -> String {
        format!("a datagram on port {}", self.local_address().map_or(0, |address| address.port()))
    }
}
