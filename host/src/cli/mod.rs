//! The commands and their reports.

mod check;
mod explain;
mod project;
mod run;
mod session;
mod terminal;
mod test;
mod view;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::diagnostic::Problems;

/// Runs a whole system of WebAssembly components in one process, each with its own environment.
#[derive(Parser)]
#[command(name = "envhost", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Run),
    Test(test::Test),
    Check(check::Check),
    #[command(flatten)]
    Explain(explain::Command),
    View(view::View),
    #[command(flatten)]
    Project(project::Command),
}

/// A command's exit code, or what is wrong with its input.
type Status = Result<u8, Problems>;

const FAILED: u8 = 1;
const WRONG_INPUT: u8 = 2;
const INTERRUPTED: u8 = 130;

/// The whole of the `envhost` command.
pub fn main() -> ExitCode {
    allow_all_descriptors();
    let status = match Arguments::parse().command {
        Command::Run(command) => command.execute(),
        Command::Test(command) => command.execute(),
        Command::Check(command) => command.execute(),
        Command::Explain(command) => command.execute(),
        Command::View(command) => command.execute(),
        Command::Project(command) => command.execute(),
    };
    ExitCode::from(status.unwrap_or_else(|problems| {
        terminal::report(&problems);
        WRONG_INPUT
    }))
}

/// A usual soft limit of 1,024 is meant for one program, and this process holds many.
fn allow_all_descriptors() {
    let hard = getrlimit(Resource::Nofile).maximum;
    // macOS refuses an unlimited value, and the soft limit then stays.
    setrlimit(Resource::Nofile, Rlimit { current: hard, maximum: hard }).ok();
}
