//! A body on its way out.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body as _, Frame};
use http_body_util::BodyExt;

use super::error::ErrorCode;
use super::message::{Content, Receipts};
use super::pipe::Body;
use crate::runtime::limits::{Charge, Limit};
use crate::runtime::world::Member;
use crate::trace::{EventKind, event};

/// How much of a request's body its event holds, and how much of an unwanted body is still taken from its writer.
const KEPT_BYTES: usize = 1 << 20;

/// Says how it went when it ends or is dropped: to the message's maker, and for a request in an event.
pub(super) struct Outgoing {
    body: Body,
    /// What is left of a declared length.
    remaining: Option<u64>,
    receipts: Receipts,
    record: Option<Record>,
}

struct Record {
    sender: Arc<Member>,
    request: event::Request,
    charge: Charge,
}

impl Outgoing {
    pub fn empty() -> Outgoing {
        Outgoing { body: Body::default(), remaining: Some(0), receipts: Receipts::default(), record: None }
    }

    /// Takes the body of `content`. With no `length` it goes in chunks.
    pub fn new(content: &Content, length: Option<u64>) -> Outgoing {
        let body = content.take_body().unwrap_or_default();
        Outgoing { body, remaining: length, receipts: content.take_receipts(), record: None }
    }

    /// Emits `request`, with this body, once that has been sent.
    pub fn record(&mut self, sender: Arc<Member>, request: event::Request) {
        let charge = sender.budget.empty_charge(Limit::SocketBuffers);
        self.record = Some(Record { sender, request, charge });
    }

    /// It was given no body, although it declares one.
    pub fn lacks_content(&self) -> bool {
        self.body.is_end_stream() && self.remaining.is_some_and(|remaining| remaining > 0)
    }

    /// The first outcome counts.
    pub fn settle(&mut self, outcome: Result<(), ErrorCode>) {
        std::mem::take(&mut self.receipts).settle(outcome);
    }

    /// Reads to the end.
    pub async fn drain(&mut self) -> Result<(), ErrorCode> {
        while self.frame().await.transpose()?.is_some() {}
        Ok(())
    }

    /// Reads the start of a body that goes nowhere, so that a guest with a small one writes it without an error.
    pub async fn discard(&mut self) {
        let mut taken = 0;
        while taken < KEPT_BYTES
            && let Some(Ok(frame)) = self.frame().await
        {
            taken += frame.data_ref().map_or(0, Bytes::len);
        }
    }

    fn conclude(&mut self, outcome: Result<(), ErrorCode>) {
        if let Some(Record { sender, request, .. }) = self.record.take() {
            sender.emit(EventKind::Request(request));
        }
        self.settle(outcome);
    }

    fn note(&mut self, data: &[u8]) {
        self.remaining = self.remaining.map(|remaining| remaining.saturating_sub(data.len() as u64));
        if let Some(Record { request, charge, .. }) = &mut self.record {
            let kept = &data[..data.len().min(KEPT_BYTES - request.body.len())];
            if charge.resize((request.body.len() + kept.len()) as u64).is_ok() {
                request.body.extend_from_slice(kept);
            }
        }
    }
}

impl http_body::Body for Outgoing {
    type Data = Bytes;
    type Error = ErrorCode;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, ErrorCode>>> {
        let frame = if self.is_end_stream() { None } else { ready!(Pin::new(&mut self.body).poll_frame(cx)) };
        match frame.as_ref().map(|frame| frame.as_ref().map(Frame::data_ref)) {
            Some(Ok(Some(data))) => self.note(data),
            Some(Ok(None)) | None => self.conclude(Ok(())),
            Some(Err(code)) => self.conclude(Err(code.clone())),
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.remaining == Some(0) || self.body.is_end_stream()
    }
}

impl Drop for Outgoing {
    fn drop(&mut self) {
        self.conclude(if self.is_end_stream() { Ok(()) } else { Err(ErrorCode::ConnectionTerminated) });
    }
}
