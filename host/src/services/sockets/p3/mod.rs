//! `wasi:sockets@0.3`.

mod tcp;
mod udp;

use std::sync::Arc;

use wasmtime::component::{Accessor, HasSelf};
use wasmtime::{Result, bail};

use self::wasi::sockets::ip_name_lookup;
use self::wasi::sockets::types::{self, ErrorCode};
use super::{transport, wait_for};
use crate::net::{Error, Name};
use crate::runtime::guest::Guest;
use crate::services::Link;
use crate::services::io::Void;

wasmtime::component::bindgen!({
    path: ["wit/wasi/clocks-0.3.wit", "wit/wasi/sockets-0.3.wit"],
    inline: "package envhost:host; world host { import wasi:sockets/ip-name-lookup@0.3.0; }",
    world: "envhost:host/host",
    imports: {
        "wasi:sockets/types.[method]tcp-socket.listen": store | trappable,
        "wasi:sockets/types.[method]tcp-socket.send": store | trappable,
        "wasi:sockets/types.[method]tcp-socket.receive": store | trappable,
        default: trappable,
    },
    trappable_error_type: { "wasi:sockets/types.error-code" => crate::services::sockets::p3::Refusal },
    with: {
        "wasi:sockets/types.tcp-socket": crate::services::sockets::p3::tcp::Tcp,
        "wasi:sockets/types.udp-socket": crate::services::sockets::udp::UdpSocket,
    },
});

super::address::convert_addresses!(types);

const TYPES: &str = "wasi:sockets/types@0.3";
const LOOKUP: &str = "wasi:sockets/ip-name-lookup@0.3";

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    let add = match link.interface() {
        TYPES => types::add_to_linker_instance::<_, HasSelf<Guest>>,
        LOOKUP => ip_name_lookup::add_to_linker_instance::<_, HasSelf<Guest>>,
        other => bail!("`{other}` is not part of wasi:sockets"),
    };
    add(link.linker(), |guest| guest)
}

/// An error code or a trap, as the bindings want them.
pub enum Refusal {
    Code(ErrorCode),
    Trap(wasmtime::Error),
}

type Answer<T> = Result<T, Refusal>;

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
        Error::NotBindable => ErrorCode::AddressNotBindable,
        Error::AddressInUse => ErrorCode::AddressInUse,
        Error::Unreachable => ErrorCode::RemoteUnreachable,
        Error::Refused => ErrorCode::ConnectionRefused,
        Error::TimedOut => ErrorCode::Timeout,
        Error::Broken => ErrorCode::ConnectionBroken,
        Error::Reset => ErrorCode::ConnectionReset,
        Error::Aborted => ErrorCode::ConnectionAborted,
        Error::TooLarge => ErrorCode::DatagramTooLarge,
        Error::TooManySockets | Error::UnknownName | Error::Other(_) => ErrorCode::Other(Some(error.to_string())),
    }
}

impl types::Host for Guest {
    fn convert_error_code(&mut self, refusal: Refusal) -> Result<ErrorCode> {
        match refusal {
            Refusal::Code(code) => Ok(code),
            Refusal::Trap(error) => Err(error),
        }
    }
}

impl ip_name_lookup::Host for Guest {}

impl ip_name_lookup::HostWithStore<Guest> for HasSelf<Guest> {
    async fn resolve_addresses(
        store: &Accessor<Guest, Self>,
        name: String,
    ) -> Result<Result<Vec<types::IpAddress>, ip_name_lookup::ErrorCode>> {
        use ip_name_lookup::ErrorCode;
        let (member, transport) = store.with(|mut store| (store.get().member.clone(), transport(store.get(), LOOKUP)));
        let transport = transport?;
        wait_for(member, Arc::new(Void)).await;
        let Ok(name) = Name::parse(&name) else { return Ok(Err(ErrorCode::InvalidArgument)) };
        Ok(match name.resolve(&*transport).await {
            Ok(addresses) => Ok(addresses.into_iter().map(Into::into).collect()),
            Err(Error::AccessDenied) => Err(ErrorCode::AccessDenied),
            Err(_) => Err(ErrorCode::NameUnresolvable),
        })
    }
}
