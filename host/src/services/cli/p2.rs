//! `wasi:cli@0.2`.

use std::io;

use wasmtime::component::{HasSelf, Resource};
use wasmtime::{Result, bail};

use self::wasi::cli::{
    environment, exit, stderr, stdin, stdout, terminal_input, terminal_output, terminal_stderr, terminal_stdin,
    terminal_stdout,
};
use super::{Exit, TerminalInput, TerminalOutput, input, output, terminal, variables};
use crate::runtime::guest::Guest;
use crate::services::Link;
use crate::services::io::{Input, Output};
use crate::trace::event::Stream;

wasmtime::component::bindgen!({
    path: ["wit/wasi/io-0.2.wit", "wit/wasi/cli-0.2.wit"],
    interfaces: "
        import wasi:cli/environment@0.2.12;
        import wasi:cli/exit@0.2.12;
        import wasi:cli/stdin@0.2.12;
        import wasi:cli/stdout@0.2.12;
        import wasi:cli/stderr@0.2.12;
        import wasi:cli/terminal-stdin@0.2.12;
        import wasi:cli/terminal-stdout@0.2.12;
        import wasi:cli/terminal-stderr@0.2.12;
    ",
    imports: { default: trappable },
    with: {
        "wasi:io": crate::services::io::p2::wasi::io,
        "wasi:cli/terminal-input.terminal-input": crate::services::cli::TerminalInput,
        "wasi:cli/terminal-output.terminal-output": crate::services::cli::TerminalOutput,
    },
});

/// Also defines the interfaces that 0.3 left unchanged.
pub(super) fn link(link: Link<'_, '_>) -> Result<()> {
    let name = link.interface();
    let add = match name.split_once('@').map_or(name, |(name, _)| name) {
        "wasi:cli/environment" => environment::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:cli/exit" => exit::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:cli/stdin" => stdin::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:cli/stdout" => stdout::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:cli/stderr" => stderr::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:cli/terminal-input" => terminal_input::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:cli/terminal-output" => terminal_output::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:cli/terminal-stdin" => terminal_stdin::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:cli/terminal-stdout" => terminal_stdout::add_to_linker_instance::<_, HasSelf<Guest>>,
        "wasi:cli/terminal-stderr" => terminal_stderr::add_to_linker_instance::<_, HasSelf<Guest>>,
        _ => bail!("the host does not provide `{name}`"),
    };
    add(link.linker(), |guest| guest)
}

impl environment::Host for Guest {
    fn get_environment(&mut self) -> Result<Vec<(String, String)>> {
        Ok(variables(self))
    }

    fn get_arguments(&mut self) -> Result<Vec<String>> {
        Ok(self.member.args.clone())
    }

    fn initial_cwd(&mut self) -> Result<Option<String>> {
        Ok(None)
    }
}

impl exit::Host for Guest {
    fn exit(&mut self, status: Result<(), ()>) -> Result<()> {
        self.exit_with_code(status.is_err().into())
    }

    fn exit_with_code(&mut self, code: u8) -> Result<()> {
        Err(Exit(code).into())
    }
}

impl stdin::Host for Guest {
    fn get_stdin(&mut self) -> Result<Resource<Input>> {
        self.table.push(Input(input(self)))
    }
}

impl stdout::Host for Guest {
    fn get_stdout(&mut self) -> Result<Resource<Output>> {
        let stream = output(self, Stream::Stdout);
        self.table.push(Output(stream))
    }
}

impl stderr::Host for Guest {
    fn get_stderr(&mut self) -> Result<Resource<Output>> {
        let stream = output(self, Stream::Stderr);
        self.table.push(Output(stream))
    }
}

impl terminal_input::Host for Guest {}

impl terminal_input::HostTerminalInput for Guest {
    fn drop(&mut self, terminal: Resource<TerminalInput>) -> Result<()> {
        self.table.remove(terminal)
    }
}

impl terminal_output::Host for Guest {}

impl terminal_output::HostTerminalOutput for Guest {
    fn drop(&mut self, terminal: Resource<TerminalOutput>) -> Result<()> {
        self.table.remove(terminal)
    }
}

impl terminal_stdin::Host for Guest {
    fn get_terminal_stdin(&mut self) -> Result<Option<Resource<TerminalInput>>> {
        terminal(self, io::stdin(), TerminalInput)
    }
}

impl terminal_stdout::Host for Guest {
    fn get_terminal_stdout(&mut self) -> Result<Option<Resource<TerminalOutput>>> {
        terminal(self, io::stdout(), TerminalOutput)
    }
}

impl terminal_stderr::Host for Guest {
    fn get_terminal_stderr(&mut self) -> Result<Option<Resource<TerminalOutput>>> {
        terminal(self, io::stderr(), TerminalOutput)
    }
}
