//! The body that a guest reads.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::Body as _;
use parking_lot::Mutex;
use wasmtime::Result;
use wasmtime::component::Resource;

use super::error::ErrorCode;
use super::fields::Fields;
use super::pipe::{Body, Ending};
use crate::net::{Fanout, idle};
use crate::runtime::guest::Guest;
use crate::services::io::{InputStream, Ready, StreamError};

pub(super) struct BodyReader {
    state: Mutex<State>,
    waiters: Fanout,
    /// Such as "the body of a response".
    description: &'static str,
}

struct State {
    body: Body,
    chunk: Bytes,
    ending: Option<Ending>,
    /// Nobody wants the rest of the bytes, only how they end.
    is_skipping: bool,
    has_reported_error: bool,
}

impl BodyReader {
    pub fn new(body: Body, description: &'static str) -> BodyReader {
        let state = State { body, chunk: Bytes::new(), ending: None, is_skipping: false, has_reported_error: false };
        BodyReader { state: Mutex::new(state), waiters: Fanout::default(), description }
    }

    /// Ready once there is a chunk or an ending.
    fn poll_fill(&self, state: &mut State, cx: &Context<'_>) -> Poll<()> {
        while state.ending.is_none() && (state.chunk.is_empty() || state.is_skipping) {
            let frame = ready!(self.waiters.poll(cx, |cx| Pin::new(&mut state.body).poll_frame(cx)));
            match frame.transpose().map(|frame| frame.map(|frame| frame.into_data())) {
                Ok(Some(Ok(_))) if state.is_skipping => {}
                Ok(Some(Ok(chunk))) => state.chunk = chunk,
                Ok(Some(Err(frame))) => state.ending = Some(Ok(frame.into_trailers().ok())),
                Ok(None) => state.ending = Some(Ok(None)),
                Err(code) => state.ending = Some(Err(code)),
            }
            if state.ending.is_some() {
                self.waiters.wake();
            }
        }
        Poll::Ready(())
    }

    pub fn skip_rest(&self) {
        let mut state = self.state.lock();
        (state.is_skipping, state.chunk) = (true, Bytes::new());
        self.waiters.wake();
    }

    /// Ready once every byte has been read or skipped.
    pub fn poll_ending(&self, cx: &Context<'_>) -> Poll<Ending> {
        let mut state = self.state.lock();
        ready!(self.poll_fill(&mut state, cx));
        state.ending.clone().map_or_else(|| self.waiters.poll(cx, |_| Poll::Pending), Poll::Ready)
    }
}

impl Ready for BodyReader {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.poll_fill(&mut self.state.lock(), cx)
    }

    fn describe(&self) -> String {
        self.description.to_owned()
    }
}

impl InputStream for BodyReader {
    fn read(&self, most: usize) -> Result<Bytes, StreamError> {
        let state = &mut *self.state.lock();
        _ = self.poll_fill(state, &idle());
        match &state.ending {
            None => Ok(state.chunk.split_to(most.min(state.chunk.len()))),
            Some(Err(code)) if !std::mem::replace(&mut state.has_reported_error, true) => {
                Err(StreamError::Failed(code.clone().into()))
            }
            Some(_) => Err(StreamError::Closed),
        }
    }
}

impl Guest {
    /// Gives the guest a handle to the trailers in `ending`.
    pub(super) fn push_trailers(&mut self, ending: Ending) -> Result<Result<Option<Resource<Fields>>, ErrorCode>> {
        let Ok(Some(trailers)) = ending else { return Ok(ending.map(|_| None)) };
        Ok(Ok(Some(self.table.push_shared(Fields::received(trailers, &self.member.budget)?)?)))
    }
}
