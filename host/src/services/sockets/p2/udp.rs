//! `wasi:sockets/udp@0.2`.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use wasmtime::component::Resource;
use wasmtime::{Result, format_err};

use super::network::{IpAddressFamily, IpSocketAddress};
use super::wasi::sockets::udp::{self, IncomingDatagram, OutgoingDatagram};
use super::wasi::sockets::udp_create_socket;
use super::{Answer, ErrorCode, NetworkHandle, transport};
use crate::runtime::guest::Guest;
use crate::services::io::{Pollable, Void};
use crate::services::sockets::settings::option_methods;
use crate::services::sockets::udp::UdpSocket;

/// The most datagrams that one call sends.
const BATCH: u64 = 16;

/// The object behind a `udp-socket`.
pub struct Udp {
    socket: Arc<UdpSocket>,
    is_binding: AtomicBool,
}

/// The object behind an `incoming-datagram-stream`.
pub struct Incoming(Arc<UdpSocket>);

/// The object behind an `outgoing-datagram-stream`.
pub struct Outgoing {
    socket: Arc<UdpSocket>,
    permitted: AtomicU64,
}

impl Deref for Udp {
    type Target = UdpSocket;

    fn deref(&self) -> &UdpSocket {
        &self.socket
    }
}

impl udp_create_socket::Host for Guest {
    fn create_udp_socket(&mut self, family: IpAddressFamily) -> Answer<Resource<Udp>> {
        let transport = transport(self, "wasi:sockets/udp-create-socket@0.2")?;
        let socket = Arc::new(UdpSocket::new(transport, self.member.clone(), family.into())?);
        Ok(self.table.push(Udp { socket, is_binding: AtomicBool::new(false) })?)
    }
}

impl udp::Host for Guest {}

impl udp::HostUdpSocket for Guest {
    fn start_bind(&mut self, udp: Resource<Udp>, _: Resource<NetworkHandle>, at: IpSocketAddress) -> Answer<()> {
        let udp = self.table.get(&udp)?;
        udp.bind(at.into())?;
        udp.is_binding.store(true, Relaxed);
        Ok(())
    }

    fn finish_bind(&mut self, udp: Resource<Udp>) -> Answer<()> {
        Ok(self.table.get(&udp)?.is_binding.swap(false, Relaxed).then_some(()).ok_or(ErrorCode::NotInProgress)?)
    }

    fn stream(
        &mut self,
        udp: Resource<Udp>,
        remote: Option<IpSocketAddress>,
    ) -> Answer<(Resource<Incoming>, Resource<Outgoing>)> {
        let socket = self.table.get(&udp)?.socket.clone();
        // This version does not bind for the guest.
        socket.local_address()?;
        socket.connect(remote.map(Into::into))?;
        let incoming = self.table.push(Incoming(socket.clone()))?;
        Ok((incoming, self.table.push(Outgoing { socket, permitted: AtomicU64::new(0) })?))
    }

    fn local_address(&mut self, udp: Resource<Udp>) -> Answer<IpSocketAddress> {
        Ok(self.table.get(&udp)?.local_address()?.into())
    }

    fn remote_address(&mut self, udp: Resource<Udp>) -> Answer<IpSocketAddress> {
        Ok(self.table.get(&udp)?.remote_address()?.into())
    }

    fn address_family(&mut self, udp: Resource<Udp>) -> Result<IpAddressFamily> {
        Ok(self.table.get(&udp)?.family().into())
    }

    option_methods! {
        Udp;
        unicast_hop_limit / set_unicast_hop_limit: u8 = HopLimit;
        receive_buffer_size / set_receive_buffer_size: u64 = ReceiveBuffer;
        send_buffer_size / set_send_buffer_size: u64 = SendBuffer;
    }

    fn subscribe(&mut self, _: Resource<Udp>) -> Result<Resource<Pollable>> {
        self.table.push(Pollable(Arc::new(Void)))
    }

    fn drop(&mut self, udp: Resource<Udp>) -> Result<()> {
        self.table.remove(udp)
    }
}

impl udp::HostIncomingDatagramStream for Guest {
    /// One at a time, so that an error is never lost behind a datagram.
    async fn receive(&mut self, stream: Resource<Incoming>, most: u64) -> Answer<Vec<IncomingDatagram>> {
        let received = if most == 0 { None } else { self.table.get(&stream)?.0.receive()? };
        if received.is_none() {
            self.pace().await;
        }
        Ok(Vec::from_iter(received.map(|it| IncomingDatagram { data: it.data, remote_address: it.from.into() })))
    }

    fn subscribe(&mut self, stream: Resource<Incoming>) -> Result<Resource<Pollable>> {
        let source = self.table.get(&stream)?.0.clone();
        self.table.push(Pollable(source))
    }

    fn drop(&mut self, stream: Resource<Incoming>) -> Result<()> {
        self.table.remove(stream)
    }
}

impl udp::HostOutgoingDatagramStream for Guest {
    fn check_send(&mut self, stream: Resource<Outgoing>) -> Answer<u64> {
        self.table.get(&stream)?.permitted.store(BATCH, Relaxed);
        Ok(BATCH)
    }

    async fn send(&mut self, stream: Resource<Outgoing>, datagrams: Vec<OutgoingDatagram>) -> Answer<u64> {
        self.pace().await;
        let Outgoing { socket, permitted } = self.table.get(&stream)?;
        if datagrams.len() as u64 > permitted.swap(0, Relaxed) {
            return Err(format_err!("`send` was given more datagrams than `check-send` permitted").into());
        }
        let mut sent = 0;
        for datagram in datagrams {
            match socket.send(datagram.data, datagram.remote_address.map(Into::into)) {
                Ok(()) => sent += 1,
                Err(error) if sent == 0 => return Err(error.into()),
                Err(_) => break,
            }
        }
        Ok(sent)
    }

    fn subscribe(&mut self, _: Resource<Outgoing>) -> Result<Resource<Pollable>> {
        self.table.push(Pollable(Arc::new(Void)))
    }

    fn drop(&mut self, stream: Resource<Outgoing>) -> Result<()> {
        self.table.remove(stream)
    }
}
