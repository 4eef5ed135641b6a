//! From a plan to components that are ready to instantiate, and the bridge between their stores.

pub(crate) mod abi;
mod compose;
pub(crate) mod embedded;
pub(crate) mod encode;
mod layout;
pub(crate) mod linked;
pub(crate) mod loader;
pub(crate) mod message;
mod preview1;
pub(crate) mod relay;
pub(crate) mod route;
mod shortcut;
mod unbundle;
pub(crate) mod units;
pub(crate) mod wiring;
