//! The `envhost` command.

fn main() -> std::process::ExitCode {
    envhost::cli::main()
}
