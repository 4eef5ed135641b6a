//! `envhost:scheduler`: timers and watches, which the instance's own loop delivers.

mod schedule;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use wasmtime::component::Resource;
use wasmtime::{Result, StoreContextMut, bail, ensure};

pub(crate) use self::schedule::Schedule;
use super::io::Pollable;
use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::plan::SCHEDULER;
use crate::runtime::guest::Guest;

pub(super) struct Scheduler;

/// Hands out identifiers, so that no two of its instances ever get the same one.
#[derive(Default)]
pub(super) struct Identifiers(AtomicU64);

impl Service for Scheduler {
    type Settings = ();
    type Provider = Identifiers;

    fn about(&self) -> About {
        About::new("envhost:scheduler", &[include_str!("../../../wit/envhost/scheduler.wit")], &["builtin"])
            .default_provider("builtin")
            .shared_by_default()
    }

    fn configure(&self, _: &str, _: &mut Options<'_>) {}

    fn create(&self, _: &(), _: &Context<'_>) -> anyhow::Result<Identifiers> {
        Ok(Identifiers::default())
    }

    /// These are written by hand because each must know which component calls it.
    fn link(&self, link: Link<'_, '_>) -> Result<()> {
        if link.interface() != SCHEDULER {
            bail!("`{}` is for a guest to export, not to import", link.interface());
        }
        let caller = link.caller;
        let linker = link.linker();
        linker.func_wrap("after", move |mut store, (nanoseconds,)| {
            set_timer(store.data_mut(), caller, nanoseconds, false)
        })?;
        linker.func_wrap("every", move |mut store, (nanoseconds,)| {
            set_timer(store.data_mut(), caller, nanoseconds, true)
        })?;
        linker.func_wrap("watch", move |mut store: StoreContextMut<'_, Guest>, (source,): (Resource<Pollable>,)| {
            let guest = store.data_mut();
            let (id, source) = (next_id(guest)?, guest.table.take(source)?.0.clone());
            Schedule::of(guest).watch(id, caller, source)?;
            Ok((id,))
        })?;
        linker.func_wrap("cancel", |mut store: StoreContextMut<'_, Guest>, (id,)| {
            Ok((Schedule::of(store.data_mut()).cancel(id),))
        })
    }
}

fn next_id(guest: &Guest) -> Result<u64> {
    Ok(guest.provider::<Identifiers>(SCHEDULER)?.0.fetch_add(1, Relaxed) + 1)
}

fn set_timer(guest: &mut Guest, caller: usize, nanoseconds: u64, repeats: bool) -> Result<(u64,)> {
    ensure!(nanoseconds > 0 || !repeats, "`envhost:scheduler/events#every` was given a period of zero");
    let id = next_id(guest)?;
    Schedule::of(guest).set_timer(id, caller, Duration::from_nanos(nanoseconds), repeats)?;
    Ok((id,))
}
