//! `wasi:http@0.2`.

mod bodies;
mod messages;

use std::sync::Arc;

use parking_lot::Mutex;
use wasmtime::component::{Func, HasSelf, Resource};
use wasmtime::{Result, Store, bail, ensure};

use self::wasi::http::types::{self, ErrorCode};
use self::wasi::http::{incoming_handler, outgoing_handler};
use super::client::{Client, Reply};
use super::fields::Fields;
use super::message::{Request, RequestOptions, Response};
use super::server::Responder;
use crate::link::relay::fail_open_calls;
use crate::runtime::guest::Guest;
use crate::services::Link;
use crate::services::io::{Failure, Pollable};

wasmtime::component::bindgen!({
    path: ["wit/wasi/io-0.2.wit", "wit/wasi/clocks-0.2.wit", "wit/wasi/http-0.2.wit"],
    inline: "package envhost:host; world host {
        import wasi:http/outgoing-handler@0.2.12;
        import wasi:http/incoming-handler@0.2.12;
    }",
    world: "envhost:host/host",
    imports: {
        "wasi:http/types.[method]future-incoming-response.get": async | trappable,
        "wasi:http/types.[method]future-trailers.get": async | trappable,
        default: trappable,
    },
    with: {
        "wasi:io": crate::services::io::p2::wasi::io,
        "wasi:http/types.fields": crate::services::http::fields::Fields,
        "wasi:http/types.incoming-request": crate::services::http::message::Request,
        "wasi:http/types.outgoing-request": crate::services::http::message::Request,
        "wasi:http/types.request-options": crate::services::http::message::RequestOptions,
        "wasi:http/types.response-outparam": crate::services::http::p2::Outparam,
        "wasi:http/types.incoming-response": crate::services::http::message::Response,
        "wasi:http/types.outgoing-response": crate::services::http::message::Response,
        "wasi:http/types.incoming-body": crate::services::http::p2::bodies::IncomingBody,
        "wasi:http/types.future-trailers": crate::services::http::p2::bodies::FutureTrailers,
        "wasi:http/types.outgoing-body": crate::services::http::p2::bodies::OutgoingBody,
        "wasi:http/types.future-incoming-response": crate::services::http::client::Reply,
    },
});

super::vocabulary::convert_words!(types);

const OUTGOING: &str = "wasi:http/outgoing-handler@0.2";
const INCOMING: &str = "wasi:http/incoming-handler@0.2";

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    type Data = HasSelf<Guest>;
    match link.interface() {
        "wasi:http/types@0.2" => types::add_to_linker_instance::<_, Data>(link.linker(), &Default::default(), |it| it),
        OUTGOING => outgoing_handler::add_to_linker_instance::<_, Data>(link.linker(), |it| it),
        INCOMING => incoming_handler::add_to_linker_instance::<_, Data>(link.linker(), |it| it),
        other => bail!("`{other}` is not part of wasi:http"),
    }
}

/// The object behind a `response-outparam`.
pub struct Outparam(Mutex<Option<Responder>>);

/// Calls a guest's `handle`.
pub(super) async fn call(mut store: Store<Guest>, handle: Func, request: Request, responder: Responder) -> Result<()> {
    let outparam = Arc::new(Outparam(Mutex::new(Some(responder))));
    let table = &mut store.data_mut().table;
    let arguments = (table.push(request)?, table.push_shared(outparam.clone())?);
    let called = handle.typed::<_, ()>(&store)?.call_async(&mut store, arguments).await;
    called.inspect_err(|error| fail_open_calls(store.data_mut(), error))?;
    drop(store);
    // A shared component that was given it may still answer.
    let is_unanswered = Arc::into_inner(outparam).is_some_and(|outparam| outparam.0.lock().is_some());
    ensure!(!is_unanswered, "its handler returned without setting a response");
    Ok(())
}

impl types::Host for Guest {
    fn http_error_code(&mut self, failure: Resource<Failure>) -> Result<Option<ErrorCode>> {
        Ok(self.table.get(&failure)?.0.downcast_ref().cloned())
    }
}

impl incoming_handler::Host for Guest {
    fn handle(&mut self, _: Resource<Request>, _: Resource<Outparam>) -> Result<()> {
        Err(super::no_next_handler("wasi:http/incoming-handler"))
    }
}

impl outgoing_handler::Host for Guest {
    fn handle(
        &mut self,
        request: Resource<Request>,
        options: Option<Resource<RequestOptions>>,
    ) -> Result<Result<Resource<Reply>, ErrorCode>> {
        let request = self.table.take(request)?;
        let timeouts = options.map(|options| self.table.take(options)).transpose()?.map(|it| *it.timeouts.lock());
        match self.share_provider::<Client>(OUTGOING)?.send(&self.member, &request, timeouts) {
            Ok(reply) => self.table.push(reply).map(Ok),
            Err(code) => Ok(Err(code)),
        }
    }
}

impl types::HostFutureIncomingResponse for Guest {
    fn subscribe(&mut self, reply: Resource<Reply>) -> Result<Resource<Pollable>> {
        let source = self.table.share(&reply)?;
        self.table.push(Pollable(source))
    }

    async fn get(&mut self, reply: Resource<Reply>) -> Result<Once<Resource<Response>>> {
        self.pace().await;
        Ok(match self.table.get(&reply)?.take() {
            None => None,
            Some(None) => Some(Err(())),
            Some(Some(Err(code))) => Some(Ok(Err(code))),
            Some(Some(Ok(response))) => Some(Ok(Ok(self.table.push(response)?))),
        })
    }

    fn drop(&mut self, reply: Resource<Reply>) -> Result<()> {
        self.table.remove(reply)
    }
}

/// What a future's `get` returns: nothing yet, then its outcome once, then an error.
type Once<T> = Option<Result<Result<T, ErrorCode>, ()>>;

impl types::HostResponseOutparam for Guest {
    fn send_informational(
        &mut self,
        _: Resource<Outparam>,
        _: u16,
        _: Resource<Fields>,
    ) -> Result<Result<(), ErrorCode>> {
        Ok(Err(super::error::internal("informational responses are not supported")))
    }

    fn set(&mut self, outparam: Resource<Outparam>, response: Result<Resource<Response>, ErrorCode>) -> Result<()> {
        let response = match response {
            Ok(response) => Ok(self.table.take(response)?),
            Err(code) => Err(code),
        };
        if let Some(responder) = self.table.take(outparam)?.0.lock().take() {
            // The client may have gone.
            _ = responder.send(response);
        }
        Ok(())
    }

    fn drop(&mut self, outparam: Resource<Outparam>) -> Result<()> {
        self.table.remove(outparam)
    }
}
