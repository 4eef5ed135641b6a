//! Test doubles for any WIT: null, deny, mocks and spies.

pub(crate) mod denial;
mod expect;
pub(crate) mod null;
mod play;
mod script;
#[cfg(test)]
mod tests;
pub(crate) mod wave;

pub(crate) use null::Inert;
pub(crate) use play::Doubles;
pub(crate) use script::{CallScript, Script, Taps};
