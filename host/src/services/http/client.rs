//! Sends a guest's requests, each on a connection of its own.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, HOST};
use http::uri::Scheme;
use http::{HeaderMap, HeaderValue, Method, Uri};
use http_body::{Body as _, Frame};
use parking_lot::Mutex;

use super::error::{ErrorCode, internal};
use super::fields::content_length;
use super::message::{Line, Request, Response, Timeouts};
use super::outgoing::Outgoing;
use super::pipe::Body;
use super::wire::{Channel, Wire};
use super::{canned, tls};
use crate::net::{Error, Family, Name, Transport};
use crate::runtime::handle::{Alarm, Runtime, Task};
use crate::runtime::world::Member;
use crate::services::io::Ready;
use crate::services::sockets::TcpSocket;
use crate::services::sockets::promise::Promise;
use crate::trace::{EventKind, event};

/// How long a request that cannot be sent waits for its body, so that its event has that too.
const BODY_PATIENCE: Duration = Duration::from_secs(1);

/// A provider of `wasi:http`.
pub(crate) struct Client {
    transport: Arc<dyn Transport>,
    is_real: bool,
    /// Each hint is given once, because a guest may retry for ever.
    hints: Mutex<BTreeSet<String>>,
}

/// The object behind a `future-incoming-response`. Dropping it abandons the request.
pub struct Reply {
    outcome: Promise<Option<Result<Response, ErrorCode>>>,
    subject: String,
}

impl Reply {
    /// `None` until it has come, and `Some(None)` once it has been taken.
    pub(super) fn take(&self) -> Option<Option<Result<Response, ErrorCode>>> {
        self.outcome.peek(Option::take)
    }
}

impl Ready for Reply {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.outcome.poll(cx, |_| ())
    }

    fn describe(&self) -> String {
        format!("a reply to {}", self.subject)
    }
}

/// Where a request goes.
struct Target {
    method: Method,
    is_secure: bool,
    host: Name,
    port: u16,
    /// The host and port as the guest wrote them, with no user or password.
    authority: String,
    path: Uri,
}

impl Target {
    fn of(line: &Line) -> Result<Target, ErrorCode> {
        let is_secure = match &line.scheme {
            Some(scheme) if *scheme == Scheme::HTTP => false,
            Some(scheme) if *scheme != Scheme::HTTPS => return Err(ErrorCode::HttpProtocolError),
            _ => true,
        };
        let authority = line.authority.as_ref().ok_or(ErrorCode::HttpRequestUriInvalid)?;
        let path = line.path.as_deref().unwrap_or_default();
        let path = if path.starts_with('/') || path == "*" { path.to_owned() } else { format!("/{path}") };
        Ok(Target {
            method: line.method.clone(),
            is_secure,
            host: Name::parse(authority.host()).map_err(|_| ErrorCode::HttpRequestUriInvalid)?,
            port: authority.port_u16().unwrap_or(if is_secure { 443 } else { 80 }),
            authority: authority.as_str().rsplit('@').next().unwrap_or_default().to_owned(),
            path: path.try_into().map_err(|_| ErrorCode::HttpRequestUriInvalid)?,
        })
    }

    fn origin(&self) -> String {
        format!("{}://{}", if self.is_secure { "https" } else { "http" }, self.authority)
    }

    /// For reports, and so without the query, where a key may be.
    fn subject(&self) -> String {
        let query = if self.path.query().is_some() { "?*" } else { "" };
        format!("{} {}{}{query}", self.method, self.origin(), self.path.path())
    }
}

/// One request, from its start to the head of its response.
struct Exchange {
    client: Arc<Client>,
    sender: Arc<Member>,
    target: Target,
    url: String,
    timeouts: Timeouts,
}

impl Client {
    pub(super) fn new(transport: Arc<dyn Transport>, is_real: bool) -> Client {
        Client { transport, is_real, hints: Mutex::default() }
    }

    pub(super) fn send(
        self: Arc<Self>,
        sender: &Arc<Member>,
        request: &Request,
        timeouts: Option<Timeouts>,
    ) -> Result<Reply, ErrorCode> {
        let headers = request.content.headers.to_map();
        // HTTP/1 gives these methods a body only if they declare its length.
        let is_bodiless = request.line(|line| matches!(line.method, Method::GET | Method::HEAD | Method::CONNECT));
        let mut body = Outgoing::new(&request.content, content_length(&headers).or(is_bodiless.then_some(0)));
        let target = request
            .line(Target::of)
            .and_then(
                |target| if body.lacks_content() { Err(ErrorCode::HttpRequestBodySize(Some(0))) } else { Ok(target) },
            )
            .inspect_err(|code| body.settle(Err(code.clone())))?;

        let (subject, url) = (target.subject(), format!("{}{}", target.origin(), target.path));
        let listed =
            headers.iter().map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into()));
        let (method, listed) = (target.method.to_string(), listed.collect());
        body.record(sender.clone(), event::Request { method, url: url.clone(), headers: listed, body: Vec::new() });

        let timeouts = timeouts.unwrap_or_default();
        let exchange = Exchange { client: self, sender: sender.clone(), target, url, timeouts };
        let outcome = Promise::start(&sender.world.runtime, async move { Some(exchange.run(headers, body).await) });
        Ok(Reply { outcome, subject })
    }
}

impl Exchange {
    fn runtime(&self) -> &Runtime {
        &self.sender.world.runtime
    }

    async fn within<T>(
        &self,
        limit: Option<Duration>,
        late: ErrorCode,
        work: impl Future<Output = Result<T, ErrorCode>>,
    ) -> Result<T, ErrorCode> {
        match limit {
            Some(limit) => self.runtime().timeout(limit, work).await.unwrap_or(Err(late)),
            None => work.await,
        }
    }

    async fn run(self, headers: HeaderMap, mut body: Outgoing) -> Result<Response, ErrorCode> {
        let late = ErrorCode::ConnectionReadTimeout;
        let response = if let Some(reply) = canned::take(&self.sender, self.target.method.as_str(), &self.url) {
            let answer = async {
                body.drain().await?;
                self.runtime().sleep(reply.delay.unwrap_or_default()).await;
                canned::response(reply, &self.target.method)
            };
            self.within(self.timeouts.first_byte, late, answer).await?
        } else {
            match self.within(self.timeouts.connect, ErrorCode::ConnectionTimeout, self.connect()).await {
                Ok(channel) => {
                    self.within(self.timeouts.first_byte, late, self.converse(channel, headers, body)).await?
                }
                Err(code) => {
                    body.settle(Err(code.clone()));
                    self.hint(&code);
                    self.runtime().timeout(BODY_PATIENCE, body.discard()).await;
                    return Err(code);
                }
            }
        };
        Ok(Response::received(response, &self.sender.budget)?)
    }

    async fn connect(&self) -> Result<Channel, ErrorCode> {
        let (Client { transport, is_real, .. }, Target { host, is_secure, port, .. }) = (&*self.client, &self.target);
        // The virtual network has no TLS, so an `https` URL reaches the port on which handlers are served.
        let port = if !is_real && *is_secure && *port == 443 { 80 } else { *port };
        let mut first_error = None;
        for address in host.resolve(&**transport).await? {
            let socket = TcpSocket::new(transport.clone(), self.sender.clone(), Family::of(address))?;
            match socket.connect(SocketAddr::new(address, port)).await {
                Ok(connection) if *is_real && *is_secure => {
                    return tls::secure(Wire(connection), host, &self.sender.world).await;
                }
                Ok(connection) => return Ok(Channel::Plain(Wire(connection))),
                Err(error) => first_error = first_error.filter(|first| *first != Error::AccessDenied).or(Some(error)),
            }
        }
        Err(first_error.unwrap_or(Error::UnknownName).into())
    }

    async fn converse(
        &self,
        channel: Channel,
        headers: HeaderMap,
        body: Outgoing,
    ) -> Result<http::Response<Body>, ErrorCode> {
        let Target { method, authority, path, .. } = &self.target;
        let mut all_headers = HeaderMap::from_iter([(HOST, HeaderValue::try_from(authority).map_err(internal)?)]);
        // Some servers refuse these methods without a length.
        if body.is_end_stream() && matches!(*method, Method::POST | Method::PUT | Method::PATCH) {
            all_headers.insert(CONTENT_LENGTH, 0.into());
        }
        all_headers.extend(headers);
        let mut request = http::Request::new(body);
        (*request.method_mut(), *request.uri_mut(), *request.headers_mut()) =
            (method.clone(), path.clone(), all_headers);

        let (mut connection, driver) = hyper::client::conn::http1::handshake(channel).await?;
        let response = connection.send_request(request);
        let driver = self.runtime().spawn(async move { drop(driver.await) });
        let runtime = self.runtime().clone();
        let patience = self.timeouts.between_bytes.map(|limit| Patience {
            limit,
            deadline: None,
            alarm: runtime.alarm(),
            runtime,
        });
        Ok(response.await?.map(|body| Body::new(Download { body, patience, _driver: driver })))
    }

    fn hint(&self, code: &ErrorCode) {
        const MOST_HINTS: usize = 32;
        let (subject, origin) = (self.target.subject(), self.target.origin());
        let hint = match (self.client.is_real, code) {
            (true, ErrorCode::HttpRequestDenied) => {
                format!("`{subject}` is not allowed; to permit it, add \"{origin}\" to the `allow` list of wasi:http")
            }
            (true, _) | (false, ErrorCode::ConnectionTimeout | ErrorCode::ConnectionLimitReached) => return,
            (false, _) => format!(
                "nothing answers `{subject}`; to answer it in a test, add:\n\
                 [[tests.NAME.http]]\nrequest = {}\nstatus = 200\nbody = \"\"",
                serde_json::Value::from(subject.as_str())
            ),
        };
        let mut given = self.client.hints.lock();
        if given.len() < MOST_HINTS && given.insert(hint.clone()) {
            self.sender.emit(EventKind::Notice(hint));
        }
    }
}

/// The body of a response, which keeps its connection going.
struct Download {
    body: hyper::body::Incoming,
    patience: Option<Patience>,
    _driver: Task<()>,
}

/// The `between-bytes-timeout`. It runs only while the guest waits.
struct Patience {
    limit: Duration,
    deadline: Option<Duration>,
    alarm: Alarm,
    runtime: Runtime,
}

impl http_body::Body for Download {
    type Data = Bytes;
    type Error = ErrorCode;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, ErrorCode>>> {
        let Download { body, patience, .. } = self.get_mut();
        let frame = Pin::new(body).poll_frame(cx).map_err(ErrorCode::from);
        let Some(Patience { limit, deadline, alarm, runtime }) = patience else { return frame };
        if frame.is_ready() {
            *deadline = None;
            alarm.clear();
            return frame;
        }
        ready!(alarm.poll_until(*deadline.get_or_insert_with(|| runtime.now().saturating_add(*limit)), cx));
        Poll::Ready(Some(Err(ErrorCode::ConnectionReadTimeout)))
    }
}
