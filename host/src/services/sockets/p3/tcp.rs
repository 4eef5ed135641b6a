//! The `tcp-socket` of `wasi:sockets@0.3`.

use std::ops::Deref;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use wasmtime::component::{
    Access, Accessor, Destination, FutureReader, HasSelf, Resource, StreamProducer, StreamReader, StreamResult,
};
use wasmtime::{Result, StoreContextMut};

use super::types::{self, ErrorCode, IpAddressFamily, IpSocketAddress};
use super::{Answer, TYPES, code, transport, wait_for};
use crate::net::{Error, idle};
use crate::runtime::guest::Guest;
use crate::services::cli::streams::{Completion, Wait, read_via_stream, write_via_stream};
use crate::services::io::Void;
use crate::services::sockets::settings::{Setting, option_methods};
use crate::services::sockets::streams::OnDrop;
use crate::services::sockets::{Connection, TcpSocket};

/// The object behind a `tcp-socket`.
pub struct Tcp {
    socket: Arc<TcpSocket>,
    is_sending: AtomicBool,
    is_receiving: AtomicBool,
}

impl Deref for Tcp {
    type Target = TcpSocket;

    fn deref(&self) -> &TcpSocket {
        &self.socket
    }
}

impl Tcp {
    fn new(socket: TcpSocket) -> Tcp {
        Tcp { socket: Arc::new(socket), is_sending: AtomicBool::new(false), is_receiving: AtomicBool::new(false) }
    }

    /// Each direction is given out once.
    fn claim(&self, is_claimed: &AtomicBool) -> Option<Connection> {
        self.socket.connection().ok().filter(|_| !is_claimed.swap(true, Relaxed))
    }
}

fn stream_code(error: anyhow::Error) -> ErrorCode {
    code(error.downcast().unwrap_or(Error::Broken))
}

fn invalid_state(store: Access<Guest, HasSelf<Guest>>) -> Result<Completion<ErrorCode>> {
    FutureReader::new(store, async { Ok::<_, wasmtime::Error>(Err(ErrorCode::InvalidState)) })
}

/// The connections that a listener accepts.
struct Arrivals {
    listener: Arc<TcpSocket>,
    wait: Wait,
}

impl StreamProducer<Guest> for Arrivals {
    type Item = Resource<Tcp>;
    type Buffer = Option<Resource<Tcp>>;

    fn poll_produce<'a>(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        mut store: StoreContextMut<'a, Guest>,
        mut destination: Destination<'a, Self::Item, Self::Buffer>,
        finish: bool,
    ) -> Poll<Result<StreamResult>> {
        while self.wait.poll(cx).is_ready() {
            if destination.remaining(&mut store) != Some(0) {
                match self.listener.accept() {
                    Ok(Some(socket)) => destination.set_buffer(Some(store.data_mut().table.push(Tcp::new(socket))?)),
                    Ok(None) | Err(Error::Aborted | Error::Reset) => continue,
                    // The stream has no other way to report an error.
                    Err(_) => return Poll::Ready(Ok(StreamResult::Dropped)),
                }
            }
            return Poll::Ready(Ok(StreamResult::Completed));
        }
        if finish { Poll::Ready(Ok(StreamResult::Cancelled)) } else { Poll::Pending }
    }
}

impl types::HostTcpSocketWithStore<Guest> for HasSelf<Guest> {
    async fn connect(store: &Accessor<Guest, Self>, tcp: Resource<Tcp>, remote: IpSocketAddress) -> Answer<()> {
        let (member, tcp) = store.with(|mut store| (store.get().member.clone(), store.get().table.share(&tcp)));
        let socket = tcp?.socket.clone();
        if let Err(error) = socket.start_connect(remote.into()) {
            wait_for(member, Arc::new(Void)).await;
            return Err(error.into());
        }
        loop {
            wait_for(member.clone(), socket.clone()).await;
            if let Poll::Ready(outcome) = socket.poll_connect(&mut idle()) {
                return Ok(outcome.map(drop)?);
            }
        }
    }

    fn listen(mut store: Access<Guest, Self>, tcp: Resource<Tcp>) -> Answer<StreamReader<Resource<Tcp>>> {
        let listener = store.get().table.get(&tcp)?.socket.clone();
        listener.listen()?;
        let wait = Wait::new(store.get().member.clone(), listener.clone());
        Ok(StreamReader::new(store, Arrivals { listener, wait })?)
    }

    fn send(
        mut store: Access<Guest, Self>,
        tcp: Resource<Tcp>,
        mut data: StreamReader<u8>,
    ) -> Result<Completion<ErrorCode>> {
        let tcp = store.get().table.get(&tcp)?;
        let Some(connection) = tcp.claim(&tcp.is_sending) else {
            data.close(&mut store)?;
            return invalid_state(store);
        };
        write_via_stream(store, data, connection.output(OnDrop::Shut), stream_code)
    }

    fn receive(
        mut store: Access<Guest, Self>,
        tcp: Resource<Tcp>,
    ) -> Result<(StreamReader<u8>, Completion<ErrorCode>)> {
        let tcp = store.get().table.get(&tcp)?;
        match tcp.claim(&tcp.is_receiving) {
            Some(connection) => read_via_stream(store, connection.input(OnDrop::Shut), stream_code),
            None => Ok((StreamReader::new(&mut store, std::iter::empty())?, invalid_state(store)?)),
        }
    }
}

impl types::HostTcpSocket for Guest {
    fn create(&mut self, family: IpAddressFamily) -> Answer<Resource<Tcp>> {
        let socket = TcpSocket::new(transport(self, TYPES)?, self.member.clone(), family.into())?;
        Ok(self.table.push(Tcp::new(socket))?)
    }

    fn bind(&mut self, tcp: Resource<Tcp>, address: IpSocketAddress) -> Answer<()> {
        Ok(self.table.get(&tcp)?.bind(address.into())?)
    }

    fn get_local_address(&mut self, tcp: Resource<Tcp>) -> Answer<IpSocketAddress> {
        Ok(self.table.get(&tcp)?.local_address()?.into())
    }

    fn get_remote_address(&mut self, tcp: Resource<Tcp>) -> Answer<IpSocketAddress> {
        Ok(self.table.get(&tcp)?.remote_address()?.into())
    }

    fn get_is_listening(&mut self, tcp: Resource<Tcp>) -> Result<bool> {
        Ok(self.table.get(&tcp)?.is_listening())
    }

    fn get_address_family(&mut self, tcp: Resource<Tcp>) -> Result<IpAddressFamily> {
        Ok(self.table.get(&tcp)?.family().into())
    }

    fn set_listen_backlog_size(&mut self, tcp: Resource<Tcp>, length: u64) -> Answer<()> {
        Ok(self.table.get(&tcp)?.set(Setting::Backlog(length))?)
    }

    option_methods! {
        Tcp;
        get_keep_alive_enabled / set_keep_alive_enabled: bool = KeepAlive;
        get_keep_alive_idle_time / set_keep_alive_idle_time: u64 = KeepAliveIdleNanoseconds;
        get_keep_alive_interval / set_keep_alive_interval: u64 = KeepAliveIntervalNanoseconds;
        get_keep_alive_count / set_keep_alive_count: u32 = KeepAliveCount;
        get_hop_limit / set_hop_limit: u8 = HopLimit;
        get_receive_buffer_size / set_receive_buffer_size: u64 = ReceiveBuffer;
        get_send_buffer_size / set_send_buffer_size: u64 = SendBuffer;
    }

    fn drop(&mut self, tcp: Resource<Tcp>) -> Result<()> {
        self.table.remove(tcp)
    }
}
