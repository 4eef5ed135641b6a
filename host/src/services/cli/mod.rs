//! `wasi:cli`: an instance's arguments, variables, standard streams and exit.

mod inherited;
mod lines;
mod p2;
mod p3;
pub(crate) mod streams;

use std::io::IsTerminal;
use std::sync::Arc;

use wasmtime::Result;
use wasmtime::component::Resource;

use self::lines::Lines;
use super::io::{InputStream, OutputStream, Void};
use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::runtime::guest::Guest;
use crate::trace::event::Stream;

const WIT: &[&str] = &[include_str!("../../../wit/wasi/cli-0.2.wit"), include_str!("../../../wit/wasi/cli-0.3.wit")];

/// Unwinds a guest that asked to exit with this code.
#[derive(Debug, thiserror::Error)]
#[error("exited with code {0}")]
pub(crate) struct Exit(pub u8);

/// The object behind a `terminal-input`.
pub struct TerminalInput;
/// The object behind a `terminal-output`.
pub struct TerminalOutput;

pub(super) struct Cli;

impl Service for Cli {
    type Settings = ();
    type Provider = ();

    fn about(&self) -> About {
        About::new("wasi:cli", WIT, &["builtin"]).default_provider("builtin")
    }

    fn configure(&self, _: &str, _: &mut Options<'_>) {}

    fn create(&self, _: &(), _: &Context<'_>) -> anyhow::Result<()> {
        Ok(())
    }

    fn link(&self, link: Link<'_, '_>) -> Result<()> {
        if link.interface().ends_with("@0.2") { p2::link(link) } else { p3::link(link) }
    }
}

/// A store's stdout and stderr, which all of its handles to them share.
struct Outputs([Arc<Lines>; 2]);

impl Drop for Outputs {
    // A shared component may still hold a handle, so this cannot wait for the streams' own drop.
    fn drop(&mut self) {
        self.0.iter().for_each(|lines| lines.finish());
    }
}

fn input(guest: &Guest) -> Arc<dyn InputStream> {
    match guest.member.inherits_streams {
        true => inherited::stdin(&guest.member.world),
        false => Arc::new(Void),
    }
}

fn output(guest: &mut Guest, stream: Stream) -> Arc<dyn OutputStream> {
    if guest.member.inherits_streams {
        return Arc::new(inherited::HostOutput(stream));
    }
    let outputs = guest.local(|member| Outputs([Stream::Stdout, Stream::Stderr].map(|each| Lines::new(member, each))));
    outputs.0[stream as usize].clone()
}

/// A handle to `terminal`, if the guest has `stream` of the host and that is one.
fn terminal<T: Send + Sync + 'static>(
    guest: &mut Guest,
    stream: impl IsTerminal,
    terminal: T,
) -> Result<Option<Resource<T>>> {
    (guest.member.inherits_streams && stream.is_terminal()).then(|| guest.table.push(terminal)).transpose()
}

fn variables(guest: &Guest) -> Vec<(String, String)> {
    guest.member.settings.vars.clone().into_iter().collect()
}
