//! What `wasi:cli@0.3` changed.

use std::io::{self, ErrorKind};

use wasmtime::Result;
use wasmtime::component::{Access, HasSelf, StreamReader};

use self::wasi::cli::types::{self, ErrorCode};
use self::wasi::cli::{environment, stderr, stdin, stdout};
use super::streams::{self, Completion};
use super::{input, output, variables};
use crate::runtime::guest::Guest;
use crate::services::Link;
use crate::trace::event::Stream;

wasmtime::component::bindgen!({
    path: "wit/wasi/cli-0.3.wit",
    interfaces: "
        import wasi:cli/environment@0.3.0;
        import wasi:cli/stdin@0.3.0;
        import wasi:cli/stdout@0.3.0;
        import wasi:cli/stderr@0.3.0;
    ",
    imports: {
        "wasi:cli/stdin": store | trappable,
        "wasi:cli/stdout": store | trappable,
        "wasi:cli/stderr": store | trappable,
    },
});

pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    let add = match link.interface() {
        "wasi:cli/environment@0.3" => environment::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:cli/types@0.3" => types::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:cli/stdin@0.3" => stdin::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:cli/stdout@0.3" => stdout::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:cli/stderr@0.3" => stderr::add_to_linker_instance::<_, HasSelf<Guest>>,
        _ => return super::p2::link(link),
    };
    add(link.linker(), |guest| guest)
}

fn error_code(error: anyhow::Error) -> ErrorCode {
    match error.downcast_ref().map(io::Error::kind) {
        Some(ErrorKind::BrokenPipe) => ErrorCode::Pipe,
        _ => ErrorCode::Io,
    }
}

impl environment::Host for Guest {
    fn get_environment(&mut self) -> Vec<(String, String)> {
        variables(self)
    }

    fn get_arguments(&mut self) -> Vec<String> {
        self.member.args.clone()
    }

    fn get_initial_cwd(&mut self) -> Option<String> {
        None
    }
}

impl types::Host for Guest {}
impl stdin::Host for Guest {}
impl stdout::Host for Guest {}
impl stderr::Host for Guest {}

impl stdin::HostWithStore<Guest> for HasSelf<Guest> {
    fn read_via_stream(mut store: Access<Guest, Self>) -> Result<(StreamReader<u8>, Completion<ErrorCode>)> {
        let input = input(store.get());
        streams::read_via_stream(store, input, error_code)
    }
}

impl stdout::HostWithStore<Guest> for HasSelf<Guest> {
    fn write_via_stream(mut store: Access<Guest, Self>, data: StreamReader<u8>) -> Result<Completion<ErrorCode>> {
        let output = output(store.get(), Stream::Stdout);
        streams::write_via_stream(store, data, output, error_code)
    }
}

impl stderr::HostWithStore<Guest> for HasSelf<Guest> {
    fn write_via_stream(mut store: Access<Guest, Self>, data: StreamReader<u8>) -> Result<Completion<ErrorCode>> {
        let output = output(store.get(), Stream::Stderr);
        streams::write_via_stream(store, data, output, error_code)
    }
}
