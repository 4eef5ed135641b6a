//! The virtual network of one run, and its faults.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;
use parking_lot::Mutex;
use slab::Slab;

use super::agenda::{self, Agenda};
use super::connection::Connection;
use super::datagram::{Mailbox, VirtualDatagrams};
use super::hosts::{Host, Hosts};
use super::links::{Condition, Links};
use super::listener::{Backlog, VirtualPort};
use super::ports::{Ports, SocketId};
use super::signal::Signal;
use super::{Datagrams, Error, Port, Transport};
use crate::manifest::description::Description;
use crate::runtime::handle::Runtime;
use crate::runtime::world::{Member, World};
use crate::trace::event::Packet;
use crate::trace::{EventKind, Events};

/// What the host spends to keep one packet, beyond its bytes.
pub(super) const PACKET_OVERHEAD: usize = 64;

pub(crate) struct Network {
    pub(super) state: Shared,
}

pub(super) type Shared = Arc<Mutex<State>>;

/// The whole network, behind one lock, so that each operation takes just that one.
pub(super) struct State {
    pub runtime: Runtime,
    events: Events,
    pub hosts: Hosts,
    pub links: Links,
    pub agenda: Agenda,
    pub tcp_timeout: Duration,
    pub tcp_ports: Ports,
    pub udp_ports: Ports,
    pub backlogs: BTreeMap<SocketId, Backlog>,
    pub connections: Slab<Connection>,
    pub mailboxes: BTreeMap<SocketId, Mailbox>,
    /// Woken when a listener appears or accepts, for the real clients that wait to be let in.
    pub vacancy: Signal,
    last_id: u64,
}

/// A socket's place in the network.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub host: Host,
    pub address: SocketAddr,
}

/// A partition, or a change of latency or loss. Dropping it heals the network.
#[must_use]
pub(crate) struct Disturbance {
    state: Shared,
    id: u64,
}

impl Drop for Disturbance {
    fn drop(&mut self) {
        self.state.lock().links.lift(self.id);
    }
}

impl Network {
    pub fn of(world: &Arc<World>) -> Arc<Network> {
        world.states.get_or(|| {
            let state = Arc::new(Mutex::new(State::new(world)));
            world.spawn(agenda::work(Arc::downgrade(&state)));
            Network { state }
        })
    }

    /// Lets nothing pass between two groups, or with `one_way` nothing to a later group.
    /// A host that is in no group still reaches everyone.
    pub fn partition(&self, groups: &[Vec<Arc<str>>], one_way: bool) -> Disturbance {
        let state = self.state.lock();
        let named = groups.iter().enumerate().flat_map(|(group, names)| names.iter().map(move |name| (name, group)));
        let groups = named.filter_map(|(name, group)| Some((state.hosts.find(name)?, group))).collect();
        drop(state);
        self.impose(Condition::Partition { groups, one_way })
    }

    pub fn set_latency(&self, least: Duration, most: Duration) -> Disturbance {
        self.impose(Condition::Latency(least, most))
    }

    pub fn set_loss(&self, share: f64) -> Disturbance {
        self.impose(Condition::Loss(share))
    }

    /// Resets the connections of `host` and frees its ports, even those whose handles others hold.
    pub fn crash(&self, host: &str) {
        let state = &mut *self.state.lock();
        let Some(host) = state.hosts.find(host) else { return };
        let now = state.runtime.now();
        for socket in state.udp_ports.release_all(host) {
            state.close_mailbox(socket);
        }
        for socket in state.tcp_ports.release_all(host) {
            state.close_backlog(socket, now);
        }
        state.crash_connections(host, now);
    }

    /// Takes in the hosts and the names of a reloaded manifest. Known hosts keep their addresses.
    pub fn admit<'a>(&self, names: impl Iterator<Item = &'a Arc<str>>, description: &Description) {
        let hosts = &mut self.state.lock().hosts;
        *hosts = hosts.joined_by(names, description);
    }

    fn impose(&self, condition: Condition) -> Disturbance {
        let mut state = self.state.lock();
        let id = state.next_id();
        state.links.impose(id, condition);
        Disturbance { state: self.state.clone(), id }
    }
}

impl Transport for Network {
    fn bind_tcp(&self, owner: &Member, address: SocketAddr) -> Result<Box<dyn Port>, Error> {
        Ok(Box::new(VirtualPort::bind(&self.state, owner, address)?))
    }

    fn bind_udp(&self, owner: &Member, address: SocketAddr) -> Result<Arc<dyn Datagrams>, Error> {
        Ok(Arc::new(VirtualDatagrams::bind(&self.state, owner, address)?))
    }

    fn resolve(&self, domain: &str) -> BoxFuture<'static, Result<Vec<IpAddr>, Error>> {
        Box::pin(std::future::ready(self.state.lock().hosts.resolve(domain)))
    }
}

impl State {
    fn new(world: &World) -> State {
        let settings = &world.description.network;
        let usual = Duration::from_millis(world.runtime.is_simulated().into());
        let latency = settings.latency.unwrap_or((usual, usual));
        State {
            runtime: world.runtime.clone(),
            events: world.events.clone(),
            hosts: Hosts::new(&world.hosts, &world.description),
            links: Links::new(latency, settings.loss, world.runtime.random("network")),
            agenda: Agenda::default(),
            tcp_timeout: settings.tcp_timeout,
            tcp_ports: Ports::default(),
            udp_ports: Ports::default(),
            backlogs: BTreeMap::new(),
            connections: Slab::new(),
            mailboxes: BTreeMap::new(),
            vacancy: Signal::default(),
            last_id: 0,
        }
    }

    pub fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    /// The host of `owner`, if it may bind `address`.
    pub fn host_to_bind(&mut self, owner: &Member, address: IpAddr) -> Result<Host, Error> {
        let host = self.hosts.find_or_add(&owner.name);
        let is_own = address.is_unspecified() || self.hosts.at(address, host) == Some(host);
        is_own.then_some(host).ok_or(Error::NotBindable)
    }

    pub fn trace(&self, what: &'static str, from: Place, to: Place, payload: &[u8], arrives: Option<Duration>) {
        const SHOWN_BYTES: usize = 256;
        self.events.detail(self.hosts.name(from.host), || {
            EventKind::Packet(Packet {
                what,
                from: from.address,
                to: to.address,
                receiver: self.hosts.name(to.host).clone(),
                size: payload.len(),
                start: payload[..payload.len().min(SHOWN_BYTES)].to_vec(),
                arrives,
            })
        });
    }
}
