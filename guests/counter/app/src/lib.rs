//! Counts visits to each path. Every request gets a new store, so the counts live in `wasi:keyvalue`.

use std::io::Write;

use wasi::keyvalue::{atomics, store};
use wasip2::http::types::{Fields, IncomingRequest, Method, OutgoingBody, OutgoingResponse, ResponseOutparam};

wit_bindgen::generate!({
    path: "../../../wit/wasi/keyvalue-0.2.0-draft2.wit",
    inline: "package counter:app; world app { import wasi:keyvalue/atomics@0.2.0-draft2; }",
    world: "counter:app/app",
    generate_all,
});

struct Counter;
wasip2::http::proxy::export!(Counter);

impl wasip2::exports::http::incoming_handler::Guest for Counter {
    fn handle(request: IncomingRequest, out: ResponseOutparam) {
        let path = request.path_with_query().unwrap_or_default();
        let (status, text) = match count(&request.method(), &path) {
            Ok(Some(count)) => (200, format!("{count}\n")),
            Ok(None) => (405, "use GET, POST or DELETE\n".to_owned()),
            Err(error) => (503, format!("the store failed: {error}\n")),
        };
        reply(out, status, &text);
    }
}

/// The count of `key` after the request, or `None` if the method means nothing here.
fn count(method: &Method, key: &str) -> Result<Option<i64>, store::Error> {
    let counts = store::open("counts")?;
    Ok(Some(match method {
        Method::Get if counts.exists(key)? => atomics::increment(&counts, key, 0)?,
        Method::Get => 0,
        Method::Post => atomics::increment(&counts, key, 1)?,
        Method::Delete => counts.delete(key).map(|()| 0)?,
        _ => return Ok(None),
    }))
}

fn reply(out: ResponseOutparam, status: u16, text: &str) {
    let headers = [("content-type", "text/plain".to_owned()), ("content-length", text.len().to_string())];
    let headers = Fields::from_list(&headers.map(|(name, value)| (name.to_owned(), value.into_bytes())));
    let response = OutgoingResponse::new(headers.expect("the headers are valid"));
    response.set_status_code(status).expect("the status is valid");
    let body = response.body().expect("the body is taken once");
    ResponseOutparam::set(out, Ok(response));

    // Both fail only if the client has gone.
    let written = body.write().expect("the stream is taken once").write_all(text.as_bytes());
    if written.is_ok() {
        OutgoingBody::finish(body, None).ok();
    }
}
