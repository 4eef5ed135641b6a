//! `wasi:sockets/tcp@0.2`.

use std::ops::Deref;
use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use wasmtime::Result;
use wasmtime::component::Resource;

use super::network::{IpAddressFamily, IpSocketAddress};
use super::wasi::sockets::tcp::{self, ShutdownType};
use super::wasi::sockets::tcp_create_socket;
use super::{Answer, ErrorCode, NetworkHandle, pace_failure, transport};
use crate::net::{Error, idle};
use crate::runtime::guest::Guest;
use crate::services::io::{Input, Output, Pollable, Ready};
use crate::services::sockets::settings::{Setting, option_methods};
use crate::services::sockets::streams::OnDrop;
use crate::services::sockets::{Connection, TcpSocket};

/// The object behind a `tcp-socket`.
pub struct Tcp {
    socket: TcpSocket,
    started: Mutex<Option<Operation>>,
}

/// What this version splits into a start and a finish.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Bind,
    Listen,
    Connect,
}

impl Deref for Tcp {
    type Target = TcpSocket;

    fn deref(&self) -> &TcpSocket {
        &self.socket
    }
}

impl Tcp {
    fn new(socket: TcpSocket) -> Tcp {
        Tcp { socket, started: Mutex::new(None) }
    }

    fn start(&self, operation: Operation, start: impl FnOnce(&TcpSocket) -> Result<(), Error>) -> Answer<()> {
        let mut started = self.started.lock();
        if started.is_some() {
            return Err(ErrorCode::InvalidState.into());
        }
        start(&self.socket)?;
        *started = Some(operation);
        Ok(())
    }

    fn finish<T>(&self, operation: Operation, poll: impl FnOnce(&TcpSocket) -> Poll<T>) -> Answer<T> {
        let mut started = self.started.lock();
        if *started != Some(operation) {
            return Err(ErrorCode::NotInProgress.into());
        }
        let Poll::Ready(outcome) = poll(&self.socket) else { return Err(ErrorCode::WouldBlock.into()) };
        *started = None;
        Ok(outcome)
    }

    fn accept_now(&self) -> Answer<TcpSocket> {
        if self.started.lock().is_some() {
            return Err(ErrorCode::InvalidState.into());
        }
        Ok(self.socket.accept()?.ok_or(ErrorCode::WouldBlock)?)
    }
}

impl Ready for Tcp {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        let is_starting_to_listen = *self.started.lock() == Some(Operation::Listen);
        if is_starting_to_listen { Poll::Ready(()) } else { self.socket.poll_ready(cx) }
    }

    fn describe(&self) -> String {
        self.socket.describe()
    }
}

fn push_streams(guest: &mut Guest, connection: &Connection) -> Result<(Resource<Input>, Resource<Output>)> {
    Ok((
        guest.table.push(Input(connection.input(OnDrop::Keep)))?,
        guest.table.push(Output(connection.output(OnDrop::Keep)))?,
    ))
}

impl tcp_create_socket::Host for Guest {
    fn create_tcp_socket(&mut self, family: IpAddressFamily) -> Answer<Resource<Tcp>> {
        let transport = transport(self, "wasi:sockets/tcp-create-socket@0.2")?;
        let socket = TcpSocket::new(transport, self.member.clone(), family.into())?;
        Ok(self.table.push(Tcp::new(socket))?)
    }
}

impl tcp::Host for Guest {}

impl tcp::HostTcpSocket for Guest {
    async fn start_bind(&mut self, tcp: Resource<Tcp>, _: Resource<NetworkHandle>, at: IpSocketAddress) -> Answer<()> {
        let answer = self.table.get(&tcp)?.start(Operation::Bind, |socket| socket.bind(at.into()));
        pace_failure(self, answer).await
    }

    fn finish_bind(&mut self, tcp: Resource<Tcp>) -> Answer<()> {
        self.table.get(&tcp)?.finish(Operation::Bind, |_| Poll::Ready(()))
    }

    async fn start_connect(
        &mut self,
        tcp: Resource<Tcp>,
        _: Resource<NetworkHandle>,
        to: IpSocketAddress,
    ) -> Answer<()> {
        let answer = self.table.get(&tcp)?.start(Operation::Connect, |socket| socket.start_connect(to.into()));
        pace_failure(self, answer).await
    }

    async fn finish_connect(&mut self, tcp: Resource<Tcp>) -> Answer<(Resource<Input>, Resource<Output>)> {
        let poll = |socket: &TcpSocket| socket.poll_connect(&mut idle());
        let answer = self.table.get(&tcp)?.finish(Operation::Connect, poll).and_then(|outcome| Ok(outcome?));
        let connection = pace_failure(self, answer).await?;
        Ok(push_streams(self, &connection)?)
    }

    fn start_listen(&mut self, tcp: Resource<Tcp>) -> Answer<()> {
        // This version does not bind for the guest.
        self.table.get(&tcp)?.start(Operation::Listen, |socket| socket.local_address().and_then(|_| socket.listen()))
    }

    fn finish_listen(&mut self, tcp: Resource<Tcp>) -> Answer<()> {
        self.table.get(&tcp)?.finish(Operation::Listen, |_| Poll::Ready(()))
    }

    async fn accept(&mut self, tcp: Resource<Tcp>) -> Answer<(Resource<Tcp>, Resource<Input>, Resource<Output>)> {
        let answer = self.table.get(&tcp)?.accept_now();
        let socket = pace_failure(self, answer).await?;
        let (input, output) = push_streams(self, &socket.connection()?)?;
        Ok((self.table.push(Tcp::new(socket))?, input, output))
    }

    fn local_address(&mut self, tcp: Resource<Tcp>) -> Answer<IpSocketAddress> {
        Ok(self.table.get(&tcp)?.local_address()?.into())
    }

    fn remote_address(&mut self, tcp: Resource<Tcp>) -> Answer<IpSocketAddress> {
        Ok(self.table.get(&tcp)?.remote_address()?.into())
    }

    fn is_listening(&mut self, tcp: Resource<Tcp>) -> Result<bool> {
        let tcp = self.table.get(&tcp)?;
        let has_finished = tcp.started.lock().is_none();
        Ok(has_finished && tcp.is_listening())
    }

    fn address_family(&mut self, tcp: Resource<Tcp>) -> Result<IpAddressFamily> {
        Ok(self.table.get(&tcp)?.family().into())
    }

    fn set_listen_backlog_size(&mut self, tcp: Resource<Tcp>, length: u64) -> Answer<()> {
        Ok(self.table.get(&tcp)?.set(Setting::Backlog(length))?)
    }

    option_methods! {
        Tcp;
        keep_alive_enabled / set_keep_alive_enabled: bool = KeepAlive;
        keep_alive_idle_time / set_keep_alive_idle_time: u64 = KeepAliveIdleNanoseconds;
        keep_alive_interval / set_keep_alive_interval: u64 = KeepAliveIntervalNanoseconds;
        keep_alive_count / set_keep_alive_count: u32 = KeepAliveCount;
        hop_limit / set_hop_limit: u8 = HopLimit;
        receive_buffer_size / set_receive_buffer_size: u64 = ReceiveBuffer;
        send_buffer_size / set_send_buffer_size: u64 = SendBuffer;
    }

    fn subscribe(&mut self, tcp: Resource<Tcp>) -> Result<Resource<Pollable>> {
        let source: Arc<Tcp> = self.table.share(&tcp)?;
        self.table.push(Pollable(source))
    }

    fn shutdown(&mut self, tcp: Resource<Tcp>, direction: ShutdownType) -> Answer<()> {
        let stream = self.table.get(&tcp)?.connection()?.stream;
        if direction != ShutdownType::Send {
            stream.shut_reading();
        }
        if direction != ShutdownType::Receive {
            stream.shut_writing();
        }
        Ok(())
    }

    fn drop(&mut self, tcp: Resource<Tcp>) -> Result<()> {
        self.table.remove(tcp)
    }
}
