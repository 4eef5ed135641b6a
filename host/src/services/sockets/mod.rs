//! `wasi:sockets`: the rules that a socket follows on any network.

mod address;
mod p2;
mod p3;
pub(crate) mod promise;
mod settings;
mod streams;
mod tcp;
mod udp;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use self::settings::Setting;
pub(crate) use self::streams::Connection;
pub(crate) use self::tcp::TcpSocket;
use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::net::allow::Rule;
use crate::net::system::System;
use crate::net::{Network, Offline, Transport};
use crate::runtime::guest::Guest;
use crate::runtime::world::Member;
use crate::services::cli::streams::Wait;
use crate::services::io::Ready;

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

fn transport(guest: &Guest, interface: &str) -> wasmtime::Result<Arc<dyn Transport>> {
    guest.provider::<Arc<dyn Transport>>(interface).cloned()
}

/// Waits in an `async` function of WASI 0.3, where `Guest::pace` is out of reach.
///
/// In a simulation it always takes a moment, so that a guest that retries at once cannot hold time still.
pub(crate) async fn wait_for(member: Arc<Member>, source: Arc<dyn Ready>) {
    let runtime = member.world.runtime.clone();
    let began = runtime.now();
    let mut wait = Wait::new(member, source);
    std::future::poll_fn(|cx| wait.poll(cx)).await;
    if runtime.is_simulated() && runtime.now() == began {
        runtime.sleep(Duration::from_micros(1)).await;
    }
}

pub(super) struct Sockets;

impl Service for Sockets {
    type Settings = Reach;
    type Provider = Arc<dyn Transport>;

    fn about(&self) -> About {
        const WIT: &[&str] =
            &[include_str!("../../../wit/wasi/sockets-0.2.wit"), include_str!("../../../wit/wasi/sockets-0.3.wit")];
        About::new("wasi:sockets", WIT, Reach::PROVIDERS).default_provider("virtual")
    }

    fn configure(&self, provider: &str, options: &mut Options<'_>) -> Reach {
        Reach::read(provider, options, Rule::parse)
    }

    fn create(&self, reach: &Reach, context: &Context<'_>) -> anyhow::Result<Arc<dyn Transport>> {
        Ok(reach.open(context))
    }

    fn link(&self, link: Link<'_, '_>) -> wasmtime::Result<()> {
        if link.interface().ends_with("@0.3") { p3::link(link) } else { p2::link(link) }
    }
}
