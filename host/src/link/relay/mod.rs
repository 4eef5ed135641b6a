//! A relay is a generated component that stands between a caller and its provider, inside their store.
//!
//! The host can call neither a host service's functions nor a component of a store that is running, and a stream
//! cannot leave its store. So a relay shows each call to the host, which answers it or lets it pass, and then
//! makes the real call itself. Each per-instance provider has at most one relay for all its callers, and each
//! caller at most one for its other imports.
//!
//! Handles, streams and futures stay in the relay's table. The host sees values whose *slots* for them are
//! erased to a `u32`, and hears of each slot apart. A resource that a component defines has no identity that the
//! host can see, and none can be faked, so its provider's relay gives callers a *wrapper* type in its place.

mod code;
mod component;
pub(super) mod facade;
mod hooks;
mod memory;
mod slots;

pub(super) use component::Relays;
pub(super) use hooks::Hooks;
pub(crate) use hooks::fail_open_calls;
pub(crate) use slots::Opaque;
