//! `wasi:http`: requests and responses that know no WASI version, sent and served with hyper over our own sockets.

mod canned;
mod client;
mod error;
mod fields;
mod message;
mod outgoing;
mod p2;
mod p3;
mod pipe;
mod reader;
mod server;
mod tls;
mod vocabulary;
mod wire;

use self::client::Client;
pub(crate) use self::server::{MOST_STORES, serve};
use super::sockets::Reach;
use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::net::allow::Rule;

pub(super) struct Http;

impl Service for Http {
    type Settings = Reach;
    type Provider = Client;

    fn about(&self) -> About {
        const WIT: &[&str] =
            &[include_str!("../../../wit/wasi/http-0.2.wit"), include_str!("../../../wit/wasi/http-0.3.wit")];
        About::new("wasi:http", WIT, Reach::PROVIDERS).default_provider("virtual")
    }

    fn configure(&self, provider: &str, options: &mut Options<'_>) -> Reach {
        Reach::read(provider, options, Rule::parse_origin)
    }

    fn create(&self, reach: &Reach, context: &Context<'_>) -> anyhow::Result<Client> {
        Ok(Client::new(reach.open(context), matches!(reach, Reach::System(_)) && !context.is_simulated()))
    }

    fn link(&self, link: Link<'_, '_>) -> wasmtime::Result<()> {
        if link.interface().ends_with("@0.3") { p3::link(link) } else { p2::link(link) }
    }
}

/// The host has no handler to put behind a middleware, and sending its request out would bring it straight back.
fn no_next_handler(interface: &str) -> wasmtime::Error {
    wasmtime::format_err!("`{interface}` was called, but is not bound to a component; bind it to the next handler")
}
