//! The host's half of `link/shortcut`: the connections that a guest keeps using, and promises about them.
//!
//! A promise is one `u64`. It holds until the guest's next call to the host.

use std::future::poll_fn;

use wasmtime::component::LinkerInstance;
use wasmtime::{Result, StoreContextMut, format_err};

use super::{Input, MOST_BYTES_A_CALL, Output, Pollable};
use crate::link::abi::Filled;
use crate::net::{Line, Lines, Outlook};
use crate::runtime::guest::Guest;

/// In place of a promise: nothing was done, so the guest's half must make the real call.
const DECLINED: u64 = 0;
/// Set in every promise, so that none is zero.
const MADE: u64 = 1;
/// A read of the input would find nothing.
pub(crate) const NOTHING: u64 = 1 << 1;
/// Such a read would not pause, so the guest's half may answer it and leave the host to count it later.
pub(crate) const FREE: u64 = 1 << 2;
/// The guest's half sets this in place of [`FREE`] when it has done so.
pub(crate) const UNCOUNTED: u64 = 1 << 3;
/// From this bit to the next field is what `check-write` would return for the output, unless it is zero.
pub(crate) const ROOM_SHIFT: u32 = 4;
/// From this bit up is the most that a read of the input would return, unless it is zero.
pub(crate) const BYTES_SHIFT: u32 = 32;

#[derive(Clone, Copy)]
pub(crate) enum Slot {
    Output,
    Input,
    Pollable,
}

/// The guest's half stops using each when the guest drops its handle.
#[derive(Default)]
pub(crate) struct Adopted {
    lines: Lines,
    /// The handle of the last real `write`, `read` or `block`.
    pub(super) last_used: u32,
}

impl Guest {
    fn settle(&mut self, promise: u64) -> &mut Guest {
        if promise & UNCOUNTED != 0 {
            self.pace.count_empty_read();
        }
        self
    }

    fn promise(&self, Outlook { room, bytes }: Outlook) -> u64 {
        let capped = |count: usize| count.min(MOST_BYTES_A_CALL) as u64;
        let nothing = if bytes == Some(0) { NOTHING } else { 0 };
        let free = if self.pace.empty_read_would_pause() { 0 } else { FREE };
        MADE | nothing | free | capped(room) << ROOM_SHIFT | capped(bytes.unwrap_or(0)) << BYTES_SHIFT
    }

    fn adopt(&mut self, slot: u64) -> Option<&Line> {
        let Adopted { lines, last_used } = &mut self.adopted;
        let object = self.table.object(*last_used).ok()?;
        Some(if slot == Slot::Output as u64 {
            lines.output.insert(object.downcast_ref::<Output>()?.0.outgoing()?)
        } else if slot == Slot::Input as u64 {
            lines.input.insert(object.downcast_ref::<Input>()?.0.incoming()?)
        } else {
            let Pollable(source) = object.downcast_ref()?;
            let line = source.incoming()?;
            self.member.set_usual_wait(source);
            lines.awaited.insert(line)
        })
    }

    async fn block_on_adopted(&mut self) -> u64 {
        let (waiting, mut polls) = (self.member.waiting_as_usual(), 0u32);
        let poll = poll_fn(|cx| {
            polls = polls.saturating_add(1);
            self.adopted.lines.poll_awaited(cx)
        });
        let Some(outlook) = poll.await else { return DECLINED };
        drop(waiting);
        if polls > 1 {
            return self.promise(outlook);
        }
        self.pace().await;
        self.promise(self.adopted.lines.outlook())
    }

    async fn read_nothing(&mut self) -> u64 {
        self.pace_empty_read().await;
        self.promise(self.adopted.lines.outlook())
    }

    fn write_to_adopted(&mut self, bytes: Vec<u8>) -> u64 {
        let written = (bytes.len() <= MOST_BYTES_A_CALL).then(|| self.adopted.lines.write(bytes.into()));
        written.flatten().map_or(DECLINED, |outlook| self.promise(outlook))
    }

    fn read_from_adopted(&mut self, address: u32, count: usize) -> Result<Filled> {
        let read = self.adopted.lines.read(count).filter(|(bytes, _)| bytes.len() == count);
        let (bytes, outlook) = read.ok_or_else(|| format_err!("a connection lost bytes that it had promised"))?;
        Ok(Filled { result: self.promise(outlook), address, bytes })
    }
}

type Store<'a> = StoreContextMut<'a, Guest>;

pub(crate) fn link(linker: &mut LinkerInstance<'_, Guest>) -> Result<()> {
    linker.func_wrap("renew", |mut store: Store<'_>, (promise,): (u64,)| {
        let guest = store.data_mut().settle(promise);
        Ok((guest.promise(guest.adopted.lines.outlook()),))
    })?;
    linker.func_wrap("adopt", |mut store: Store<'_>, (slot,): (u64,)| {
        Ok((u64::from(store.data_mut().adopt(slot).is_some()),))
    })?;
    linker.func_wrap_async("block", |mut store: Store<'_>, (promise,): (u64,)| {
        Box::new(async move { Ok((store.data_mut().settle(promise).block_on_adopted().await,)) })
    })?;
    linker.func_wrap_async("pace", |mut store: Store<'_>, (promise,): (u64,)| {
        Box::new(async move { Ok((store.data_mut().settle(promise).read_nothing().await,)) })
    })?;
    linker.func_wrap("write", |mut store: Store<'_>, (promise, bytes): (u64, Vec<u8>)| {
        Ok((store.data_mut().settle(promise).write_to_adopted(bytes),))
    })?;
    linker.func_wrap("read", |mut store: Store<'_>, (promise, address, count): (u64, u32, u32)| {
        Ok((store.data_mut().settle(promise).read_from_adopted(address, count as usize)?,))
    })
}
