//! Real TCP ports.

use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use rustix::io::Errno;
use socket2::{SockRef, Socket};
use tokio::net::{TcpListener, TcpStream};

use super::{SystemStream, apply, local_address, permit};
use crate::net::allow::Allowed;
use crate::net::{Error, Fanout, Listener, Port, Stream, Tuning, idle};
use crate::runtime::descriptors::Ticket;
use crate::runtime::limits::Budget;

pub(super) struct SystemPort {
    pub socket: Socket,
    pub ticket: Ticket,
    pub address: SocketAddr,
    pub allowed: Arc<Allowed>,
    pub budget: Arc<Budget>,
}

impl Port for SystemPort {
    fn address(&self) -> SocketAddr {
        self.address
    }

    fn listen(self: Box<Self>, tuning: &Tuning) -> Result<Arc<dyn Listener>, Error> {
        let SystemPort { socket, ticket, address, allowed, budget } = *self;
        permit(allowed.may_serve(address))?;
        let for_next = ticket.another().ok_or(Error::TooManySockets)?;
        // Accepted connections inherit this, and without it they would keep the port from the next listener.
        socket.set_reuse_address(true)?;
        let mut applied = Tuning::DEFAULT;
        apply(SockRef::from(&socket), &mut applied, tuning);
        socket.listen(tuning.backlog as i32)?;
        Ok(Arc::new(SystemListener {
            socket: TcpListener::from_std(socket.into())?,
            address,
            budget,
            applied: Mutex::new(applied),
            next: Mutex::new(None),
            acceptors: Fanout::default(),
            tickets: [ticket, for_next],
        }))
    }

    fn connect(self: Box<Self>, remote: SocketAddr, tuning: &Tuning) -> Result<Arc<dyn Stream>, Error> {
        let SystemPort { socket, ticket, allowed, budget, .. } = *self;
        permit(allowed.may_reach(remote))?;
        apply(SockRef::from(&socket), &mut { Tuning::DEFAULT }, tuning);
        match socket.connect(&remote.into()) {
            Err(error) if Errno::from_io_error(&error) != Some(Errno::INPROGRESS) => return Err(error.into()),
            _ => {}
        }
        let local = local_address(&socket)?;
        let stream = SystemStream::new(TcpStream::from_std(socket.into())?, ticket, local, remote, budget);
        stream.tune(tuning);
        Ok(Arc::new(stream))
    }
}

struct SystemListener {
    socket: TcpListener,
    address: SocketAddr,
    budget: Arc<Budget>,
    applied: Mutex<Tuning>,
    /// The only way to know that `accept` will not block is to have done it.
    next: Mutex<Option<std::io::Result<(TcpStream, SocketAddr)>>>,
    acceptors: Fanout,
    /// For its own socket, and for the one in `next`.
    tickets: [Ticket; 2],
}

impl SystemListener {
    fn adopt(&self, (socket, remote): (TcpStream, SocketAddr), ticket: Ticket) -> Result<Arc<dyn Stream>, Error> {
        let local = socket.local_addr()?;
        let stream = SystemStream::new(socket, ticket, local, remote, self.budget.clone());
        stream.tune(&self.applied.lock());
        Ok(Arc::new(stream))
    }
}

impl Listener for SystemListener {
    fn address(&self) -> SocketAddr {
        self.address
    }

    fn poll_acceptable(&self, cx: &mut Context<'_>) -> Poll<()> {
        let mut next = self.next.lock();
        if next.is_none() {
            *next = Some(ready!(self.acceptors.poll(cx, |cx| self.socket.poll_accept(cx))));
        }
        Poll::Ready(())
    }

    fn accept(&self) -> Result<Option<Arc<dyn Stream>>, Error> {
        if self.poll_acceptable(&mut idle()).is_pending() {
            return Ok(None);
        }
        // Without a ticket the connection stays, to be accepted later.
        let ticket = self.tickets[0].another().ok_or(Error::TooManySockets)?;
        self.next.lock().take().map(|accepted| self.adopt(accepted?, ticket)).transpose()
    }

    fn tune(&self, tuning: &Tuning) {
        apply(SockRef::from(&self.socket), &mut self.applied.lock(), tuning);
        _ = SockRef::from(&self.socket).listen(tuning.backlog as i32);
    }
}
