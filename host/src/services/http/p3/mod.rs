//! `wasi:http@0.3`.

mod bodies;
mod codes;
mod messages;

use std::future::poll_fn;
use std::sync::Arc;

use wasmtime::component::{Accessor, Func, HasSelf, Resource};
use wasmtime::{Result, Store, bail};

use self::wasi::http::types::{self, ErrorCode};
use self::wasi::http::{client, handler};
use super::client::Client;
use super::message::{Request, Response};
use super::server::Responder;
use crate::link::relay::fail_open_calls;
use crate::runtime::guest::Guest;
use crate::services::Link;
use crate::services::io::Void;
use crate::services::sockets::wait_for;

wasmtime::component::bindgen!({
    path: ["wit/wasi/clocks-0.3.wit", "wit/wasi/http-0.3.wit"],
    inline: "package envhost:host; world host { import wasi:http/client@0.3.0; import wasi:http/handler@0.3.0; }",
    world: "envhost:host/host",
    imports: {
        "wasi:http/types.[static]request.new": store | trappable,
        "wasi:http/types.[static]request.consume-body": store | trappable,
        "wasi:http/types.[static]response.new": store | trappable,
        "wasi:http/types.[static]response.consume-body": store | trappable,
        default: trappable,
    },
    with: {
        "wasi:http/types.fields": crate::services::http::fields::Fields,
        "wasi:http/types.request": crate::services::http::message::Request,
        "wasi:http/types.request-options": crate::services::http::message::RequestOptions,
        "wasi:http/types.response": crate::services::http::message::Response,
    },
});

super::vocabulary::convert_words!(types);

const CLIENT: &str = "wasi:http/client@0.3";

type Answer = Result<Resource<Response>, ErrorCode>;

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    let add = match link.interface() {
        "wasi:http/types@0.3" => types::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:http/handler@0.3" => handler::add_to_linker_instance::<_, HasSelf<Guest>>,
        CLIENT => client::add_to_linker_instance::<_, HasSelf<Guest>>,
        other => bail!("`{other}` is not part of wasi:http"),
    };
    add(link.linker(), |guest| guest)
}

/// Calls a guest's `handle`, and runs the store for as long as the guest has work left, such as writing the body.
pub(super) async fn call(mut store: Store<Guest>, handle: Func, request: Request, responder: Responder) -> Result<()> {
    let request = store.data_mut().table.push(request)?;
    let handle = handle.typed::<_, (Answer,)>(&store)?;
    let run = store.run_concurrent(async move |store| {
        let answer = match handle.call_concurrent(store, (request,)).await?.0 {
            Ok(response) => Ok(store.with(|mut store| store.get().table.take(response))?),
            Err(code) => Err(code.into()),
        };
        // The engine, with no task of the guest's, may be what passes on a body that came from the host.
        let sent = answer.as_ref().ok().map(|response| response.content.ask_for_receipt());
        _ = responder.send(answer);
        futures::future::OptionFuture::from(sent).await;
        poll_fn(|cx| store.poll_no_interesting_tasks(cx)).await;
        Ok(())
    });
    run.await.flatten().inspect_err(|error| fail_open_calls(store.data_mut(), error))
}

impl types::Host for Guest {}
impl client::Host for Guest {}
impl handler::Host for Guest {}

impl client::HostWithStore<Guest> for HasSelf<Guest> {
    async fn send(store: &Accessor<Guest, Self>, request: Resource<Request>) -> Result<Answer> {
        let (member, reply) = store.with(|mut store| {
            let guest = store.get();
            let (client, request) = (guest.share_provider::<Client>(CLIENT)?, guest.table.take(request)?);
            Ok::<_, wasmtime::Error>((guest.member.clone(), client.send(&guest.member, &request, request.timeouts)))
        })?;
        let outcome = match reply.map(Arc::new) {
            Ok(reply) => loop {
                wait_for(member.clone(), reply.clone()).await;
                if let Some(outcome) = reply.take().flatten() {
                    break outcome;
                }
            },
            Err(code) => {
                wait_for(member, Arc::new(Void)).await;
                Err(code)
            }
        };
        match outcome {
            Ok(response) => store.with(|mut store| store.get().table.push(response)).map(Ok),
            Err(code) => Ok(Err(code.into())),
        }
    }
}

impl handler::HostWithStore<Guest> for HasSelf<Guest> {
    async fn handle(_: &Accessor<Guest, Self>, _: Resource<Request>) -> Result<Answer> {
        Err(super::no_next_handler("wasi:http/handler"))
    }
}
