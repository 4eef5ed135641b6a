//! Lets real clients reach virtual ports.
//!
//! A real connection joins the listener's backlog as it is, so no task copies its bytes.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::Context as _;
use futures::FutureExt;
use tokio::net::{TcpListener, TcpStream};

use super::hosts::{Host, OUTSIDE, address_of, source_address};
use super::network::{Network, Shared, State};
use super::ports::Claim;
use super::signal::NEVER;
use super::system::{self, SystemStream};
use super::{Family, Stream};
use crate::runtime::descriptors::Quota;
use crate::runtime::world::World;
use crate::trace::EventKind;

/// How long a real client is held for a guest that is still starting, or restarting.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long to wait for a file descriptor to come free, which nothing announces.
const RETRY: Duration = Duration::from_millis(50);

impl Network {
    /// Opens every port in `network.expose`, or none of them.
    pub fn expose(&self, world: &Arc<World>) -> anyhow::Result<()> {
        let mut opened = Vec::new();
        for exposure in &world.description.network.expose {
            let (name, port, address) = (&exposure.host.value, exposure.port, exposure.address.value);
            let failure = || format!("cannot expose {name}:{port} at {address}");
            let host = self.state.lock().hosts.find(name).context("no instance has that name").with_context(failure)?;
            let listener = system::listen(address).with_context(failure)?;
            let notice = format!("{name}:{port} is exposed at {}", listener.local_addr().with_context(failure)?);
            opened.push((Door { state: self.state.clone(), host, port }, listener, notice));
        }
        for (door, listener, notice) in opened {
            world.events.emit(&Arc::from(""), EventKind::Notice(notice));
            world.spawn(door.serve(listener));
        }
        Ok(())
    }
}

struct Door {
    state: Shared,
    host: Host,
    port: u16,
}

impl Door {
    async fn serve(self, listener: std::net::TcpListener) {
        let runtime = self.state.lock().runtime.clone();
        let Ok(listener) = TcpListener::from_std(listener) else { return };
        loop {
            let Ok((client, from)) = listener.accept().await else {
                // The process has no descriptor left, which may pass.
                runtime.sleep(RETRY).await;
                continue;
            };
            let mut client = Some(client);
            let mut admitted = poll_fn(|cx| self.poll_admit(&mut client, from, cx));
            while runtime.timeout(PATIENCE, &mut admitted).await.is_none() {
                if self.find_listener(&self.state.lock()).is_none() {
                    // Those behind it have been waiting too.
                    while let Some(Ok(_)) = listener.accept().now_or_never() {}
                    break;
                }
            }
        }
    }

    fn find_listener(&self, state: &State) -> Option<Claim> {
        let claims = state.tcp_ports.on_port(self.host, self.port);
        claims.iter().find(|claim| state.backlogs.contains_key(&claim.socket)).copied()
    }

    fn poll_admit(&self, client: &mut Option<TcpStream>, from: SocketAddr, cx: &Context<'_>) -> Poll<()> {
        let state = &mut *self.state.lock();
        let found = self.find_listener(state).and_then(|claim| Some((claim, state.backlogs.get_mut(&claim.socket)?)));
        let Some((claim, backlog)) = found.filter(|(_, backlog)| !backlog.is_full()) else {
            return state.vacancy.poll_until(NEVER, &state.runtime, cx);
        };
        let Some(ticket) = backlog.quota.as_ref().and_then(Quota::take) else {
            state.vacancy.wait(state.runtime.now() + RETRY, &state.runtime, cx);
            return Poll::Pending;
        };
        if let Some(client) = client.take() {
            let remote = SocketAddr::new(address_of(OUTSIDE, Family::of(claim.address.ip())), from.port());
            let local = source_address(self.host, claim.address, remote.ip());
            let stream = SystemStream::new(client, ticket, local, remote, backlog.budget.clone());
            stream.tune(&backlog.tuning);
            backlog.admit_real(Arc::new(stream));
        }
        Poll::Ready(())
    }
}
