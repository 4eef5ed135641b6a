//! What the end-to-end tests share: a folder to run envhost in, real guests, and real servers.
//!
//! ```ignore
//! let sandbox = Sandbox::new()
//!     .guest("say") // built on demand, and placed as say.wasm
//!     .file("data/motd", "welcome")
//!     .manifest(
//!         r#"
//!         [instances.greeter]
//!         component = "say.wasm"
//!         args = ["hello"]
//!         "#,
//!     );
//! sandbox.envhost(&["run"]).assert_success().assert_lines("greeter", &["hello"]);
//! sandbox.envhost(&["check", "absent.toml"]).assert_code(2).assert_stderr("absent.toml");
//! ```
//!
//! A run in the background is killed when it is dropped:
//!
//! ```ignore
//! let port = free_port();
//! let mut run = sandbox.command(&["run"]).env("PORT", port.to_string()).spawn();
//! run.wait_for("listening"); // a line of either stream
//! let stream = connect(port); // retries until something listens
//! run.signal(Signal::INT);
//! run.finish().assert_success();
//! ```
//!
//! `Sandbox::example("game")` starts from a built copy of an example.
//! `Server::redis()`, `nats()` and `registry(…)` start a real server on loopback; `url()` says where.
//!
//! `sandbox.shell(line)` runs a command line, and `sandbox.workstation(line)` one that needs a language's toolchain.
//!
//! # Guests
//!
//! Each folder of guests/fixtures/ is one Cargo package, laid out like guests/fixtures/support. A guest is named by
//! its target: a command in `src/bin/NAME.rs`, a `cdylib` library, or an `[[example]]` with
//! `crate-type = ["cdylib"]`, which lets one package hold many providers. A package with one such target may be
//! named instead. Names are unique across the workspace.

mod guests;
mod output;
mod process;
mod sandbox;
mod servers;
mod toolchains;

pub use guests::{Wasi, built_guest, repository};
pub use output::Output;
pub use process::Running;
pub use rustix::process::Signal;
pub use sandbox::Sandbox;
pub use servers::{Server, connect, free_port};

/// How long a test waits for anything. It only turns a hang into a failure, so it suits the busiest machine.
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(180);
