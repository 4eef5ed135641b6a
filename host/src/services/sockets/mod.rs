//! `wasi:sockets`: the rules that a socket follows on any network.

mod address;
mod p2;
pub(crate) mod promise;
pub(crate) mod settings;
mod streams;
mod tcp;
mod udp;

use std::sync::Arc;

pub(crate) use self::streams::Connection;
pub(crate) use self::tcp::TcpSocket;
use super::{About, Catalog, Context, Link, Service};
use crate::manifest::options::Options;
use crate::net::allow::Rule;
use crate::net::system::System;
use crate::net::{Network, Offline, Transport};

pub(super) fn register(catalog: &mut Catalog) {
    catalog.add(Sockets);
}

/// Which network a binding gives.
pub(crate) enum Reach {
    Virtual,
    System(Arc<[Rule]>),
    Nothing,
}

impl Reach {
    pub const PROVIDERS: &[&str] = &["virtual", "system", "null"];

    pub fn read(provider: &str, options: &mut Options<'_>, parse_rule: fn(&str) -> Result<Rule, String>) -> Reach {
        match provider {
            "system" => Reach::System(options.list("allow", parse_rule).unwrap_or_default().into()),
            "null" => Reach::Nothing,
            _ => Reach::Virtual,
        }
    }

    pub fn open(&self, context: &Context<'_>) -> Arc<dyn Transport> {
        match self {
            Reach::System(rules) if !context.is_simulated() => Arc::new(System::new(rules.clone())),
            Reach::System(_) | Reach::Virtual => Network::of(context.world),
            Reach::Nothing => Arc::new(Offline),
        }
    }
}

struct Sockets;

impl Service for Sockets {
    type Settings = Reach;
    type Provider = Arc<dyn Transport>;

    fn about(&self) -> About {
        const WIT: &[&str] = &[include_str!("../../../wit/wasi/sockets-0.2.wit")];
        About::new("wasi:sockets", WIT, Reach::PROVIDERS).default_provider("virtual")
    }

    fn configure(&self, provider: &str, options: &mut Options<'_>) -> Reach {
        Reach::read(provider, options, Rule::parse)
    }

    fn create(&self, reach: &Reach, context: &Context<'_>) -> anyhow::Result<Arc<dyn Transport>> {
        Ok(reach.open(context))
    }

    fn link(&self, link: Link<'_, '_>) -> wasmtime::Result<()> {
        p2::link(link)
    }
}
