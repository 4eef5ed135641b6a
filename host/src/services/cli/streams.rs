//! Joins our byte streams to the component model's `stream<u8>`, for WASI 0.3.

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use futures::channel::oneshot;
use wasmtime::component::{
    Destination, FutureReader, Lift, Lower, Source, StreamConsumer, StreamProducer, StreamReader, StreamResult,
};
use wasmtime::{AsContextMut, Result, StoreContextMut};

use crate::runtime::guest::Guest;
use crate::runtime::world::Member;
use crate::services::io::{InputStream, MOST_BYTES_A_CALL, OutputStream, Ready, StreamError};

/// The `future<result<_, E>>` that says how a stream ended.
pub(crate) type Completion<E> = FutureReader<Result<(), E>>;

/// Gives `input` to the guest as a stream. `code` translates what [`StreamError::Failed`] holds.
///
/// `input` is dropped as soon as it ends or the guest drops the stream.
pub(crate) fn read_via_stream<E: Lower + Lift + Send + Sync + 'static>(
    mut store: impl AsContextMut<Data = Guest>,
    input: Arc<dyn InputStream>,
    code: impl FnOnce(anyhow::Error) -> E + Send + 'static,
) -> Result<(StreamReader<u8>, Completion<E>)> {
    let (end, completion) = End::new(&mut store, input.clone(), code)?;
    Ok((StreamReader::new(store, Producer { input, end })?, completion))
}

/// Pipes the guest's `data` into `output`, and flushes each write before the guest sees it complete.
///
/// `code` translates what [`StreamError::Failed`] holds, and gets an [`io::Error`] of kind `BrokenPipe` for a
/// closed `output`. `output` is dropped as soon as it fails or `data` ends, so its `Drop` can close a connection.
pub(crate) fn write_via_stream<E: Lower + Lift + Send + Sync + 'static>(
    mut store: impl AsContextMut<Data = Guest>,
    data: StreamReader<u8>,
    output: Arc<dyn OutputStream>,
    code: impl FnOnce(anyhow::Error) -> E + Send + 'static,
) -> Result<Completion<E>> {
    let (end, completion) = End::new(&mut store, output.clone(), code)?;
    data.pipe(store, Consumer { output, end, flushing: false })?;
    Ok(completion)
}

/// One of the many things that a WASI 0.3 guest may wait for at once. Reports list it while it is pending.
pub(crate) struct Wait {
    member: Arc<Member>,
    source: Arc<dyn Ready>,
    listed: bool,
}

impl Wait {
    pub fn new(member: Arc<Member>, source: Arc<dyn Ready>) -> Wait {
        Wait { member, source, listed: false }
    }

    pub fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let poll = self.source.poll_ready(cx);
        self.unlist();
        if poll.is_pending() && self.member.records_waits() {
            self.member.waits_for.lock().push(self.source.clone());
            self.listed = true;
        }
        poll
    }

    fn unlist(&mut self) {
        if std::mem::take(&mut self.listed) {
            self.member.waits_for.lock().retain(|source| !Arc::ptr_eq(source, &self.source));
        }
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        self.unlist();
    }
}

/// The host's end of a stream. Dropping it without a failure completes the future with success.
struct End {
    wait: Wait,
    failure: Option<oneshot::Sender<anyhow::Error>>,
}

impl End {
    fn new<E: Lower + Lift + Send + Sync + 'static>(
        mut store: impl AsContextMut<Data = Guest>,
        source: Arc<dyn Ready>,
        code: impl FnOnce(anyhow::Error) -> E + Send + 'static,
    ) -> Result<(End, Completion<E>)> {
        let (failure, failed) = oneshot::channel();
        let wait = Wait::new(store.as_context().data().member.clone(), source);
        let outcome = async move { Ok::<_, wasmtime::Error>(failed.await.map_or(Ok(()), |error| Err(code(error)))) };
        Ok((End { wait, failure: Some(failure) }, FutureReader::new(&mut store, outcome)?))
    }

    fn stop(&mut self, error: StreamError) -> Poll<Result<StreamResult>> {
        match (error, self.failure.take()) {
            (StreamError::Trap(trap), _) => return Poll::Ready(Err(trap)),
            // The guest may have dropped the future.
            (StreamError::Failed(error), Some(failure)) => drop(failure.send(error)),
            _ => {}
        }
        Poll::Ready(Ok(StreamResult::Dropped))
    }

    /// After an attempt that moved nothing: waits to try again, unless the guest is cancelling.
    fn retry(&mut self, cx: &mut Context<'_>, finish: bool) -> Poll<Result<StreamResult>> {
        if finish {
            self.wait.unlist();
            return Poll::Ready(Ok(StreamResult::Cancelled));
        }
        if self.wait.poll(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }

    fn completed(&mut self) -> Poll<Result<StreamResult>> {
        self.wait.unlist();
        Poll::Ready(Ok(StreamResult::Completed))
    }
}

struct Producer {
    input: Arc<dyn InputStream>,
    end: End,
}

impl StreamProducer<Guest> for Producer {
    type Item = u8;
    type Buffer = Bytes;

    fn poll_produce<'a>(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        store: StoreContextMut<'a, Guest>,
        mut destination: Destination<'a, u8, Bytes>,
        finish: bool,
    ) -> Poll<Result<StreamResult>> {
        let room = destination.remaining(store).unwrap_or(usize::MAX).min(MOST_BYTES_A_CALL);
        // A read of nothing asks when the stream is readable.
        if room == 0 {
            return if self.end.wait.poll(cx).is_ready() { self.end.completed() } else { self.end.retry(cx, finish) };
        }
        match self.input.read(room) {
            Ok(bytes) if bytes.is_empty() => self.end.retry(cx, finish),
            Ok(bytes) => {
                destination.set_buffer(bytes);
                self.end.completed()
            }
            Err(error) => self.end.stop(error),
        }
    }
}

struct Consumer {
    output: Arc<dyn OutputStream>,
    end: End,
    flushing: bool,
}

impl Consumer {
    /// Starts to write some of `source`. Returns how much, or `None` if there is no room.
    fn start(&self, source: &[u8]) -> Result<Option<usize>, StreamError> {
        let room = self.output.check_write()?.min(MOST_BYTES_A_CALL);
        let length = source.len().min(room);
        if length > 0 {
            self.output.write(Bytes::copy_from_slice(&source[..length]))?;
            self.output.flush()?;
        }
        Ok((room > 0).then_some(length))
    }
}

impl StreamConsumer<Guest> for Consumer {
    type Item = u8;

    fn poll_consume(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        store: StoreContextMut<Guest>,
        source: Source<'_, u8>,
        finish: bool,
    ) -> Poll<Result<StreamResult>> {
        if !self.flushing {
            let mut source = source.as_direct(store);
            match self.start(source.remaining()) {
                Ok(Some(length)) => source.mark_read(length),
                Ok(None) => return self.end.retry(cx, finish),
                Err(StreamError::Closed) => {
                    return self.end.stop(StreamError::Failed(io::Error::from(ErrorKind::BrokenPipe).into()));
                }
                Err(error) => return self.end.stop(error),
            }
        }
        let room = self.output.check_write();
        self.flushing = matches!(room, Ok(0)) && !finish;
        match room {
            Ok(_) if self.flushing => self.end.retry(cx, false),
            // The bytes were taken, so a stream that has closed since fails only the next write.
            Ok(_) | Err(StreamError::Closed) => self.end.completed(),
            Err(error) => self.end.stop(error),
        }
    }
}
