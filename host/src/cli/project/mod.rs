#[derive(clap::Subcommand)]
pub(super) enum Command {}

impl Command {
    pub fn execute(self) -> super::Status {
        match self {}
    }
}
