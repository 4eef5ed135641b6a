//! Pollables and byte streams, which every other service builds on.
//!
//! These are not `wasmtime-wasi-io`'s, whose pollables are tied to one store's table
//! and allocate a future for each wait. Ours are counted objects, so they cross to a
//! shared component, and a wait is a plain poll.

pub(crate) mod p2;
pub(crate) mod shortcut;

use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use smallvec::SmallVec;

use super::{About, Link, Service};
use crate::manifest::options::Options;
use crate::net::Line;

/// The most that one read or write moves, whatever a guest asks for.
pub(crate) const MOST_BYTES_A_CALL: usize = 1 << 20;

/// Something to wait for. Several tasks may wait at once, and wake-ups may be spurious.
pub(crate) trait Ready: Send + Sync + 'static {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()>;

    /// Completes "waits for …", as in "data from login:7000".
    fn describe(&self) -> String;

    /// For a timer whose clock jumps when its guest has nothing else to wait for: the time left.
    fn skippable(&self) -> Option<std::time::Duration> {
        None
    }

    /// Moves that clock to this timer's deadline.
    fn skip(&self) {}

    /// The virtual connection whose data this is, and does nothing else with.
    fn incoming(&self) -> Option<Line> {
        None
    }
}

#[derive(Debug)]
pub(crate) enum StreamError {
    Closed,
    /// The guest gets this as an `error`, which a service may downcast to its own code.
    Failed(anyhow::Error),
    Trap(wasmtime::Error),
}

/// Ready when a read would return bytes or an error.
pub(crate) trait InputStream: Ready {
    /// Returns at most `most` bytes without blocking, and none if none have come.
    fn read(&self, most: usize) -> Result<Bytes, StreamError>;
}

/// Ready when `check_write` would return more than zero, or an error.
pub(crate) trait OutputStream: Ready {
    /// How much `write` takes now. Zero while a flush is under way.
    fn check_write(&self) -> Result<usize, StreamError>;

    fn write(&self, bytes: Bytes) -> Result<(), StreamError>;

    /// Starts a flush, which is over when the stream is next ready.
    fn flush(&self) -> Result<(), StreamError> {
        Ok(())
    }

    /// The virtual connection that this writes to, and does nothing else with.
    fn outgoing(&self) -> Option<Line> {
        None
    }
}

/// The object behind a `pollable`.
pub struct Pollable(pub(crate) Arc<dyn Ready>);
/// The object behind an `input-stream`.
pub struct Input(pub(crate) Arc<dyn InputStream>);
/// The object behind an `output-stream`.
pub struct Output(pub(crate) Arc<dyn OutputStream>);
/// The object behind an `error`.
pub struct Failure(pub(crate) anyhow::Error);

/// Always ready. As input it is empty, and as output it discards.
pub(crate) struct Void;

impl Ready for Void {
    fn poll_ready(&self, _: &mut Context<'_>) -> Poll<()> {
        Poll::Ready(())
    }

    fn describe(&self) -> String {
        "nothing".to_owned()
    }
}

impl InputStream for Void {
    fn read(&self, _: usize) -> Result<Bytes, StreamError> {
        Err(StreamError::Closed)
    }
}

impl OutputStream for Void {
    fn check_write(&self) -> Result<usize, StreamError> {
        Ok(MOST_BYTES_A_CALL)
    }

    fn write(&self, _: Bytes) -> Result<(), StreamError> {
        Ok(())
    }
}

/// The tasks that wait for one thing.
#[derive(Default)]
pub(crate) struct Waiters(SmallVec<[Waker; 1]>);

impl Waiters {
    pub fn add(&mut self, cx: &Context<'_>) {
        let waker = cx.waker();
        if !waker.will_wake(Waker::noop()) && !self.0.iter().any(|known| known.will_wake(waker)) {
            self.0.push(waker.clone());
        }
    }

    pub fn wake(&mut self) {
        self.0.drain(..).for_each(Waker::wake);
    }
}

pub(crate) struct Io;

impl Service for Io {
    type Settings = ();
    type Provider = ();

    fn about(&self) -> About {
        About::new("wasi:io", &[include_str!("../../../wit/wasi/io-0.2.wit")], &["builtin"]).default_provider("builtin")
    }

    fn configure(&self, _: &str, _: &mut Options<'_>) {}

    fn create(&self, _: &(), _: &super::Context<'_>) -> anyhow::Result<()> {
        Ok(())
    }

    fn link(&self, link: Link<'_, '_>) -> wasmtime::Result<()> {
        p2::link(link)
    }
}
