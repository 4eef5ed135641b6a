//! A real TCP connection.

use std::io;
use std::net::{Shutdown, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use parking_lot::Mutex;
use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::TcpStream;

use super::{apply, poll_io};
use crate::net::{Error, Fanout, Stream, Tuning, idle};
use crate::runtime::descriptors::Ticket;
use crate::runtime::limits::{Budget, Charge, Limit};
use crate::services::io::Waiters;

/// The most that is read ahead, and the room that a writer is offered.
const CHUNK: usize = 64 << 10;
/// How long the last write of a closed socket may wait for a peer that reads nothing.
const LINGER: Duration = Duration::from_secs(60);

pub(crate) struct SystemStream {
    shared: Arc<Shared>,
    local: SocketAddr,
    remote: SocketAddr,
    budget: Arc<Budget>,
    applied: Mutex<Tuning>,
    /// The kernel reports the outcome only once.
    connected: Mutex<Option<Result<(), Error>>>,
    /// Read ahead, because that is the only way to know that a read will not block.
    received: Mutex<Result<Option<Bytes>, Error>>,
    readers: Fanout,
    connectors: Fanout,
}

/// What the task that finishes a write needs.
struct Shared {
    socket: TcpStream,
    sending: Mutex<Sending>,
    _ticket: Ticket,
}

#[derive(Default)]
struct Sending {
    is_busy: bool,
    is_shut: bool,
    error: Option<Error>,
    writers: Waiters,
}

impl Sending {
    fn check(&self) -> Result<(), Error> {
        self.error.or(self.is_shut.then_some(Error::Broken)).map_or(Ok(()), Err)
    }
}

impl SystemStream {
    pub fn new(
        socket: TcpStream,
        ticket: Ticket,
        local: SocketAddr,
        remote: SocketAddr,
        budget: Arc<Budget>,
    ) -> SystemStream {
        // WASI has no way to turn Nagle's algorithm off, and the virtual network has none.
        _ = socket.set_nodelay(true);
        SystemStream {
            shared: Arc::new(Shared { socket, sending: Mutex::default(), _ticket: ticket }),
            local,
            remote,
            budget,
            applied: Mutex::new(Tuning::DEFAULT),
            connected: Mutex::new(None),
            received: Mutex::new(Ok(Some(Bytes::new()))),
            readers: Fanout::default(),
            connectors: Fanout::default(),
        }
    }

    fn poll_fill(&self, received: &mut Result<Option<Bytes>, Error>, cx: &Context<'_>) -> Poll<()> {
        if matches!(received, Ok(Some(bytes)) if bytes.is_empty()) {
            let socket = &self.shared.socket;
            let read = || {
                let mut buffer = Vec::with_capacity(CHUNK);
                let length = socket.try_read_buf(&mut buffer)?;
                Ok((length > 0).then(|| buffer.into_boxed_slice().into()))
            };
            *received = ready!(poll_io(&self.readers, cx, |cx| socket.poll_read_ready(cx), read));
        }
        Poll::Ready(())
    }
}

impl Shared {
    /// Sends what the kernel had no room for, even if the guest never looks at the socket again.
    async fn finish_write(self: Arc<Self>, mut rest: Bytes, _charge: Charge) {
        let mut error = None;
        while !rest.is_empty() && error.is_none() {
            let write = self.socket.async_io(Interest::WRITABLE, || send(&self.socket, &rest));
            match tokio::time::timeout(LINGER, write).await {
                Ok(Ok(written)) => rest.advance(written),
                Ok(Err(failure)) => error = Some(failure.into()),
                Err(_) => error = (Arc::strong_count(&self) == 1).then_some(Error::TimedOut),
            }
        }
        let mut sending = self.sending.lock();
        (sending.is_busy, sending.error) = (false, error);
        if sending.is_shut {
            _ = SockRef::from(&self.socket).shutdown(Shutdown::Write);
        }
        sending.writers.wake();
    }
}

/// Does not wait for tokio to learn that a new socket is writable.
fn send(socket: &TcpStream, bytes: &[u8]) -> io::Result<usize> {
    io::Write::write(&mut &*SockRef::from(socket), bytes)
}

impl Stream for SystemStream {
    fn local_address(&self) -> SocketAddr {
        self.local
    }

    fn remote_address(&self) -> SocketAddr {
        self.remote
    }

    fn peer(&self) -> String {
        self.remote.to_string()
    }

    fn poll_connected(&self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        let mut connected = self.connected.lock();
        if let Some(outcome) = *connected {
            return Poll::Ready(outcome);
        }
        let socket = &self.shared.socket;
        let check = || socket.try_io(Interest::WRITABLE, || socket.take_error()?.map_or(Ok(()), Err));
        Poll::Ready(*connected.insert(ready!(poll_io(&self.connectors, cx, |cx| socket.poll_write_ready(cx), check))))
    }

    fn poll_readable(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.poll_fill(&mut self.received.lock(), cx)
    }

    fn read(&self, most: usize) -> Result<Option<Bytes>, Error> {
        let mut received = self.received.lock();
        _ = self.poll_fill(&mut received, &idle());
        Ok(received.as_mut().map_err(|error| *error)?.as_mut().map(|bytes| bytes.split_to(most.min(bytes.len()))))
    }

    fn poll_room(&self, cx: &mut Context<'_>) -> Poll<Result<usize, Error>> {
        let mut sending = self.shared.sending.lock();
        sending.check()?;
        if sending.is_busy {
            sending.writers.add(cx);
            return Poll::Pending;
        }
        Poll::Ready(Ok(CHUNK))
    }

    fn write(&self, mut bytes: Bytes) -> Result<(), Error> {
        let mut sending = self.shared.sending.lock();
        sending.check()?;
        if bytes.is_empty() {
            return Ok(());
        }
        if sending.is_busy {
            return Err(Error::InvalidState);
        }
        match send(&self.shared.socket, &bytes) {
            Ok(written) => bytes.advance(written),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => return Err(*sending.error.insert(error.into())),
        }
        if !bytes.is_empty() {
            let charge = self.budget.charge(Limit::SocketBuffers, bytes.len() as u64);
            let charge = charge.map_err(|_| *sending.error.insert(Error::OutOfMemory))?;
            sending.is_busy = true;
            tokio::spawn(self.shared.clone().finish_write(bytes, charge));
        }
        Ok(())
    }

    fn shut_reading(&self) {
        *self.received.lock() = Ok(None);
        _ = SockRef::from(&self.shared.socket).shutdown(Shutdown::Read);
    }

    fn shut_writing(&self) {
        let mut sending = self.shared.sending.lock();
        if !std::mem::replace(&mut sending.is_shut, true) && !sending.is_busy {
            _ = SockRef::from(&self.shared.socket).shutdown(Shutdown::Write);
        }
        sending.writers.wake();
    }

    fn tune(&self, tuning: &Tuning) {
        apply(SockRef::from(&self.shared.socket), &mut self.applied.lock(), tuning);
    }
}

impl Drop for SystemStream {
    fn drop(&mut self) {
        // The kernel resets a connection that is closed with unread data, but does not know of what was read ahead.
        if matches!(self.received.get_mut(), Ok(Some(bytes)) if !bytes.is_empty()) {
            _ = SockRef::from(&self.shared.socket).set_linger(Some(Duration::ZERO));
        }
    }
}
