//! A TCP connection as a pair of streams.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use bytes::Bytes;

use crate::net::{Error, Line, Stream, idle};
use crate::runtime::limits::Charge;
use crate::services::io::{InputStream, OutputStream, Ready, StreamError};

/// An open connection, which closes when the last clone is dropped.
#[derive(Clone)]
pub(crate) struct Connection {
    pub stream: Arc<dyn Stream>,
    _slot: Arc<Charge>,
}

impl Connection {
    pub(super) fn new(stream: Arc<dyn Stream>, slot: Arc<Charge>) -> Connection {
        Connection { stream, _slot: slot }
    }

    pub(super) fn input(&self, on_drop: OnDrop) -> Arc<dyn InputStream> {
        Arc::new(Reader(Half { connection: self.clone(), on_drop, has_failed: AtomicBool::new(false) }))
    }

    pub(super) fn output(&self, on_drop: OnDrop) -> Arc<dyn OutputStream> {
        Arc::new(Writer(Half { connection: self.clone(), on_drop, has_failed: AtomicBool::new(false) }))
    }
}

/// What dropping a stream does to its direction of the connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnDrop {
    Keep,
    Shut,
}

struct Half {
    connection: Connection,
    on_drop: OnDrop,
    has_failed: AtomicBool,
}

struct Reader(Half);
struct Writer(Half);

impl Half {
    fn stream(&self) -> &dyn Stream {
        &*self.connection.stream
    }

    /// A stream fails once, and is closed from then on.
    fn fail(&self, error: Error) -> StreamError {
        if error == Error::Broken || self.has_failed.swap(true, Relaxed) {
            return StreamError::Closed;
        }
        StreamError::Failed(error.into())
    }
}

impl Ready for Reader {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.0.stream().poll_readable(cx)
    }

    fn describe(&self) -> String {
        format!("data from {}", self.0.stream().peer())
    }

    fn incoming(&self) -> Option<Line> {
        self.0.stream().line()
    }
}

impl InputStream for Reader {
    fn read(&self, most: usize) -> Result<Bytes, StreamError> {
        self.0.stream().read(most).map_err(|error| self.0.fail(error))?.ok_or(StreamError::Closed)
    }
}

impl Writer {
    fn poll_room(&self, cx: &mut Context<'_>) -> Poll<Result<usize, Error>> {
        if self.0.has_failed.load(Relaxed) { Poll::Ready(Err(Error::Broken)) } else { self.0.stream().poll_room(cx) }
    }
}

impl Ready for Writer {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.poll_room(cx).map(drop)
    }

    fn describe(&self) -> String {
        format!("room to write to {}", self.0.stream().peer())
    }
}

impl OutputStream for Writer {
    fn check_write(&self) -> Result<usize, StreamError> {
        match self.poll_room(&mut idle()) {
            Poll::Ready(room) => room.map_err(|error| self.0.fail(error)),
            Poll::Pending => Ok(0),
        }
    }

    fn write(&self, bytes: Bytes) -> Result<(), StreamError> {
        if self.0.has_failed.load(Relaxed) {
            return Err(StreamError::Closed);
        }
        self.0.stream().write(bytes).map_err(|error| match error {
            Error::InvalidState => {
                StreamError::Trap(wasmtime::format_err!("a write to a socket is more than `check-write` permitted"))
            }
            error => self.0.fail(error),
        })
    }

    fn outgoing(&self) -> Option<Line> {
        self.0.stream().line().filter(|_| !self.0.has_failed.load(Relaxed))
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        if self.0.on_drop == OnDrop::Shut {
            self.0.stream().shut_reading();
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if self.0.on_drop == OnDrop::Shut {
            self.0.stream().shut_writing();
        }
    }
}
