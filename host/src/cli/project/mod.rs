//! The commands that set a project up: they write its files, and build or fetch its components.

mod build;
mod init;
mod new;
mod pull;
mod toolchain;

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::Path;

use clap::CommandFactory;
pub(super) use pull::download_progress;

use super::{Arguments, Status, terminal};
use crate::diagnostic::Problem;
use crate::manifest;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    New(new::New),
    Init(init::Init),
    Build(build::Build),
    Pull(pull::Pull),
    /// Prints a script that completes envhost's commands in a shell.
    #[command(after_help = "Examples:
  envhost completions bash > ~/.local/share/bash-completion/completions/envhost
  envhost completions zsh > \"${fpath[1]}/_envhost\"
  envhost completions fish > ~/.config/fish/completions/envhost.fish")]
    Completions {
        shell: clap_complete::Shell,
    },
    /// Prints the JSON Schema of a manifest, with which an editor completes and checks it.
    #[command(after_help = "Examples:
  envhost schema > envhost.schema.json    then start envhost.toml with `#:schema ./envhost.schema.json`")]
    Schema,
}

impl Command {
    pub fn execute(self) -> Status {
        match self {
            Command::New(command) => command.execute(),
            Command::Init(command) => command.execute(),
            Command::Build(command) => command.execute(),
            Command::Pull(command) => command.execute(),
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Arguments::command(), "envhost", &mut script);
                terminal::print(&String::from_utf8_lossy(&script));
                Ok(0)
            }
            Command::Schema => {
                terminal::print(&manifest::schema());
                Ok(0)
            }
        }
    }
}

/// Never replaces a file, and leaves no half-written one.
fn create(path: &Path, text: &str) -> Result<(), Problem> {
    let write = |mut file: File| file.write_all(text.as_bytes()).inspect_err(|_| drop(std::fs::remove_file(path)));
    File::create_new(path).and_then(write).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => already_exists(path),
        _ => Problem::new(format!("cannot write `{}`: {error}", path.display())),
    })
}

fn already_exists(path: &Path) -> Problem {
    Problem::new(format!("`{}` already exists", path.display())).help("envhost overwrites nothing; move it away first")
}
