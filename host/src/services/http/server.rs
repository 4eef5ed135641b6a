//! Serves a handler on its port 80, with a new store for each request.

use std::convert::Infallible;
use std::future::poll_fn;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context as _;
use futures::channel::{mpsc, oneshot};
use futures::future::{BoxFuture, join};
use futures::{FutureExt, StreamExt, stream};
use http::{Method, StatusCode};
use http_body_util::BodyExt;
use tokio::sync::Semaphore;
use wasmtime::component::{Func, Instance};
use wasmtime::{Result, Store, format_err};

use super::error::ErrorCode;
use super::fields::content_length;
use super::message::{Request, Response};
use super::outgoing::Outgoing;
use super::pipe::Body;
use super::wire::{Channel, Wire};
use super::{p2, p3};
use crate::net::{Error, Family, Network};
use crate::runtime::guest::Guest;
use crate::runtime::world::Member;
use crate::services::cli::streams::Wait;
use crate::services::sockets::{Connection, Setting, TcpSocket};
use crate::trace::EventKind;
use crate::trace::debugger::Debugged;
use crate::types::ServiceName;

const PORT: u16 = 80;
const BACKLOG: u64 = 1024;
/// Further requests wait their turn.
pub(crate) const MOST_STORES: usize = 1000;

/// Makes the store and the instance for one request.
pub(crate) type Instantiate = Arc<dyn Fn() -> BoxFuture<'static, Result<(Store<Guest>, Instance)>> + Send + Sync>;

/// Takes a handler's answer.
pub(super) type Responder = oneshot::Sender<Result<Arc<Response>, ErrorCode>>;

/// Work that belongs to a connection, and may outlast its request.
type Jobs = mpsc::UnboundedSender<BoxFuture<'static, ()>>;

struct Server {
    member: Arc<Member>,
    export: ServiceName,
    instantiate: Instantiate,
    stores: Semaphore,
}

/// Listens before it returns. The future serves until it is dropped, which ends every request.
pub(crate) fn serve(
    member: Arc<Member>,
    export: ServiceName,
    instantiate: Instantiate,
) -> anyhow::Result<impl Future<Output = ()> + Send> {
    let listen = |family| listen(&member, family).with_context(|| format!("cannot listen on port {PORT}"));
    let connections = stream::select(listen(Family::V4)?, listen(Family::V6)?);
    let server = Arc::new(Server { member, export, instantiate, stores: Semaphore::new(MOST_STORES) });
    Ok(connections.for_each_concurrent(None, move |connection| {
        let runtime = &server.member.world.runtime;
        let conversation = server.clone().converse(connection);
        // A simulation has no use for more cores, and pauses or crashes the instance through this one future.
        // That future is also the one that a debugger knows by the instance's name.
        let is_serial = runtime.is_simulated() || server.member.states.get::<Debugged>().is_some();
        if is_serial { conversation } else { runtime.spawn(conversation).boxed() }
    }))
}

fn listen(member: &Arc<Member>, family: Family) -> Result<stream::BoxStream<'static, Connection>, Error> {
    let listener = Arc::new(TcpSocket::new(Network::of(&member.world), member.clone(), family)?);
    listener.bind(SocketAddr::new(family.anywhere().ip(), PORT))?;
    listener.set(Setting::Backlog(BACKLOG))?;
    listener.listen()?;
    let state = (Wait::new(member.clone(), listener.clone()), listener, member.world.runtime.clone());
    let connections = stream::unfold(state, async |(mut wait, listener, runtime)| {
        loop {
            poll_fn(|cx| wait.poll(cx)).await;
            match listener.accept() {
                Ok(None) => {}
                Ok(Some(socket)) => return Some((socket.connection().ok()?, (wait, listener, runtime))),
                Err(Error::TooManySockets) => runtime.sleep(Duration::from_millis(10)).await,
                Err(_) => return None,
            }
        }
    });
    Ok(connections.boxed())
}

impl Server {
    /// Handlers run in their connection's task, so a quick one has its whole response written at once.
    fn converse(self: Arc<Self>, connection: Connection) -> BoxFuture<'static, ()> {
        let (jobs, queue) = mpsc::unbounded();
        let mut builder = hyper::server::conn::http1::Builder::new();
        builder.half_close(true).auto_date_header(!self.member.world.runtime.is_simulated());
        let service = hyper::service::service_fn(move |request| self.clone().respond(request, jobs.clone()).boxed());
        // A connection's failure is its client's to see.
        let conversation = builder.serve_connection(Channel::Plain(Wire(connection)), service).map(drop);
        join(conversation, queue.buffer_unordered(usize::MAX).collect::<()>()).map(drop).boxed()
    }

    async fn respond(
        self: Arc<Self>,
        request: http::Request<hyper::body::Incoming>,
        jobs: Jobs,
    ) -> Result<http::Response<Outgoing>, Infallible> {
        let (method, uri) = (request.method().clone(), request.uri().clone());
        let request = request.map(|body| body.map_err(ErrorCode::from).boxed_unsync());
        let (responder, answer) = oneshot::channel();
        let (server, subject) = (self.clone(), format!("{method} {}", uri.path()));
        _ = jobs.unbounded_send(async move { server.handle(request, responder, &subject).await }.boxed());
        let failure = match answer.await {
            Ok(Ok(response)) => match prepare(&response, &method, &jobs) {
                Ok(response) => return Ok(response),
                Err(failure) => Some(failure.to_owned()),
            },
            Ok(Err(code)) => Some(format!("its handler answered with {code}")),
            // `handle` knows why.
            Err(oneshot::Canceled) => None,
        };
        if let Some(failure) = failure {
            self.report(&format!("{method} {}", uri.path()), &failure);
        }
        let mut response = http::Response::new(Outgoing::empty());
        *response.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
        Ok(response)
    }

    async fn handle(&self, request: http::Request<Body>, responder: Responder, subject: &str) {
        let _turn = self.stores.acquire().await;
        let call = async {
            let request = Request::received(request, &self.member.budget)?;
            let (mut store, instance) = (self.instantiate)().await?;
            let function = self.find_function(&mut store, instance)?;
            match self.export.unversioned() {
                "wasi:http/incoming-handler" => p2::call(store, function, request, responder).await,
                _ => p3::call(store, function, request, responder).await,
            }
        };
        if let Err(error) = call.await {
            let mut failure = format!("{error:?}");
            self.member.budget.cite_refusal(&mut failure);
            self.report(subject, &failure);
        }
    }

    fn find_function(&self, store: &mut Store<Guest>, instance: Instance) -> Result<Func> {
        let interface = instance.get_export_index(&mut *store, None, self.export.as_str());
        let function =
            interface.and_then(|interface| instance.get_export_index(&mut *store, Some(&interface), "handle"));
        function
            .and_then(|function| instance.get_func(store, function))
            .ok_or_else(|| format_err!("it does not export `{}#handle`", self.export.as_str()))
    }

    fn report(&self, subject: &str, failure: &str) {
        self.member.emit(EventKind::Notice(format!("`{subject}` failed: {failure}")));
    }
}

fn prepare(response: &Response, method: &Method, jobs: &Jobs) -> Result<http::Response<Outgoing>, &'static str> {
    let (status, headers) = (response.status(), response.content.headers.to_map());
    let mut body = Outgoing::new(&response.content, content_length(&headers));
    if status.is_informational() {
        return Err("its handler answered with a 1xx status, which is not a final one");
    }
    if method == Method::HEAD || matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) {
        let mut unwanted = std::mem::replace(&mut body, Outgoing::empty());
        _ = jobs.unbounded_send(async move { unwanted.discard().await }.boxed());
    } else if body.lacks_content() {
        return Err("its handler declared a content-length, but gave no body");
    }
    let mut response = http::Response::new(body);
    (*response.status_mut(), *response.headers_mut()) = (status, headers);
    Ok(response)
}
