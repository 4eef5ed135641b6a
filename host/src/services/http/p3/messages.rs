//! The fields, requests and responses of `wasi:http@0.3`.

use parking_lot::Mutex;
use wasmtime::Result;
use wasmtime::component::{Access, HasSelf, Resource, StreamReader};

use super::bodies::{self, Outcome, Trailers};
use super::types::{self, HeaderError, Method, RequestOptionsError, Scheme};
use crate::runtime::guest::Guest;
use crate::services::http::fields::{FieldError, Fields};
use crate::services::http::message::{Request, RequestOptions, Response};
use crate::services::http::vocabulary::{fields_methods, line_getters, line_setters, options_methods};

fn header_result<T>(result: Result<T, FieldError>) -> Result<Result<T, HeaderError>> {
    Ok(result.map_err(|error| match error {
        FieldError::InvalidSyntax => HeaderError::InvalidSyntax,
        FieldError::Forbidden => HeaderError::Forbidden,
        FieldError::Immutable => HeaderError::Immutable,
        FieldError::TooLarge => HeaderError::SizeExceeded,
    }))
}

impl types::HostFields for Guest {
    fields_methods!(copy_all);

    fn get_and_delete(&mut self, fields: Resource<Fields>, name: String) -> Result<Result<Vec<Vec<u8>>, HeaderError>> {
        header_result(self.table.get(&fields)?.replace(&name, &[]))
    }
}

impl types::HostRequestOptions for Guest {
    options_methods! {
        RequestOptionsError = RequestOptionsError::Immutable;
        get_connect_timeout / set_connect_timeout: connect;
        get_first_byte_timeout / set_first_byte_timeout: first_byte;
        get_between_bytes_timeout / set_between_bytes_timeout: between_bytes;
    }

    fn clone(&mut self, options: Resource<RequestOptions>) -> Result<Resource<RequestOptions>> {
        let timeouts = Mutex::new(*self.table.get(&options)?.timeouts.lock());
        self.table.push(RequestOptions { timeouts, is_frozen: false })
    }
}

impl types::HostRequestWithStore<Guest> for HasSelf<Guest> {
    fn new(
        mut store: Access<Guest, Self>,
        headers: Resource<Fields>,
        contents: Option<StreamReader<u8>>,
        trailers: Trailers,
        options: Option<Resource<RequestOptions>>,
    ) -> Result<(Resource<Request>, Outcome)> {
        let guest = store.get();
        let timeouts = options.map(|options| guest.table.take(options)).transpose()?.map(|it| *it.timeouts.lock());
        let request = Request::new(guest.table.take(headers)?, timeouts, &guest.member.budget);
        let sent = bodies::fill(&mut store, &request.content, contents, trailers)?;
        Ok((store.get().table.push(request)?, sent))
    }

    fn consume_body(
        mut store: Access<Guest, Self>,
        request: Resource<Request>,
        handled: Outcome,
    ) -> Result<(StreamReader<u8>, Trailers)> {
        let request = store.get().table.take(request)?;
        bodies::consume(&mut store, &request.content, handled)
    }
}

impl types::HostRequest for Guest {
    line_getters!(get_method, get_path_with_query, get_scheme, get_authority);
    line_setters!();

    fn get_options(&mut self, request: Resource<Request>) -> Result<Option<Resource<RequestOptions>>> {
        let timeouts = self.table.get(&request)?.timeouts.map(Mutex::new);
        timeouts.map(|timeouts| self.table.push(RequestOptions { timeouts, is_frozen: true })).transpose()
    }

    fn get_headers(&mut self, request: Resource<Request>) -> Result<Resource<Fields>> {
        let headers = self.table.get(&request)?.content.headers.clone();
        self.table.push_shared(headers)
    }

    fn drop(&mut self, request: Resource<Request>) -> Result<()> {
        self.table.remove(request)
    }
}

impl types::HostResponseWithStore<Guest> for HasSelf<Guest> {
    fn new(
        mut store: Access<Guest, Self>,
        headers: Resource<Fields>,
        contents: Option<StreamReader<u8>>,
        trailers: Trailers,
    ) -> Result<(Resource<Response>, Outcome)> {
        let response = Response::new(store.get().table.take(headers)?);
        let sent = bodies::fill(&mut store, &response.content, contents, trailers)?;
        Ok((store.get().table.push(response)?, sent))
    }

    fn consume_body(
        mut store: Access<Guest, Self>,
        response: Resource<Response>,
        handled: Outcome,
    ) -> Result<(StreamReader<u8>, Trailers)> {
        let response = store.get().table.take(response)?;
        bodies::consume(&mut store, &response.content, handled)
    }
}

impl types::HostResponse for Guest {
    fn get_status_code(&mut self, response: Resource<Response>) -> Result<u16> {
        Ok(self.table.get(&response)?.status().into())
    }

    fn set_status_code(&mut self, response: Resource<Response>, code: u16) -> Result<Result<(), ()>> {
        Ok(self.table.get(&response)?.set_status(code))
    }

    fn get_headers(&mut self, response: Resource<Response>) -> Result<Resource<Fields>> {
        let headers = self.table.get(&response)?.content.headers.clone();
        self.table.push_shared(headers)
    }

    fn drop(&mut self, response: Resource<Response>) -> Result<()> {
        self.table.remove(response)
    }
}
