//! The names and addresses of the virtual hosts.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use indexmap::IndexSet;

use super::{Error, Family, Name};
use crate::manifest::description::Description;

/// A host's place in the run's list of hosts, from which its addresses follow.
pub(super) type Host = usize;

const FIRST_V4: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
const FIRST_V6: Ipv6Addr = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, 1);

/// Where the real clients of an exposed port seem to be: `10.255.255.254`.
pub(super) const OUTSIDE: Host = 0xff_fffd;

pub(super) fn address_of(host: Host, family: Family) -> IpAddr {
    match family {
        Family::V4 => Ipv4Addr::from_bits(FIRST_V4.to_bits() + host as u32).into(),
        Family::V6 => Ipv6Addr::from_bits(FIRST_V6.to_bits() + host as u128).into(),
    }
}

/// The address that a socket of `host`, bound to `bound`, shows to `remote`.
pub(super) fn source_address(host: Host, bound: SocketAddr, remote: IpAddr) -> SocketAddr {
    let address = match remote {
        _ if !bound.ip().is_unspecified() => bound.ip(),
        IpAddr::V4(remote) if remote.is_loopback() => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(remote) if remote.is_loopback() => remote.into(),
        _ => address_of(host, Family::of(remote)),
    };
    SocketAddr::new(address, bound.port())
}

pub(super) struct Hosts {
    names: IndexSet<Arc<str>>,
    /// Each domain name that is not exactly a host's own.
    aliases: HashMap<String, Vec<Host>>,
}

impl Hosts {
    pub fn new(names: &[Arc<str>], description: &Description) -> Hosts {
        let mut hosts = Hosts { names: names.iter().cloned().collect(), aliases: HashMap::new() };
        let mut groups = HashMap::<&str, Vec<Host>>::new();
        for (host, name) in names.iter().enumerate() {
            if !name.is_ascii() || name.bytes().any(|byte| byte.is_ascii_uppercase()) {
                hosts.add_alias(name, vec![host]);
            }
            if let Some(instance) = description.instances.get(&**name).filter(|instance| instance.group != **name) {
                groups.entry(&instance.group).or_default().push(host);
            }
        }
        for (alias, target) in &description.network.hosts {
            let named = hosts.find(&target.value).map(|host| vec![host]);
            hosts.add_alias(alias, named.or_else(|| groups.get(target.value.as_str()).cloned()).unwrap_or_default());
        }
        for instance in description.instances.values() {
            if let Some(replicas) = groups.remove(instance.group.as_str()) {
                hosts.add_alias(&instance.group, replicas);
            }
        }
        hosts
    }

    pub fn joined_by<'a>(&self, names: impl Iterator<Item = &'a Arc<str>>, description: &Description) -> Hosts {
        let mut all = self.names.clone();
        all.extend(names.cloned());
        Hosts::new(&Vec::from_iter(all), description)
    }

    fn add_alias(&mut self, name: &str, hosts: Vec<Host>) {
        if let (Ok(Name::Domain(domain)), false) = (Name::parse(name), hosts.is_empty()) {
            self.aliases.entry(domain).or_insert(hosts);
        }
    }

    pub fn find(&self, name: &str) -> Option<Host> {
        self.names.get_index_of(name)
    }

    /// An instance that an embedder starts later joins the network here.
    pub fn find_or_add(&mut self, name: &Arc<str>) -> Host {
        self.find(name).unwrap_or_else(|| self.names.insert_full(name.clone()).0)
    }

    pub fn name(&self, host: Host) -> &Arc<str> {
        &self.names[host]
    }

    /// The host that `address` means to `asker`.
    pub fn at(&self, address: IpAddr, asker: Host) -> Option<Host> {
        let offset = match address {
            _ if address.is_loopback() => return Some(asker),
            IpAddr::V4(address) => address.to_bits().checked_sub(FIRST_V4.to_bits())?.into(),
            IpAddr::V6(address) => address.to_bits().checked_sub(FIRST_V6.to_bits())?,
        };
        usize::try_from(offset).ok().filter(|host| *host < self.names.len())
    }

    /// The host that a socket of `sender`, bound to `bound`, reaches at `remote`.
    pub fn route(&self, sender: Host, bound: IpAddr, remote: IpAddr) -> Result<Host, Error> {
        match self.at(remote, sender) {
            Some(receiver) if receiver != sender && bound.is_loopback() => Err(Error::InvalidArgument),
            receiver => receiver.ok_or(Error::Unreachable),
        }
    }

    /// IPv4 comes first, because many programs try only one address.
    pub fn resolve(&self, domain: &str) -> Result<Vec<IpAddr>, Error> {
        if domain == "localhost" {
            return Ok(vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]);
        }
        let own = self.find(domain).map(|host| vec![host]);
        let hosts = own.as_ref().or_else(|| self.aliases.get(domain)).ok_or(Error::UnknownName)?;
        let addresses = |family| hosts.iter().map(move |host| address_of(*host, family));
        Ok(addresses(Family::V4).chain(addresses(Family::V6)).collect())
    }
}
