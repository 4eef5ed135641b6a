//! The fields, requests and responses of `wasi:http@0.2`.

use wasmtime::component::Resource;
use wasmtime::{Result, bail};

use super::bodies::{IncomingBody, OutgoingBody};
use super::types::{self, HeaderError, Method, Scheme};
use crate::runtime::guest::Guest;
use crate::services::http::fields::{FieldError, Fields};
use crate::services::http::message::{Request, RequestOptions, Response};
use crate::services::http::vocabulary::{fields_methods, line_getters, line_setters, options_methods};

fn header_result<T>(result: Result<T, FieldError>) -> Result<Result<T, HeaderError>> {
    Ok(match result {
        Ok(value) => Ok(value),
        Err(FieldError::InvalidSyntax) => Err(HeaderError::InvalidSyntax),
        Err(FieldError::Forbidden) => Err(HeaderError::Forbidden),
        Err(FieldError::Immutable) => Err(HeaderError::Immutable),
        // This version has no code for it.
        Err(FieldError::TooLarge) => bail!("HTTP fields are larger than the host allows"),
    })
}

/// Defines `headers`, `drop`, and the function that gives out the body.
macro_rules! content_methods {
    ($message:ty, $open:ident -> $body:ty) => {
        fn headers(&mut self, message: Resource<$message>) -> Result<Resource<Fields>> {
            let headers = self.table.get(&message)?.content.headers.clone();
            self.table.push_shared(headers)
        }

        fn $open(&mut self, message: Resource<$message>) -> Result<Result<Resource<$body>, ()>> {
            let body = <$body>::of(&self.table.get(&message)?.content, &self.member);
            body.map_or(Ok(Err(())), |body| self.table.push(body).map(Ok))
        }

        fn drop(&mut self, message: Resource<$message>) -> Result<()> {
            self.table.remove(message)
        }
    };
}

impl types::HostFields for Guest {
    fields_methods!(entries);
}

impl types::HostRequestOptions for Guest {
    options_methods! {
        () = ();
        connect_timeout / set_connect_timeout: connect;
        first_byte_timeout / set_first_byte_timeout: first_byte;
        between_bytes_timeout / set_between_bytes_timeout: between_bytes;
    }
}

impl types::HostIncomingRequest for Guest {
    line_getters!(method, path_with_query, scheme, authority);
    content_methods!(Request, consume -> IncomingBody);
}

impl types::HostOutgoingRequest for Guest {
    fn new(&mut self, headers: Resource<Fields>) -> Result<Resource<Request>> {
        let request = Request::new(self.table.take(headers)?, None, &self.member.budget);
        self.table.push(request)
    }

    line_getters!(method, path_with_query, scheme, authority);
    line_setters!();
    content_methods!(Request, body -> OutgoingBody);
}

impl types::HostIncomingResponse for Guest {
    fn status(&mut self, response: Resource<Response>) -> Result<u16> {
        Ok(self.table.get(&response)?.status().into())
    }

    content_methods!(Response, consume -> IncomingBody);
}

impl types::HostOutgoingResponse for Guest {
    fn new(&mut self, headers: Resource<Fields>) -> Result<Resource<Response>> {
        let response = Response::new(self.table.take(headers)?);
        self.table.push(response)
    }

    fn status_code(&mut self, response: Resource<Response>) -> Result<u16> {
        types::HostIncomingResponse::status(self, response)
    }

    fn set_status_code(&mut self, response: Resource<Response>, code: u16) -> Result<Result<(), ()>> {
        Ok(self.table.get(&response)?.set_status(code))
    }

    content_methods!(Response, body -> OutgoingBody);
}
