//! `wasi:io@0.2`.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use smallvec::SmallVec;
use wasmtime::component::{HasSelf, Resource};
use wasmtime::{Result, bail, ensure};

use self::wasi::io::{error, poll, streams};
use super::{Failure, Input, MOST_BYTES_A_CALL, Output, OutputStream, Pollable, Ready, StreamError};
use crate::runtime::guest::Guest;
use crate::runtime::world::Member;
use crate::services::Link;

wasmtime::component::bindgen!({
    path: "wit/wasi/io-0.2.wit",
    inline: "package envhost:host; world host { import wasi:io/streams@0.2.12; }",
    world: "envhost:host/host",
    imports: {
        "wasi:io/poll.poll": async | trappable,
        "wasi:io/poll.[method]pollable.ready": async | trappable,
        "wasi:io/poll.[method]pollable.block": async | trappable,
        "wasi:io/streams.[method]input-stream.read": async | trappable,
        "wasi:io/streams.[method]input-stream.skip": async | trappable,
        "wasi:io/streams.[method]input-stream.blocking-read": async | trappable,
        "wasi:io/streams.[method]input-stream.blocking-skip": async | trappable,
        "wasi:io/streams.[method]output-stream.check-write": async | trappable,
        "wasi:io/streams.[method]output-stream.blocking-write-and-flush": async | trappable,
        "wasi:io/streams.[method]output-stream.blocking-write-zeroes-and-flush": async | trappable,
        "wasi:io/streams.[method]output-stream.blocking-flush": async | trappable,
        "wasi:io/streams.[method]output-stream.splice": async | trappable,
        "wasi:io/streams.[method]output-stream.blocking-splice": async | trappable,
        default: trappable,
    },
    trappable_error_type: { "wasi:io/streams.stream-error" => crate::services::io::p2::Refusal },
    with: {
        "wasi:io/error.error": crate::services::io::Failure,
        "wasi:io/poll.pollable": crate::services::io::Pollable,
        "wasi:io/streams.input-stream": crate::services::io::Input,
        "wasi:io/streams.output-stream": crate::services::io::Output,
    },
});

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    match link.interface() {
        "wasi:io/error@0.2" => error::add_to_linker_instance::<_, HasSelf<Guest>>(link.linker(), |guest| guest),
        "wasi:io/poll@0.2" => poll::add_to_linker_instance::<_, HasSelf<Guest>>(link.linker(), |guest| guest),
        "wasi:io/streams@0.2" => streams::add_to_linker_instance::<_, HasSelf<Guest>>(link.linker(), |guest| guest),
        other => bail!("`{other}` is not part of wasi:io"),
    }
}

/// A stream's error or a trap, as the bindings want them.
pub struct Refusal(StreamError);

impl From<StreamError> for Refusal {
    fn from(error: StreamError) -> Refusal {
        Refusal(error)
    }
}

impl From<wasmtime::Error> for Refusal {
    fn from(error: wasmtime::Error) -> Refusal {
        Refusal(StreamError::Trap(error))
    }
}

fn is_ready(source: &dyn Ready) -> bool {
    source.poll_ready(&mut Context::from_waker(Waker::noop())).is_ready()
}

/// Blocks `member` until `source` is ready. Returns whether it had to wait.
pub(crate) async fn block_on(member: &Member, source: Arc<dyn Ready>) -> bool {
    source.skip();
    let mut waiting = None;
    poll_fn(|cx| {
        let poll = source.poll_ready(cx);
        if poll.is_pending() && waiting.is_none() {
            waiting = Some(member.waiting([source.clone()]));
        }
        poll
    })
    .await;
    waiting.is_some()
}

fn capped(length: u64) -> usize {
    length.min(MOST_BYTES_A_CALL as u64) as usize
}

impl error::Host for Guest {}

impl error::HostError for Guest {
    fn to_debug_string(&mut self, error: Resource<Failure>) -> Result<String> {
        Ok(format!("{:#}", self.table.get(&error)?.0))
    }

    fn drop(&mut self, error: Resource<Failure>) -> Result<()> {
        self.table.remove(error)
    }
}

impl poll::Host for Guest {
    async fn poll(&mut self, pollables: Vec<Resource<Pollable>>) -> Result<Vec<u32>> {
        ensure!(!pollables.is_empty(), "`wasi:io/poll#poll` was given no pollables, so it would never return");
        let sources: SmallVec<[&Arc<dyn Ready>; 4]> =
            pollables.iter().map(|pollable| Ok(&self.table.get(pollable)?.0)).collect::<Result<_>>()?;
        if sources.iter().all(|source| source.skippable().is_some())
            && let Some(earliest) = sources.iter().min_by_key(|source| source.skippable())
        {
            earliest.skip();
        }
        let mut waiting = None;
        let ready = poll_fn(|cx| {
            let ready: Vec<u32> = (0..)
                .zip(&sources)
                .filter(|(_, source)| source.poll_ready(cx).is_ready())
                .map(|(index, _)| index)
                .collect();
            if !ready.is_empty() {
                return Poll::Ready(ready);
            }
            waiting.get_or_insert_with(|| self.member.waiting(sources.iter().copied().cloned()));
            Poll::Pending
        })
        .await;
        let blocked = waiting.is_some();
        drop((waiting, sources));
        if !blocked {
            self.pace().await;
        }
        Ok(ready)
    }
}

impl poll::HostPollable for Guest {
    async fn ready(&mut self, pollable: Resource<Pollable>) -> Result<bool> {
        self.pace().await;
        Ok(is_ready(&*self.table.get(&pollable)?.0))
    }

    async fn block(&mut self, pollable: Resource<Pollable>) -> Result<()> {
        self.adopted.last_used = pollable.rep();
        if !block_on(&self.member, self.table.get(&pollable)?.0.clone()).await {
            self.pace().await;
        }
        Ok(())
    }

    fn drop(&mut self, pollable: Resource<Pollable>) -> Result<()> {
        self.table.remove(pollable)
    }
}

impl streams::Host for Guest {
    fn convert_stream_error(&mut self, refusal: Refusal) -> Result<streams::StreamError> {
        match refusal.0 {
            StreamError::Closed => Ok(streams::StreamError::Closed),
            StreamError::Failed(error) => {
                Ok(streams::StreamError::LastOperationFailed(self.table.push(Failure(error))?))
            }
            StreamError::Trap(error) => Err(error),
        }
    }
}

impl Guest {
    async fn read_now(&mut self, stream: &Resource<Input>, length: u64) -> Result<Bytes, Refusal> {
        let read = self.table.get(stream)?.0.read(capped(length));
        match &read {
            Ok(bytes) if bytes.is_empty() => self.pace_empty_read().await,
            Ok(_) => {}
            Err(_) => self.pace().await,
        }
        Ok(read?)
    }

    async fn read_some(&mut self, stream: &Resource<Input>, length: u64) -> Result<Bytes, Refusal> {
        let input = self.table.get(stream)?.0.clone();
        loop {
            block_on(&self.member, input.clone()).await;
            let bytes = self.read_now(stream, length).await?;
            if !bytes.is_empty() || length == 0 {
                return Ok(bytes);
            }
        }
    }

    async fn wait_for_room(&mut self, output: &Arc<dyn OutputStream>) -> Result<usize, Refusal> {
        loop {
            match output.check_write()? {
                0 => _ = block_on(&self.member, output.clone()).await,
                room => return Ok(room),
            }
        }
    }

    async fn write_all_and_flush(&mut self, stream: &Resource<Output>, mut bytes: Bytes) -> Result<(), Refusal> {
        let output = self.table.get(stream)?.0.clone();
        while !bytes.is_empty() {
            let room = self.wait_for_room(&output).await?;
            output.write(bytes.split_to(room.min(bytes.len())))?;
        }
        // Every byte was taken, so a stream that has closed since is no failure of this write.
        match async {
            output.flush()?;
            self.wait_for_room(&output).await
        }
        .await
        {
            Ok(_) | Err(Refusal(StreamError::Closed)) => Ok(()),
            Err(refusal) => Err(refusal),
        }
    }
}

impl streams::HostInputStream for Guest {
    async fn read(&mut self, stream: Resource<Input>, length: u64) -> Result<Vec<u8>, Refusal> {
        self.adopted.last_used = stream.rep();
        Ok(self.read_now(&stream, length).await?.into())
    }

    async fn blocking_read(&mut self, stream: Resource<Input>, length: u64) -> Result<Vec<u8>, Refusal> {
        Ok(self.read_some(&stream, length).await?.into())
    }

    async fn skip(&mut self, stream: Resource<Input>, length: u64) -> Result<u64, Refusal> {
        Ok(self.read_now(&stream, length).await?.len() as u64)
    }

    async fn blocking_skip(&mut self, stream: Resource<Input>, length: u64) -> Result<u64, Refusal> {
        Ok(self.read_some(&stream, length).await?.len() as u64)
    }

    fn subscribe(&mut self, stream: Resource<Input>) -> Result<Resource<Pollable>> {
        let source = self.table.get(&stream)?.0.clone();
        self.table.push(Pollable(source))
    }

    fn drop(&mut self, stream: Resource<Input>) -> Result<()> {
        self.table.remove(stream)
    }
}

fn zeroes(length: u64) -> Result<Bytes> {
    ensure!(length <= MOST_BYTES_A_CALL as u64, "a write of {length} zeroes is more than any stream permits");
    Ok(vec![0; length as usize].into())
}

fn write_permitted(output: &dyn OutputStream, bytes: Bytes) -> Result<(), Refusal> {
    if bytes.len() > MOST_BYTES_A_CALL {
        return Err(
            wasmtime::format_err!("a write of {} bytes is more than `check-write` permitted", bytes.len()).into()
        );
    }
    Ok(output.write(bytes)?)
}

impl streams::HostOutputStream for Guest {
    async fn check_write(&mut self, stream: Resource<Output>) -> Result<u64, Refusal> {
        let room = self.table.get(&stream)?.0.check_write();
        if !matches!(room, Ok(1..)) {
            self.pace().await;
        }
        Ok(room?.min(MOST_BYTES_A_CALL) as u64)
    }

    fn write(&mut self, stream: Resource<Output>, contents: Vec<u8>) -> Result<(), Refusal> {
        self.adopted.last_used = stream.rep();
        write_permitted(&*self.table.get(&stream)?.0, contents.into())
    }

    async fn blocking_write_and_flush(&mut self, stream: Resource<Output>, contents: Vec<u8>) -> Result<(), Refusal> {
        self.write_all_and_flush(&stream, contents.into()).await
    }

    fn flush(&mut self, stream: Resource<Output>) -> Result<(), Refusal> {
        Ok(self.table.get(&stream)?.0.flush()?)
    }

    async fn blocking_flush(&mut self, stream: Resource<Output>) -> Result<(), Refusal> {
        let output = self.table.get(&stream)?.0.clone();
        output.flush()?;
        self.wait_for_room(&output).await.map(|_| ())
    }

    fn subscribe(&mut self, stream: Resource<Output>) -> Result<Resource<Pollable>> {
        let source = self.table.get(&stream)?.0.clone();
        self.table.push(Pollable(source))
    }

    fn write_zeroes(&mut self, stream: Resource<Output>, length: u64) -> Result<(), Refusal> {
        write_permitted(&*self.table.get(&stream)?.0, zeroes(length)?)
    }

    async fn blocking_write_zeroes_and_flush(&mut self, stream: Resource<Output>, length: u64) -> Result<(), Refusal> {
        self.write_all_and_flush(&stream, zeroes(length)?).await
    }

    async fn splice(&mut self, stream: Resource<Output>, source: Resource<Input>, length: u64) -> Result<u64, Refusal> {
        let output = self.table.get(&stream)?.0.clone();
        let bytes = self.read_now(&source, length.min(output.check_write()? as u64)).await?;
        let moved = bytes.len() as u64;
        if moved > 0 {
            output.write(bytes)?;
        }
        Ok(moved)
    }

    async fn blocking_splice(
        &mut self,
        stream: Resource<Output>,
        source: Resource<Input>,
        length: u64,
    ) -> Result<u64, Refusal> {
        let output = self.table.get(&stream)?.0.clone();
        let room = self.wait_for_room(&output).await?;
        let bytes = self.read_some(&source, length.min(room as u64)).await?;
        let moved = bytes.len() as u64;
        output.write(bytes)?;
        Ok(moved)
    }

    fn drop(&mut self, stream: Resource<Output>) -> Result<()> {
        self.table.remove(stream)
    }
}
