//! `wasi:sockets@0.2`.

mod lookup;
mod tcp;
mod udp;

use wasmtime::component::{HasSelf, Resource};
use wasmtime::{Result, bail};

use self::wasi::sockets::network::{self, ErrorCode};
use self::wasi::sockets::{self as wit, instance_network};
use super::transport;
use crate::net::Error;
use crate::runtime::guest::Guest;
use crate::services::Link;
use crate::services::io::Failure;

wasmtime::component::bindgen!({
    path: ["wit/wasi/io-0.2.wit", "wit/wasi/clocks-0.2.wit", "wit/wasi/sockets-0.2.wit"],
    inline: "package envhost:host; world host {
        import wasi:sockets/instance-network@0.2.12;
        import wasi:sockets/ip-name-lookup@0.2.12;
        import wasi:sockets/tcp-create-socket@0.2.12;
        import wasi:sockets/udp-create-socket@0.2.12;
    }",
    world: "envhost:host/host",
    imports: {
        "wasi:sockets/ip-name-lookup.[method]resolve-address-stream.resolve-next-address": async | trappable,
        "wasi:sockets/tcp.[method]tcp-socket.start-bind": async | trappable,
        "wasi:sockets/tcp.[method]tcp-socket.start-connect": async | trappable,
        "wasi:sockets/tcp.[method]tcp-socket.finish-connect": async | trappable,
        "wasi:sockets/tcp.[method]tcp-socket.accept": async | trappable,
        "wasi:sockets/udp.[method]incoming-datagram-stream.receive": async | trappable,
        "wasi:sockets/udp.[method]outgoing-datagram-stream.send": async | trappable,
        default: trappable,
    },
    trappable_error_type: { "wasi:sockets/network.error-code" => crate::services::sockets::p2::Refusal },
    with: {
        "wasi:io": crate::services::io::p2::wasi::io,
        "wasi:sockets/network.network": crate::services::sockets::p2::NetworkHandle,
        "wasi:sockets/ip-name-lookup.resolve-address-stream": crate::services::sockets::p2::lookup::Lookup,
        "wasi:sockets/tcp.tcp-socket": crate::services::sockets::p2::tcp::Tcp,
        "wasi:sockets/udp.udp-socket": crate::services::sockets::p2::udp::Udp,
        "wasi:sockets/udp.incoming-datagram-stream": crate::services::sockets::p2::udp::Incoming,
        "wasi:sockets/udp.outgoing-datagram-stream": crate::services::sockets::p2::udp::Outgoing,
    },
});

super::address::convert_addresses!(network);

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    type Data = HasSelf<Guest>;
    let (interface, linker) = (link.interface(), link.linker());
    match interface {
        "wasi:sockets/network@0.2" => network::add_to_linker_instance::<_, Data>(linker, &Default::default(), |it| it),
        "wasi:sockets/instance-network@0.2" => instance_network::add_to_linker_instance::<_, Data>(linker, |it| it),
        "wasi:sockets/ip-name-lookup@0.2" => wit::ip_name_lookup::add_to_linker_instance::<_, Data>(linker, |it| it),
        "wasi:sockets/tcp@0.2" => wit::tcp::add_to_linker_instance::<_, Data>(linker, |it| it),
        "wasi:sockets/tcp-create-socket@0.2" => {
            wit::tcp_create_socket::add_to_linker_instance::<_, Data>(linker, |it| it)
        }
        "wasi:sockets/udp@0.2" => wit::udp::add_to_linker_instance::<_, Data>(linker, |it| it),
        "wasi:sockets/udp-create-socket@0.2" => {
            wit::udp_create_socket::add_to_linker_instance::<_, Data>(linker, |it| it)
        }
        other => bail!("`{other}` is not part of wasi:sockets"),
    }
}

/// The object behind a `network`. A socket or a lookup is on the network of the interface that made it.
pub struct NetworkHandle;

/// An error code or a trap, as the bindings want them.
pub enum Refusal {
    Code(ErrorCode),
    Trap(wasmtime::Error),
}

type Answer<T> = Result<T, Refusal>;

impl From<ErrorCode> for Refusal {
    fn from(code: ErrorCode) -> Refusal {
        Refusal::Code(code)
    }
}

impl From<wasmtime::Error> for Refusal {
    fn from(error: wasmtime::Error) -> Refusal {
        Refusal::Trap(error)
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Refusal {
        Refusal::Code(code(error))
    }
}

fn code(error: Error) -> ErrorCode {
    match error {
        Error::AccessDenied => ErrorCode::AccessDenied,
        Error::NotSupported => ErrorCode::NotSupported,
        Error::InvalidArgument => ErrorCode::InvalidArgument,
        Error::InvalidState => ErrorCode::InvalidState,
        Error::OutOfMemory => ErrorCode::OutOfMemory,
        Error::TooManySockets => ErrorCode::NewSocketLimit,
        Error::NotBindable => ErrorCode::AddressNotBindable,
        Error::AddressInUse => ErrorCode::AddressInUse,
        Error::Unreachable => ErrorCode::RemoteUnreachable,
        Error::Refused => ErrorCode::ConnectionRefused,
        Error::TimedOut => ErrorCode::Timeout,
        Error::Broken | Error::Reset => ErrorCode::ConnectionReset,
        Error::Aborted => ErrorCode::ConnectionAborted,
        Error::TooLarge => ErrorCode::DatagramTooLarge,
        Error::UnknownName => ErrorCode::NameUnresolvable,
        Error::Other(_) => ErrorCode::Unknown,
    }
}

/// A guest may retry what fails until it works, so time must pass meanwhile.
async fn pace_failure<T>(guest: &mut Guest, answer: Answer<T>) -> Answer<T> {
    if answer.is_err() {
        guest.pace().await;
    }
    answer
}

impl network::Host for Guest {
    fn convert_error_code(&mut self, refusal: Refusal) -> Result<ErrorCode> {
        match refusal {
            Refusal::Code(code) => Ok(code),
            Refusal::Trap(error) => Err(error),
        }
    }

    fn network_error_code(&mut self, failure: Resource<Failure>) -> Result<Option<ErrorCode>> {
        Ok(self.table.get(&failure)?.0.downcast_ref().copied().map(code))
    }
}

impl network::HostNetwork for Guest {
    fn drop(&mut self, network: Resource<NetworkHandle>) -> Result<()> {
        self.table.remove(network)
    }
}

impl instance_network::Host for Guest {
    fn instance_network(&mut self) -> Result<Resource<NetworkHandle>> {
        self.table.push(NetworkHandle)
    }
}
