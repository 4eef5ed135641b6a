//! `wasi:filesystem`: real folders, and file systems in memory.
//!
//! The bindings call a [`Descriptor`], which holds the rules that every provider
//! shares, and it calls a [`backend::Node`] of `dir` or of `memory`.

mod backend;
mod convert;
mod descriptor;
mod dir;
mod memory;
mod p2;
mod p3;
mod path;
mod settings;
mod streams;
mod user;

use std::sync::Arc;

use anyhow::Context as _;
use wasmtime::component::Resource;

use self::descriptor::Descriptor;
use self::memory::Disk;
use self::settings::{Mount, Settings};
pub(crate) use self::user::FullDisk;
use self::user::User;
use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::runtime::descriptors::Quota;
use crate::runtime::guest::Guest;
use crate::runtime::world::Member;

/// Loses a part of what `member` has not synced, chosen by the seed. Call it after its store is dropped.
pub(crate) fn crash(member: &Member) {
    if let Some(user) = member.states.get::<User>() {
        user.crash();
    }
}

/// Until the guard is dropped, whatever `member` does that needs space in memory files fails.
pub(crate) fn fill_disk(member: &Member) -> FullDisk {
    FullDisk::new(User::of(member))
}

pub(super) struct Filesystem;

/// The directories that one binding gives.
pub(super) struct Provider {
    mounts: Vec<(Mount, Root)>,
}

enum Root {
    Real(Arc<cap_std::fs::Dir>),
    Memory(memory::Root),
}

impl Service for Filesystem {
    type Settings = Settings;
    type Provider = Provider;

    fn about(&self) -> About {
        const WIT: &[&str] = &[
            include_str!("../../../wit/wasi/filesystem-0.2.wit"),
            include_str!("../../../wit/wasi/filesystem-0.3.wit"),
        ];
        About::new("wasi:filesystem", WIT, &["dir", "memory", "null"]).default_provider("null")
    }

    fn configure(&self, provider: &str, options: &mut Options<'_>) -> Settings {
        Settings::read(provider, options)
    }

    fn create(&self, settings: &Settings, context: &Context<'_>) -> anyhow::Result<Provider> {
        let world = context.world;
        let new_disk = || Disk::new(world.runtime.clone());
        let disk = match settings.real {
            false => Some(Arc::new(new_disk())),
            // One disk stands in for all real folders, so those that overlap still do.
            true => context.is_simulated().then(|| world.states.get_or(new_disk)),
        };
        let mounts = settings.mounts.iter().map(|mount| {
            let root = match (&mount.path, &disk) {
                (Some(path), None) => world.states.get_or(dir::Roots::default).open(path).map(Root::Real),
                (Some(path), Some(disk)) => disk.mount_copy(path).map(Root::Memory),
                (None, Some(disk)) => Ok(Root::Memory(disk.mount_empty())),
                (None, None) => Err(std::io::Error::other("`dir` needs a `path`")),
            };
            let root = root.with_context(|| format!("cannot mount {mount}"))?;
            Ok((mount.clone(), root))
        });
        Ok(Provider { mounts: mounts.collect::<anyhow::Result<_>>()? })
    }

    fn link(&self, link: Link<'_, '_>) -> wasmtime::Result<()> {
        if link.interface().ends_with("@0.2") { p2::link(link) } else { p3::link(link) }
    }
}

impl Provider {
    fn preopens(&self, member: &Member) -> Vec<(Descriptor, String)> {
        let preopen = |(mount, root): &(Mount, Root)| {
            let node: Arc<dyn backend::Node> = match root {
                Root::Real(root) => Arc::new(dir::Opened::root(root.clone(), Quota::of(member))),
                Root::Memory(root) => root.open(&User::of(member)),
            };
            (Descriptor::preopen(node, mount.read_only), mount.at.clone())
        };
        self.mounts.iter().map(preopen).collect()
    }
}

/// `get-directories` of `interface`.
fn get_directories(guest: &mut Guest, interface: &str) -> wasmtime::Result<Vec<(Resource<Descriptor>, String)>> {
    let preopens = guest.provider::<Provider>(interface)?.preopens(&guest.member);
    preopens.into_iter().map(|(descriptor, at)| Ok((guest.table.push(descriptor)?, at))).collect()
}
