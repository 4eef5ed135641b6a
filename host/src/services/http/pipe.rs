//! The body that a guest writes, with back-pressure.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::HeaderMap;
use http_body::Frame;
use http_body_util::combinators::UnsyncBoxBody;
use parking_lot::Mutex;

use super::error::ErrorCode;
use crate::runtime::limits::{Budget, Charge, Limit};
use crate::services::io::{MOST_BYTES_A_CALL, OutputStream, Ready, StreamError, Waiters};

/// How far a writer may be ahead. Guests write small bodies before they send the head, so this is generous.
const CAPACITY: usize = MOST_BYTES_A_CALL;
/// Small writes are joined up to this size.
const CHUNK: usize = 16 << 10;

pub(super) type Body = UnsyncBoxBody<Bytes, ErrorCode>;

/// How a body ended: with its trailers if it has any, or with an error.
pub(super) type Ending = Result<Option<HeaderMap>, ErrorCode>;

/// The error for a body of the wrong size, which differs between a request and a response.
pub(super) type SizeError = fn(Option<u64>) -> ErrorCode;

/// The stream that the guest writes to.
pub(super) struct Pipe {
    state: Mutex<State>,
    declared_length: Option<u64>,
    size_error: SizeError,
}

struct State {
    chunks: VecDeque<Vec<u8>>,
    charge: Charge,
    written: u64,
    ending: Option<Ending>,
    has_reader: bool,
    readers: Waiters,
    writers: Waiters,
}

/// Ends a body. Dropping it unfinished breaks the body.
pub(super) struct BodyWriter(pub Arc<Pipe>);

struct Outlet(Arc<Pipe>);

pub(super) fn pipe(declared_length: Option<u64>, size_error: SizeError, budget: &Arc<Budget>) -> (BodyWriter, Body) {
    let state = State {
        chunks: VecDeque::new(),
        charge: budget.empty_charge(Limit::SocketBuffers),
        written: 0,
        ending: None,
        has_reader: true,
        readers: Waiters::default(),
        writers: Waiters::default(),
    };
    let pipe = Arc::new(Pipe { state: Mutex::new(state), declared_length, size_error });
    (BodyWriter(pipe.clone()), Body::new(Outlet(pipe)))
}

impl State {
    /// The first ending counts.
    fn end(&mut self, ending: Ending) {
        self.ending.get_or_insert(ending);
        self.readers.wake();
        self.writers.wake();
    }

    fn fail(&mut self, code: ErrorCode) -> StreamError {
        self.end(Err(code.clone()));
        StreamError::Failed(code.into())
    }

    fn shrink_charge(&mut self, amount: u64) {
        self.charge.resize(amount).expect("a charge can always shrink");
        self.writers.wake();
    }
}

impl Pipe {
    fn room(&self, state: &State) -> Result<usize, StreamError> {
        // The reader leaves as soon as it has the declared length, which is no failure of the writer.
        let is_wanted = state.has_reader || self.declared_length == Some(state.written);
        if state.ending.is_some() || !is_wanted {
            return Err(StreamError::Closed);
        }
        Ok(CAPACITY.saturating_sub(state.charge.amount() as usize))
    }
}

impl BodyWriter {
    pub fn finish(&self, ending: Ending) -> Result<(), ErrorCode> {
        let mut state = self.0.state.lock();
        let has_wrong_size = self.0.declared_length.is_some_and(|declared| declared != state.written);
        let size = if has_wrong_size { Err((self.0.size_error)(Some(state.written))) } else { Ok(()) };
        state.end(ending.and_then(|trailers| size.clone().map(|()| trailers)));
        size
    }
}

impl Drop for BodyWriter {
    fn drop(&mut self) {
        self.0.state.lock().end(Err(ErrorCode::HttpProtocolError));
    }
}

impl Ready for Pipe {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        let mut state = self.state.lock();
        if !matches!(self.room(&state), Ok(0)) {
            return Poll::Ready(());
        }
        state.writers.add(cx);
        Poll::Pending
    }

    fn describe(&self) -> String {
        "room to write an HTTP body".to_owned()
    }
}

impl OutputStream for Pipe {
    fn check_write(&self) -> Result<usize, StreamError> {
        self.room(&self.state.lock())
    }

    fn write(&self, bytes: Bytes) -> Result<(), StreamError> {
        let mut state = self.state.lock();
        if bytes.len() > self.room(&state)? {
            let trap = wasmtime::format_err!("a write to an HTTP body is more than `check-write` permitted");
            return Err(StreamError::Trap(trap));
        }
        if bytes.is_empty() {
            return Ok(());
        }
        state.written += bytes.len() as u64;
        if self.declared_length.is_some_and(|declared| state.written > declared) {
            let code = (self.size_error)(Some(state.written));
            return Err(state.fail(code));
        }
        let held = state.charge.amount() + bytes.len() as u64;
        if let Err(exceeded) = state.charge.resize(held) {
            return Err(state.fail(exceeded.into()));
        }
        match state.chunks.back_mut() {
            Some(last) if last.len() + bytes.len() <= CHUNK => last.extend_from_slice(&bytes),
            _ => state.chunks.push_back(bytes.into()),
        }
        state.readers.wake();
        Ok(())
    }
}

impl http_body::Body for Outlet {
    type Data = Bytes;
    type Error = ErrorCode;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, ErrorCode>>> {
        let mut state = self.0.state.lock();
        if let Some(chunk) = state.chunks.pop_front() {
            let held = state.charge.amount() - chunk.len() as u64;
            state.shrink_charge(held);
            return Poll::Ready(Some(Ok(Frame::data(chunk.into()))));
        }
        match &mut state.ending {
            Some(Ok(trailers)) => Poll::Ready(trailers.take().map(|trailers| Ok(Frame::trailers(trailers)))),
            Some(Err(code)) => Poll::Ready(Some(Err(code.clone()))),
            None => {
                state.readers.add(cx);
                Poll::Pending
            }
        }
    }
}

impl Drop for Outlet {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        (state.has_reader, state.chunks) = (false, VecDeque::new());
        state.shrink_charge(0);
    }
}
