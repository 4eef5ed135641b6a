//! The Rust library. It builds the same description that a manifest does.

mod host;
mod provider;
mod report;
mod session;
mod system;
mod values;

pub use host::Host;
pub use provider::{Call, Provider};
pub use report::{Report, Spied};
pub use session::Session;
pub use system::{Environment, Instance, Mock, System};
