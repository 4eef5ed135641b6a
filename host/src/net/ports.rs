//! Which socket holds which port. A host that has never bound one costs nothing.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use smallvec::SmallVec;

use super::Error;
use super::hosts::Host;

/// The same as Linux's.
const EPHEMERAL: RangeInclusive<u16> = 32768..=60999;

/// A socket's number, which is never used again.
pub(super) type SocketId = u64;

/// A port that one socket holds.
#[derive(Clone, Copy)]
pub(super) struct Claim {
    pub socket: SocketId,
    pub host: Host,
    pub address: SocketAddr,
}

/// The ports of one protocol.
#[derive(Default)]
pub(super) struct Ports {
    claims: BTreeMap<(Host, u16), SmallVec<[Claim; 1]>>,
    last_ephemeral: BTreeMap<Host, u16>,
}

impl Ports {
    pub fn claim(&mut self, socket: SocketId, host: Host, address: SocketAddr) -> Result<Claim, Error> {
        let port = match address.port() {
            0 => self.next_ephemeral(host, address.ip()),
            port => self.is_free(host, address.ip(), port).then_some(port),
        };
        let claim = Claim { socket, host, address: SocketAddr::new(address.ip(), port.ok_or(Error::AddressInUse)?) };
        self.claims.entry((host, claim.address.port())).or_default().push(claim);
        Ok(claim)
    }

    /// False once it is released, or its host has crashed.
    pub fn holds(&self, claim: &Claim) -> bool {
        self.on_port(claim.host, claim.address.port()).iter().any(|held| held.socket == claim.socket)
    }

    pub fn release(&mut self, claim: &Claim) {
        let key = (claim.host, claim.address.port());
        if let Some(claims) = self.claims.get_mut(&key) {
            claims.retain(|held| held.socket != claim.socket);
            if claims.is_empty() {
                self.claims.remove(&key);
            }
        }
    }

    /// Frees every port of `host`, and returns the sockets that held them.
    pub fn release_all(&mut self, host: Host) -> Vec<SocketId> {
        let released = self.claims.extract_if((host, 0)..=(host, u16::MAX), |_, _| true);
        released.flat_map(|(_, claims)| claims).map(|claim| claim.socket).collect()
    }

    pub fn on_port(&self, host: Host, port: u16) -> &[Claim] {
        self.claims.get(&(host, port)).map_or(&[], |claims| claims)
    }

    /// The socket that gets what is sent to `address`.
    pub fn find(&self, host: Host, address: SocketAddr) -> Option<SocketId> {
        let claims = self.on_port(host, address.port());
        claims.iter().find(|claim| overlap(claim.address.ip(), address.ip())).map(|claim| claim.socket)
    }

    fn is_free(&self, host: Host, address: IpAddr, port: u16) -> bool {
        self.find(host, SocketAddr::new(address, port)).is_none()
    }

    fn next_ephemeral(&mut self, host: Host, address: IpAddr) -> Option<u16> {
        let last = self.last_ephemeral.get(&host).copied().unwrap_or(*EPHEMERAL.end());
        let mut candidates = (last + 1..=*EPHEMERAL.end()).chain(*EPHEMERAL.start()..=last);
        let port = candidates.find(|port| self.is_free(host, address, *port))?;
        self.last_ephemeral.insert(host, port);
        Some(port)
    }
}

fn overlap(one: IpAddr, other: IpAddr) -> bool {
    one.is_ipv4() == other.is_ipv4() && (one == other || one.is_unspecified() || other.is_unspecified())
}
