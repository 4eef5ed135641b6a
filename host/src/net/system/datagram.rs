//! A real UDP socket.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use socket2::{SockRef, Socket};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::{apply, permit, poll_io};
use crate::net::allow::Allowed;
use crate::net::{Datagram, Datagrams, Error, Fanout, Tuning, idle};
use crate::runtime::descriptors::Ticket;

pub(super) struct SystemDatagrams {
    allowed: Arc<Allowed>,
    bound: SocketAddr,
    inner: Mutex<Inner>,
    receivers: Fanout,
    _ticket: Ticket,
}

struct Inner {
    socket: Arc<UdpSocket>,
    readiness: Option<BoxFuture<'static, io::Result<()>>>,
    remote: Option<SocketAddr>,
    applied: Tuning,
    /// The only way to know that `receive` has something is to have done it.
    next: Option<Result<Datagram, Error>>,
}

impl SystemDatagrams {
    pub fn new(
        socket: Socket,
        ticket: Ticket,
        bound: SocketAddr,
        allowed: Arc<Allowed>,
    ) -> Result<SystemDatagrams, Error> {
        let socket = Arc::new(UdpSocket::from_std(socket.into())?);
        let inner = Inner { socket, readiness: None, remote: None, applied: Tuning::DEFAULT, next: None };
        Ok(SystemDatagrams { allowed, bound, inner: Mutex::new(inner), receivers: Fanout::default(), _ticket: ticket })
    }

    fn is_welcome(&self, from: SocketAddr, remote: Option<SocketAddr>) -> bool {
        match remote {
            Some(remote) => remote == from,
            None => self.allowed.may_serve(self.bound) || self.allowed.may_reach(from),
        }
    }

    fn disconnect(&self, socket: &UdpSocket) -> Result<(), Error> {
        rustix::net::connect_unspec(socket).map_err(io::Error::from)?;
        // Linux then also takes back a port that it chose itself.
        if socket.local_addr()?.port() == 0 {
            SockRef::from(socket).bind(&self.bound.into())?;
        }
        Ok(())
    }
}

fn receive(socket: &UdpSocket) -> io::Result<Datagram> {
    if let Ok(error) = socket.try_io(Interest::ERROR, || socket.take_error()?.ok_or(io::ErrorKind::WouldBlock.into())) {
        return Err(error);
    }
    let mut data = Vec::with_capacity(u16::MAX.into());
    let (_, from) = socket.try_recv_buf_from(&mut data)?;
    Ok(Datagram { data: data.into_boxed_slice().into(), from })
}

/// A refusal does not make a socket readable, and tokio offers no way to poll for one but a future.
fn poll_data_or_error(
    socket: &Arc<UdpSocket>,
    readiness: &mut Option<BoxFuture<'static, io::Result<()>>>,
    cx: &mut Context<'_>,
) -> Poll<io::Result<()>> {
    let future = readiness.get_or_insert_with(|| {
        let socket = socket.clone();
        Box::pin(async move { socket.ready(Interest::READABLE | Interest::ERROR).await.map(drop) })
    });
    let result = ready!(future.poll_unpin(cx));
    *readiness = None;
    Poll::Ready(result)
}

impl Datagrams for SystemDatagrams {
    fn address(&self) -> SocketAddr {
        self.inner.lock().socket.local_addr().unwrap_or(self.bound)
    }

    fn connect(&self, remote: Option<SocketAddr>) -> Result<(), Error> {
        permit(remote.is_none_or(|remote| self.allowed.may_reach(remote)))?;
        let mut inner = self.inner.lock();
        if inner.remote.take().is_some() {
            self.disconnect(&inner.socket)?;
        }
        if let Some(remote) = remote {
            SockRef::from(&*inner.socket).connect(&remote.into())?;
        }
        inner.remote = remote;
        inner.next.take_if(|next| !next.as_ref().is_ok_and(|datagram| self.is_welcome(datagram.from, remote)));
        Ok(())
    }

    fn poll_receivable(&self, cx: &mut Context<'_>) -> Poll<()> {
        let Inner { socket, readiness, remote, next, .. } = &mut *self.inner.lock();
        while next.is_none() {
            let received = ready!(poll_io(
                &self.receivers,
                cx,
                |cx| poll_data_or_error(socket, readiness, cx),
                || receive(socket)
            ));
            *next = Some(received).filter(|next| !next.as_ref().is_ok_and(|got| !self.is_welcome(got.from, *remote)));
        }
        Poll::Ready(())
    }

    fn receive(&self) -> Result<Option<Datagram>, Error> {
        _ = self.poll_receivable(&mut idle());
        self.inner.lock().next.take().transpose()
    }

    fn send(&self, data: Vec<u8>, to: SocketAddr) -> Result<(), Error> {
        let inner = self.inner.lock();
        let socket = SockRef::from(&*inner.socket);
        let sent = match inner.remote {
            Some(_) => socket.send(&data),
            None => {
                permit(self.allowed.may_reach(to))?;
                socket.send_to(&data, &to.into())
            }
        };
        match sent {
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(error.into()),
            _ => Ok(()),
        }
    }

    fn tune(&self, tuning: &Tuning) {
        let Inner { socket, applied, .. } = &mut *self.inner.lock();
        apply(SockRef::from(&**socket), applied, tuning);
    }
}
