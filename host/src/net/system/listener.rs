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
use crate::runtime::limits::Budget;

pub(super) struct SystemPort {
    pub socket: Socket,
    pub address: SocketAddr,
    pub allowed: Arc<Allowed>,
    pub budget: Arc<Budget>,
}

impl Port for SystemPort {
    fn address(&self) -> SocketAddr {
        self.address
    }

    fn listen(self: Box<Self>, tuning: &Tuning) -> Result<Arc<dyn Listener>, Error> {
        let SystemPort { socket, address, allowed, budget } = *self;
        permit(allowed.may_serve(address))?;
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
        }))
    }

    fn connect(self: Box<Self>, remote: SocketAddr, tuning: &Tuning) -> Result<Arc<dyn Stream>, Error> {
        let SystemPort { socket, allowed, budget, .. } = *self;
        permit(allowed.may_reach(remote))?;
        apply(SockRef::from(&socket), &mut { Tuning::DEFAULT }, tuning);
        match socket.connect(&remote.into()) {
            Err(error) if Errno::from_io_error(&error) != Some(Errno::INPROGRESS) => return Err(error.into()),
            _ => {}
        }
        let local = local_address(&socket)?;
        let stream = SystemStream::new(TcpStream::from_std(socket.into())?, local, remote, budget);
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
    next: Mutex<Option<Result<Arc<dyn Stream>, Error>>>,
    acceptors: Fanout,
}

impl SystemListener {
    fn adopt(&self, (socket, remote): (TcpStream, SocketAddr)) -> Result<Arc<dyn Stream>, Error> {
        let local = socket.local_addr()?;
        let stream = SystemStream::new(socket, local, remote, self.budget.clone());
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
            let accepted = ready!(self.acceptors.poll(cx, |cx| self.socket.poll_accept(cx)));
            *next = Some(accepted.map_err(Error::from).and_then(|accepted| self.adopt(accepted)));
        }
        Poll::Ready(())
    }

    fn accept(&self) -> Result<Option<Arc<dyn Stream>>, Error> {
        _ = self.poll_acceptable(&mut idle());
        self.next.lock().take().transpose()
    }

    fn tune(&self, tuning: &Tuning) {
        apply(SockRef::from(&self.socket), &mut self.applied.lock(), tuning);
        _ = SockRef::from(&self.socket).listen(tuning.backlog as i32);
    }
}
