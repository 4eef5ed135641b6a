//! The bodies and trailers of `wasi:http@0.2`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use wasmtime::Result;
use wasmtime::component::Resource;

use super::Once;
use super::types::{self, ErrorCode};
use crate::net::idle;
use crate::runtime::guest::Guest;
use crate::runtime::world::Member;
use crate::services::http::fields::Fields;
use crate::services::http::message::Content;
use crate::services::http::pipe::BodyWriter;
use crate::services::http::reader::BodyReader;
use crate::services::io::{Input, Output, Pollable, Ready};

/// The object behind an `incoming-body`.
pub struct IncomingBody {
    reader: Arc<BodyReader>,
    is_streaming: AtomicBool,
}

/// The object behind an `outgoing-body`.
pub struct OutgoingBody {
    writer: BodyWriter,
    is_streaming: AtomicBool,
}

/// The object behind `future-trailers`.
pub struct FutureTrailers {
    reader: Arc<BodyReader>,
    is_taken: AtomicBool,
}

impl IncomingBody {
    pub(super) fn of(content: &Content, _: &Member) -> Option<IncomingBody> {
        Some(IncomingBody { reader: content.reader()?, is_streaming: AtomicBool::new(false) })
    }
}

impl OutgoingBody {
    pub(super) fn of(content: &Content, writer: &Member) -> Option<OutgoingBody> {
        Some(OutgoingBody { writer: content.writer(&writer.budget)?, is_streaming: AtomicBool::new(false) })
    }
}

impl Ready for FutureTrailers {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.reader.poll_ending(cx).map(drop)
    }

    fn describe(&self) -> String {
        format!("the end of {}", self.reader.describe())
    }
}

impl types::HostIncomingBody for Guest {
    fn stream(&mut self, body: Resource<IncomingBody>) -> Result<Result<Resource<Input>, ()>> {
        let body = self.table.share(&body)?;
        if body.is_streaming.swap(true, Relaxed) {
            return Ok(Err(()));
        }
        self.table.push(Input(body.reader.clone())).map(Ok)
    }

    fn finish(&mut self, body: Resource<IncomingBody>) -> Result<Resource<FutureTrailers>> {
        let reader = self.table.take(body)?.reader.clone();
        reader.skip_rest();
        self.table.push(FutureTrailers { reader, is_taken: AtomicBool::new(false) })
    }

    fn drop(&mut self, body: Resource<IncomingBody>) -> Result<()> {
        self.table.remove(body)
    }
}

impl types::HostFutureTrailers for Guest {
    fn subscribe(&mut self, trailers: Resource<FutureTrailers>) -> Result<Resource<Pollable>> {
        let source = self.table.share(&trailers)?;
        self.table.push(Pollable(source))
    }

    async fn get(&mut self, trailers: Resource<FutureTrailers>) -> Result<Once<Option<Resource<Fields>>>> {
        self.pace().await;
        let FutureTrailers { reader, is_taken } = self.table.get(&trailers)?;
        Ok(match reader.poll_ending(&idle()) {
            Poll::Pending => None,
            Poll::Ready(_) if is_taken.swap(true, Relaxed) => Some(Err(())),
            Poll::Ready(ending) => Some(Ok(self.push_trailers(ending)?)),
        })
    }

    fn drop(&mut self, trailers: Resource<FutureTrailers>) -> Result<()> {
        self.table.remove(trailers)
    }
}

impl types::HostOutgoingBody for Guest {
    fn write(&mut self, body: Resource<OutgoingBody>) -> Result<Result<Resource<Output>, ()>> {
        let body = self.table.share(&body)?;
        if body.is_streaming.swap(true, Relaxed) {
            return Ok(Err(()));
        }
        self.table.push(Output(body.writer.0.clone())).map(Ok)
    }

    fn finish(
        &mut self,
        body: Resource<OutgoingBody>,
        trailers: Option<Resource<Fields>>,
    ) -> Result<Result<(), ErrorCode>> {
        let trailers = trailers.map(|trailers| self.table.take(trailers)).transpose()?;
        Ok(self.table.take(body)?.writer.finish(Ok(trailers.map(|trailers| trailers.to_map()))))
    }

    fn drop(&mut self, body: Resource<OutgoingBody>) -> Result<()> {
        self.table.remove(body)
    }
}
