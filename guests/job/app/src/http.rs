//! One request over `wasi:http`.

use std::error::Error;
use std::io::Write;

use wasip2::http::outgoing_handler;
use wasip2::http::types::{Fields, Method, OutgoingBody, OutgoingRequest, Scheme};

pub fn post_json(host: &str, path: &str, json: &str) -> Result<(), Box<dyn Error>> {
    let request = OutgoingRequest::new(Fields::from_list(&[("content-type".into(), "application/json".into())])?);
    request
        .set_method(&Method::Post)
        .and(request.set_scheme(Some(&Scheme::Https)))
        .and(request.set_authority(Some(host)))
        .and(request.set_path_with_query(Some(path)))
        .map_err(|()| "the URL is not valid")?;
    let body = request.body().expect("the body is taken once");
    let reply = outgoing_handler::handle(request, None)?;

    let mut stream = body.write().expect("the stream is taken once");
    stream.write_all(json.as_bytes())?;
    stream.flush()?;
    drop(stream);
    OutgoingBody::finish(body, None)?;

    reply.subscribe().block();
    match reply.get().expect("the reply is ready").expect("the reply is taken once")?.status() {
        200..300 => Ok(()),
        status => Err(format!("status {status}").into()),
    }
}
