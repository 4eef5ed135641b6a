//! `wasi:sockets/ip-name-lookup@0.2`.

use std::net::IpAddr;
use std::task::{Context, Poll};

use futures::TryFutureExt;
use wasmtime::Result;
use wasmtime::component::Resource;

use super::wasi::sockets::ip_name_lookup;
use super::{Answer, ErrorCode, NetworkHandle, network, transport};
use crate::net::{Error, Name};
use crate::runtime::guest::Guest;
use crate::services::io::{Pollable, Ready};
use crate::services::sockets::promise::Promise;

/// The object behind a `resolve-address-stream`.
pub struct Lookup(Promise<Result<std::vec::IntoIter<IpAddr>, Error>>);

impl Ready for Lookup {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.0.poll(cx, |_| ())
    }

    fn describe(&self) -> String {
        "a name lookup".to_owned()
    }
}

impl ip_name_lookup::Host for Guest {
    fn resolve_addresses(&mut self, _: Resource<NetworkHandle>, name: String) -> Answer<Resource<Lookup>> {
        let addresses = Name::parse(&name)?.resolve(&*transport(self, "wasi:sockets/ip-name-lookup@0.2")?);
        let lookup = Lookup(Promise::start(self.runtime(), addresses.map_ok(Vec::into_iter)));
        Ok(self.table.push(lookup)?)
    }
}

impl ip_name_lookup::HostResolveAddressStream for Guest {
    async fn resolve_next_address(&mut self, lookup: Resource<Lookup>) -> Answer<Option<network::IpAddress>> {
        self.pace().await;
        let next = self.table.get(&lookup)?.0.peek(|found| found.as_mut().map(Iterator::next).map_err(|error| *error));
        Ok(next.ok_or(ErrorCode::WouldBlock)??.map(Into::into))
    }

    fn subscribe(&mut self, lookup: Resource<Lookup>) -> Result<Resource<Pollable>> {
        let source = self.table.share(&lookup)?;
        self.table.push(Pollable(source))
    }

    fn drop(&mut self, lookup: Resource<Lookup>) -> Result<()> {
        self.table.remove(lookup)
    }
}
