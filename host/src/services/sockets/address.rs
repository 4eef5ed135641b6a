//! Which addresses a socket takes, and their form in each version of WASI.

use std::net::{IpAddr, SocketAddr};

use crate::net::{Error, Family};

/// An IPv6 socket is for IPv6 alone.
pub(super) fn check_family(address: SocketAddr, family: Family) -> Result<(), Error> {
    require(Family::of(address.ip()) == family && address.ip().to_canonical() == address.ip())
}

pub(super) fn check_unicast(address: SocketAddr) -> Result<(), Error> {
    require(!address.ip().is_multicast() && !matches!(address.ip(), IpAddr::V4(ip) if ip.is_broadcast()))
}

pub(super) fn check_remote(address: SocketAddr, family: Family) -> Result<(), Error> {
    check_family(address, family)?;
    require(!address.ip().is_unspecified() && address.port() != 0)
}

fn require(is_valid: bool) -> Result<(), Error> {
    is_valid.then_some(()).ok_or(Error::InvalidArgument)
}

/// Converts to and from the address types in the module `$wit`, which are alike in every version.
macro_rules! convert_addresses {
    ($wit:ident) => {
        impl From<$wit::IpAddressFamily> for crate::net::Family {
            fn from(family: $wit::IpAddressFamily) -> Self {
                match family {
                    $wit::IpAddressFamily::Ipv4 => Self::V4,
                    $wit::IpAddressFamily::Ipv6 => Self::V6,
                }
            }
        }

        impl From<crate::net::Family> for $wit::IpAddressFamily {
            fn from(family: crate::net::Family) -> Self {
                match family {
                    crate::net::Family::V4 => Self::Ipv4,
                    crate::net::Family::V6 => Self::Ipv6,
                }
            }
        }

        impl From<std::net::IpAddr> for $wit::IpAddress {
            fn from(address: std::net::IpAddr) -> Self {
                match address {
                    std::net::IpAddr::V4(address) => Self::Ipv4(address.octets().into()),
                    std::net::IpAddr::V6(address) => Self::Ipv6(address.segments().into()),
                }
            }
        }

        impl From<$wit::IpSocketAddress> for std::net::SocketAddr {
            fn from(address: $wit::IpSocketAddress) -> Self {
                match address {
                    $wit::IpSocketAddress::Ipv4(v4) => (<[u8; 4]>::from(v4.address), v4.port).into(),
                    $wit::IpSocketAddress::Ipv6(v6) => {
                        let ip = <[u16; 8]>::from(v6.address).into();
                        std::net::SocketAddrV6::new(ip, v6.port, v6.flow_info, v6.scope_id).into()
                    }
                }
            }
        }

        impl From<std::net::SocketAddr> for $wit::IpSocketAddress {
            fn from(address: std::net::SocketAddr) -> Self {
                match address {
                    std::net::SocketAddr::V4(v4) => {
                        Self::Ipv4($wit::Ipv4SocketAddress { address: v4.ip().octets().into(), port: v4.port() })
                    }
                    std::net::SocketAddr::V6(v6) => Self::Ipv6($wit::Ipv6SocketAddress {
                        address: v6.ip().segments().into(),
                        port: v6.port(),
                        flow_info: v6.flowinfo(),
                        scope_id: v6.scope_id(),
                    }),
                }
            }
        }
    };
}

pub(super) use convert_addresses;
