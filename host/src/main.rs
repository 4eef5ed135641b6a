//! The `envhost` command.

/// Each call that carries a list or blocks allocates, and the C library's allocator is a tenth of a simulation's time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    envhost::cli::main()
}
