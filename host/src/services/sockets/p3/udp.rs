//! The `udp-socket` of `wasi:sockets@0.3`.

use std::sync::Arc;

use wasmtime::Result;
use wasmtime::component::{Accessor, HasSelf, Resource};

use super::types::{self, IpAddressFamily, IpSocketAddress};
use super::{Answer, TYPES, transport, wait_for};
use crate::runtime::guest::Guest;
use crate::services::io::Void;
use crate::services::sockets::settings::option_methods;
use crate::services::sockets::udp::UdpSocket;

type Handle = Resource<UdpSocket>;

impl types::HostUdpSocketWithStore<Guest> for HasSelf<Guest> {
    async fn send(
        store: &Accessor<Guest, Self>,
        udp: Handle,
        data: Vec<u8>,
        to: Option<IpSocketAddress>,
    ) -> Answer<()> {
        let (member, socket) = store.with(|mut store| (store.get().member.clone(), store.get().table.share(&udp)));
        let sent = socket?.send(data, to.map(Into::into));
        wait_for(member, Arc::new(Void)).await;
        Ok(sent?)
    }

    async fn receive(store: &Accessor<Guest, Self>, udp: Handle) -> Answer<(Vec<u8>, IpSocketAddress)> {
        let (member, socket) = store.with(|mut store| (store.get().member.clone(), store.get().table.share(&udp)));
        let socket = socket?;
        loop {
            wait_for(member.clone(), socket.clone()).await;
            if let Some(datagram) = socket.receive()? {
                return Ok((datagram.data, datagram.from.into()));
            }
        }
    }
}

impl types::HostUdpSocket for Guest {
    fn create(&mut self, family: IpAddressFamily) -> Answer<Handle> {
        let socket = UdpSocket::new(transport(self, TYPES)?, self.member.clone(), family.into())?;
        Ok(self.table.push(socket)?)
    }

    fn bind(&mut self, udp: Handle, address: IpSocketAddress) -> Answer<()> {
        Ok(self.table.get(&udp)?.bind(address.into())?)
    }

    fn connect(&mut self, udp: Handle, remote: IpSocketAddress) -> Answer<()> {
        Ok(self.table.get(&udp)?.connect(Some(remote.into()))?)
    }

    fn disconnect(&mut self, udp: Handle) -> Answer<()> {
        let socket = self.table.get(&udp)?;
        Ok(socket.remote_address().and_then(|_| socket.connect(None))?)
    }

    fn get_local_address(&mut self, udp: Handle) -> Answer<IpSocketAddress> {
        Ok(self.table.get(&udp)?.local_address()?.into())
    }

    fn get_remote_address(&mut self, udp: Handle) -> Answer<IpSocketAddress> {
        Ok(self.table.get(&udp)?.remote_address()?.into())
    }

    fn get_address_family(&mut self, udp: Handle) -> Result<IpAddressFamily> {
        Ok(self.table.get(&udp)?.family().into())
    }

    option_methods! {
        UdpSocket;
        get_unicast_hop_limit / set_unicast_hop_limit: u8 = HopLimit;
        get_receive_buffer_size / set_receive_buffer_size: u64 = ReceiveBuffer;
        get_send_buffer_size / set_send_buffer_size: u64 = SendBuffer;
    }

    fn drop(&mut self, udp: Handle) -> Result<()> {
        self.table.remove(udp)
    }
}
