//! Lets guests reach the exposed ports of hosts that run in other processes, by their usual names.
//!
//! This process listens on the virtual network in such a host's place, and joins each connection to a real one.

use std::future::poll_fn;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::Split;
use crate::diagnostic::Problem;
use crate::net::{Listener, Network, Stream, Transport, Tuning};
use crate::plan::Plan;
use crate::runtime::world::{Member, World};

const MOST_AT_ONCE: usize = 64 << 10;

pub(super) fn open(world: &Arc<World>, plan: &Plan, split: &Split) -> Result<(), Problem> {
    let network = Network::of(world);
    let mut opened = Vec::new();
    // Only the process that opens port 0 learns which port that is.
    for exposure in plan.description.network.expose.iter().filter(|exposure| exposure.address.port() != 0) {
        let Some(host) = plan.named(&exposure.host).next().filter(|host| !split.runs(host)) else { continue };
        let port = exposure.port;
        if opened.contains(&(&host.name, port)) {
            continue;
        }
        opened.push((&host.name, port));
        let stand_in = Member::new(world.clone(), host.name.clone(), Vec::new(), host.settings.clone(), false);
        for anywhere in [SocketAddr::from((Ipv4Addr::UNSPECIFIED, port)), (Ipv6Addr::UNSPECIFIED, port).into()] {
            let tuning = Tuning { backlog: 4096, ..Tuning::DEFAULT };
            let listener = network.bind_tcp(&stand_in, anywhere).and_then(|port| port.listen(&tuning));
            let failed = |error| Problem::new(format!("cannot stand in for {}:{port}: {error:?}", host.name));
            world.spawn(admit(world.clone(), listener.map_err(failed)?, exposure.address.value));
        }
    }
    Ok(())
}

async fn admit(world: Arc<World>, listener: Arc<dyn Listener>, address: SocketAddr) {
    loop {
        poll_fn(|cx| listener.poll_acceptable(cx)).await;
        match listener.accept() {
            Ok(Some(guest)) => world.spawn(async move { join(&*guest, address).await.unwrap_or(()) }),
            Ok(None) => tokio::task::yield_now().await,
            // It has too many connections, which may pass.
            Err(_) => tokio::time::sleep(Duration::from_millis(50)).await,
        }
    }
}

/// An error of either side closes both.
async fn join(guest: &dyn Stream, address: SocketAddr) -> Option<()> {
    let mut real = connect(address).await?;
    real.set_nodelay(true).ok()?;
    let (mut from_real, mut to_real) = real.split();
    let outward = async {
        loop {
            poll_fn(|cx| guest.poll_readable(cx)).await;
            match guest.read(MOST_AT_ONCE).map_err(drop)? {
                Some(bytes) => to_real.write_all(&bytes).await.map_err(drop)?,
                None => return to_real.shutdown().await.map_err(drop),
            }
        }
    };
    let inward = async {
        loop {
            let room = poll_fn(|cx| guest.poll_room(cx)).await.map_err(drop)?.min(MOST_AT_ONCE);
            from_real.readable().await.map_err(drop)?;
            let mut bytes = Vec::with_capacity(room);
            if (&mut from_real).take(room as u64).read_buf(&mut bytes).await.map_err(drop)? == 0 {
                guest.shut_writing();
                return Ok(());
            }
            bytes.shrink_to_fit();
            guest.write(bytes.into()).map_err(drop)?;
        }
    };
    tokio::try_join!(outward, inward).ok().map(drop)
}

/// The other process may still be starting, so it gets as long as an exposed port gives a guest.
async fn connect(address: SocketAddr) -> Option<TcpStream> {
    const PATIENCE: Duration = Duration::from_secs(10);
    let attempts = async {
        loop {
            match TcpStream::connect(address).await {
                Ok(stream) => return stream,
                Err(_) => tokio::time::sleep(PATIENCE / 200).await,
            }
        }
    };
    tokio::time::timeout(PATIENCE, attempts).await.ok()
}
