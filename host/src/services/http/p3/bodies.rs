//! Joins bodies to the streams and futures of `wasi:http@0.3`.
//!
//! A guest's stream is piped into the host as soon as it is given, so a message holds nothing of its store.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::HeaderMap;
use parking_lot::Mutex;
use wasmtime::component::{
    Access, FutureConsumer, FutureProducer, FutureReader, HasSelf, Lift, Resource, Source, StreamReader,
};
use wasmtime::{AsContextMut, Result, StoreContextMut, format_err};

use super::types::ErrorCode;
use crate::runtime::guest::Guest;
use crate::services::cli::streams::{read_via_stream, write_via_stream};
use crate::services::http::fields::Fields;
use crate::services::http::message::Content;
use crate::services::http::pipe::BodyWriter;
use crate::services::http::reader::BodyReader;
use crate::services::io::{InputStream, OutputStream, Ready, StreamError};

type TrailersOrError = Result<Option<Resource<Fields>>, ErrorCode>;
pub(super) type Trailers = FutureReader<TrailersOrError>;
pub(super) type Outcome = FutureReader<Result<(), ErrorCode>>;

/// Makes `contents` and `trailers` the body of `content`. Returns whether it was sent.
pub(super) fn fill(
    store: &mut Access<Guest, HasSelf<Guest>>,
    content: &Content,
    contents: Option<StreamReader<u8>>,
    trailers: Trailers,
) -> Result<Outcome> {
    // Trailers that were not announced cannot be sent, so without them a message with no contents has no body.
    let has_body = contents.is_some() || content.headers.has("trailer");
    let writer = has_body.then(|| content.writer(&store.get().member.budget)).flatten();
    let upload = writer.map(|writer| Arc::new(Upload { writer, trailers: Mutex::new(None) }));
    if let (Some(contents), Some(upload)) = (contents, upload.clone()) {
        write_via_stream(&mut *store, contents, upload, drop)?.close(&mut *store)?;
    }
    on_value(store, trailers, move |guest, trailers| {
        let trailers = match trailers {
            Ok(trailers) => Ok(trailers.map(|it| guest.table.take(it)).transpose()?.map(|it| it.to_map())),
            Err(code) => Err(code.into()),
        };
        match (upload, trailers) {
            (Some(upload), Ok(trailers)) => *upload.trailers.lock() = Some(trailers),
            (Some(upload), Err(code)) => drop(upload.writer.finish(Err(code))),
            (None, _) => {}
        }
        Ok(())
    })?;
    let sent = content.ask_for_receipt();
    FutureReader::new(store, async { Ok::<_, wasmtime::Error>(sent.await.map_err(Into::into)) })
}

/// Gives the guest the body of `content`. Its maker is told what `handled` says.
pub(super) fn consume(
    store: &mut Access<Guest, HasSelf<Guest>>,
    content: &Content,
    handled: Outcome,
) -> Result<(StreamReader<u8>, Trailers)> {
    let reader = content.reader().ok_or_else(|| format_err!("the body was already consumed"))?;
    let receipts = content.take_receipts();
    on_value(store, handled, move |_, outcome| {
        receipts.settle(outcome.map_err(Into::into));
        Ok(())
    })?;
    // The trailers tell of any failure.
    let (stream, mut completion) = read_via_stream(&mut *store, Arc::new(Contents(reader.clone())), drop)?;
    completion.close(&mut *store)?;
    Ok((stream, FutureReader::new(store, Ending(reader))?))
}

/// The contents and the trailers each hold this, and the body ends when both have let go.
struct Upload {
    writer: BodyWriter,
    trailers: Mutex<Option<Option<HeaderMap>>>,
}

impl Drop for Upload {
    fn drop(&mut self) {
        if let Some(trailers) = self.trailers.get_mut().take() {
            // The reader hears of a wrong size, and tells the maker.
            _ = self.writer.finish(Ok(trailers));
        }
    }
}

impl Ready for Upload {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.writer.0.poll_ready(cx)
    }

    fn describe(&self) -> String {
        self.writer.0.describe()
    }
}

impl OutputStream for Upload {
    fn check_write(&self) -> Result<usize, StreamError> {
        self.writer.0.check_write()
    }

    fn write(&self, bytes: Bytes) -> Result<(), StreamError> {
        self.writer.0.write(bytes)
    }
}

/// A guest that drops this still gets the trailers.
struct Contents(Arc<BodyReader>);

impl Drop for Contents {
    fn drop(&mut self) {
        self.0.skip_rest();
    }
}

impl Ready for Contents {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.0.poll_ready(cx)
    }

    fn describe(&self) -> String {
        self.0.describe()
    }
}

impl InputStream for Contents {
    fn read(&self, most: usize) -> Result<Bytes, StreamError> {
        self.0.read(most)
    }
}

struct Ending(Arc<BodyReader>);

impl FutureProducer<Guest> for Ending {
    type Item = TrailersOrError;

    fn poll_produce(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        mut store: StoreContextMut<Guest>,
        finish: bool,
    ) -> Poll<Result<Option<TrailersOrError>>> {
        match self.0.poll_ending(cx) {
            Poll::Ready(ending) => Poll::Ready(Ok(Some(store.data_mut().push_trailers(ending)?.map_err(Into::into)))),
            Poll::Pending if finish => Poll::Ready(Ok(None)),
            Poll::Pending => Poll::Pending,
        }
    }
}

type Callback<T> = Box<dyn FnOnce(&mut Guest, T) -> Result<()> + Send>;

struct OnValue<T>(Option<Callback<T>>);

fn on_value<T: Lift + Send + Sync + 'static>(
    store: &mut Access<Guest, HasSelf<Guest>>,
    future: FutureReader<T>,
    callback: impl FnOnce(&mut Guest, T) -> Result<()> + Send + 'static,
) -> Result<()> {
    future.pipe(store, OnValue(Some(Box::new(callback))))
}

impl<T: Lift + Send + Sync + 'static> FutureConsumer<Guest> for OnValue<T> {
    type Item = T;

    fn poll_consume(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        mut store: StoreContextMut<Guest>,
        mut source: Source<'_, T>,
        _: bool,
    ) -> Poll<Result<()>> {
        let mut value = None;
        source.read(store.as_context_mut(), &mut value)?;
        match (value, self.0.take()) {
            (Some(value), Some(callback)) => Poll::Ready(callback(store.data_mut(), value)),
            _ => Poll::Ready(Err(format_err!("a future ended without a value"))),
        }
    }
}
