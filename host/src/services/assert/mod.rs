//! `envhost:assert`: checks for a test that is itself a guest.

use wasmtime::Result;
use wasmtime::component::HasSelf;

use self::envhost::assert::assert;
use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::runtime::guest::Guest;

wasmtime::component::bindgen!({
    path: "wit/envhost/assert.wit",
    interfaces: "import envhost:assert/assert@0.1.0;",
    imports: { default: trappable },
});

/// Stops a guest whose check did not hold.
#[derive(Debug, thiserror::Error)]
#[error("assertion failed: {0}")]
pub(crate) struct Failed(pub String);

pub(super) struct Assert;

impl Service for Assert {
    type Settings = ();
    type Provider = ();

    fn about(&self) -> About {
        About::new("envhost:assert", &[include_str!("../../../wit/envhost/assert.wit")], &["builtin"])
            .default_provider("builtin")
    }

    fn configure(&self, _: &str, _: &mut Options<'_>) {}

    fn create(&self, _: &(), _: &Context<'_>) -> anyhow::Result<()> {
        Ok(())
    }

    fn link(&self, link: Link<'_, '_>) -> Result<()> {
        assert::add_to_linker_instance::<_, HasSelf<Guest>>(link.linker(), |guest| guest)
    }
}

impl assert::Host for Guest {
    fn that(&mut self, condition: bool, message: String) -> Result<()> {
        if condition { Ok(()) } else { self.fail(message) }
    }

    fn equal(&mut self, actual: String, expected: String, message: String) -> Result<()> {
        if actual == expected { Ok(()) } else { self.fail(format!("{message}: expected {expected:?}, got {actual:?}")) }
    }

    fn fail(&mut self, message: String) -> Result<()> {
        Err(Failed(message).into())
    }
}
