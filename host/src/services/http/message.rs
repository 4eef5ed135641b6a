//! Requests and responses. They belong to no store, so they can be handed from one to another.

use std::sync::Arc;
use std::time::Duration;

use futures::channel::oneshot;
use http::uri::{Authority, Scheme};
use http::{Method, StatusCode};
use http_body_util::BodyExt;
use parking_lot::Mutex;

use super::error::ErrorCode;
use super::fields::Fields;
use super::pipe::{Body, BodyWriter, SizeError, pipe};
use super::reader::BodyReader;
use crate::runtime::limits::{Budget, Charge, Exceeded, Limit};

/// Those who asked whether a message went out whole. Dropping this tells them that it did not.
#[derive(Default)]
pub(super) struct Receipts(Vec<oneshot::Sender<Result<(), ErrorCode>>>);

impl Receipts {
    pub fn settle(self, outcome: Result<(), ErrorCode>) {
        for receipt in self.0 {
            _ = receipt.send(outcome.clone());
        }
    }
}

/// The object behind any kind of request.
pub struct Request {
    line: Mutex<(Line, Charge)>,
    pub(super) timeouts: Option<Timeouts>,
    pub(super) content: Content,
}

/// The object behind any kind of response.
pub struct Response {
    status: Mutex<StatusCode>,
    pub(super) content: Content,
}

/// The object behind `request-options`.
pub struct RequestOptions {
    pub(super) timeouts: Mutex<Timeouts>,
    pub(super) is_frozen: bool,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Timeouts {
    pub connect: Option<Duration>,
    pub first_byte: Option<Duration>,
    pub between_bytes: Option<Duration>,
}

/// What a request asks for.
#[derive(Clone, Default)]
pub(super) struct Line {
    pub method: Method,
    pub scheme: Option<Scheme>,
    pub authority: Option<Authority>,
    pub path: Option<String>,
}

impl Line {
    fn size(&self) -> u64 {
        let authority = self.authority.as_ref().map_or("", Authority::as_str);
        (self.method.as_str().len() + authority.len() + self.path.as_ref().map_or(0, String::len)) as u64
    }
}

impl Request {
    pub(super) fn new(headers: Arc<Fields>, timeouts: Option<Timeouts>, budget: &Arc<Budget>) -> Request {
        Request {
            line: Mutex::new((Line::default(), budget.empty_charge(Limit::SocketBuffers))),
            timeouts,
            content: Content::new(headers, ErrorCode::HttpRequestBodySize, "the body of a request"),
        }
    }

    pub(super) fn received(request: http::Request<Body>, budget: &Arc<Budget>) -> Result<Request, Exceeded> {
        let (head, body) = request.into_parts();
        let host = head.headers.get(http::header::HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
        let line = Line {
            method: head.method,
            scheme: Some(head.uri.scheme().cloned().unwrap_or(Scheme::HTTP)),
            authority: head.uri.authority().cloned().or(host),
            path: head.uri.path_and_query().map(ToString::to_string),
        };
        let request = Request::new(Fields::received(head.headers, budget)?, None, budget);
        request.edit(|own| *own = line)?;
        request.content.fill(body);
        Ok(request)
    }

    pub(super) fn line<T>(&self, read: impl FnOnce(&Line) -> T) -> T {
        read(&self.line.lock().0)
    }

    fn edit(&self, edit: impl FnOnce(&mut Line)) -> Result<(), Exceeded> {
        let (line, charge) = &mut *self.line.lock();
        let mut edited = line.clone();
        edit(&mut edited);
        charge.resize(edited.size())?;
        *line = edited;
        Ok(())
    }

    pub(super) fn set_method(&self, name: &str) -> Result<(), ()> {
        let method = name.parse().map_err(drop)?;
        self.edit(|line| line.method = method).map_err(drop)
    }

    pub(super) fn set_scheme(&self, name: Option<&str>) -> Result<(), ()> {
        if name.is_some_and(|name| !name.starts_with(|first: char| first.is_ascii_alphabetic())) {
            return Err(());
        }
        let scheme = name.map(str::parse).transpose().map_err(drop)?;
        self.edit(|line| line.scheme = scheme).map_err(drop)
    }

    pub(super) fn set_authority(&self, text: Option<String>) -> Result<(), ()> {
        let authority = text.map(Authority::try_from).transpose().map_err(drop)?;
        // The parser takes any text for a port.
        let is_whole =
            |it: &Authority| !it.host().is_empty() && (it.port().is_some() || it.as_str().ends_with(it.host()));
        if !authority.as_ref().is_none_or(is_whole) {
            return Err(());
        }
        self.edit(|line| line.authority = authority).map_err(drop)
    }

    pub(super) fn set_path(&self, path: Option<String>) -> Result<(), ()> {
        if let Some(path) = &path {
            http::uri::PathAndQuery::try_from(format!("/{path}")).map_err(drop)?;
        }
        self.edit(|line| line.path = path.map(|path| if path.is_empty() { "/".to_owned() } else { path })).map_err(drop)
    }
}

impl Response {
    pub(super) fn new(headers: Arc<Fields>) -> Response {
        let content = Content::new(headers, ErrorCode::HttpResponseBodySize, "the body of a response");
        Response { status: Mutex::new(StatusCode::OK), content }
    }

    pub(super) fn received(response: http::Response<Body>, budget: &Arc<Budget>) -> Result<Response, Exceeded> {
        let (head, body) = response.into_parts();
        let response = Response::new(Fields::received(head.headers, budget)?);
        *response.status.lock() = head.status;
        response.content.fill(body);
        Ok(response)
    }

    pub(super) fn status(&self) -> StatusCode {
        *self.status.lock()
    }

    pub(super) fn set_status(&self, code: u16) -> Result<(), ()> {
        *self.status.lock() = StatusCode::from_u16(code).ok().filter(|_| code < 600).ok_or(())?;
        Ok(())
    }
}

/// What requests and responses both have: headers, and a body that is written once and read once.
pub(super) struct Content {
    pub headers: Arc<Fields>,
    size_error: SizeError,
    description: &'static str,
    slot: Mutex<Slot>,
    receipts: Mutex<Receipts>,
}

enum Slot {
    Empty,
    Filled(Body),
    Taken,
}

impl Content {
    fn new(headers: Arc<Fields>, size_error: SizeError, description: &'static str) -> Content {
        Content {
            headers: headers.freeze(),
            size_error,
            description,
            slot: Mutex::new(Slot::Empty),
            receipts: Mutex::default(),
        }
    }

    fn fill(&self, body: Body) {
        *self.slot.lock() = Slot::Filled(body);
    }

    /// `None` if it already has a body.
    pub fn writer(&self, budget: &Arc<Budget>) -> Option<BodyWriter> {
        let mut slot = self.slot.lock();
        let Slot::Empty = *slot else { return None };
        let (writer, body) = pipe(self.headers.content_length(), self.size_error, budget);
        *slot = Slot::Filled(body);
        Some(writer)
    }

    /// `None` if it was taken before.
    pub fn take_body(&self) -> Option<Body> {
        match std::mem::replace(&mut *self.slot.lock(), Slot::Taken) {
            Slot::Empty => Some(http_body_util::Empty::new().map_err(|never| match never {}).boxed_unsync()),
            Slot::Filled(body) => Some(body),
            Slot::Taken => None,
        }
    }

    pub fn reader(&self) -> Option<Arc<BodyReader>> {
        Some(Arc::new(BodyReader::new(self.take_body()?, self.description)))
    }

    /// Resolves to whether the message went out whole.
    pub fn ask_for_receipt(&self) -> impl Future<Output = Result<(), ErrorCode>> + use<> {
        let (receipt, outcome) = oneshot::channel();
        self.receipts.lock().0.push(receipt);
        async { outcome.await.unwrap_or(Err(ErrorCode::ConnectionTerminated)) }
    }

    pub fn take_receipts(&self) -> Receipts {
        std::mem::take(&mut self.receipts.lock())
    }
}
