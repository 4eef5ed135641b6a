//! The trait that every host service implements.

use std::sync::Arc;

use wasmtime::component::LinkerInstance;

use crate::manifest::options::Options;
use crate::runtime::guest::Guest;
use crate::runtime::world::World;

/// A WIT package that the host implements.
pub trait Service: Send + Sync + 'static {
    /// What one binding's keys say.
    type Settings: Send + Sync + 'static;
    /// The state behind one binding: one for each instance, or one for all if it is shared.
    /// It survives its instance's restarts.
    type Provider: Send + Sync + 'static;

    /// The package, its WIT and its providers.
    fn about(&self) -> About;

    /// Reads the keys of a binding whose `use` is `provider`. It changes nothing and contacts nothing.
    fn configure(&self, provider: &str, options: &mut Options<'_>) -> Self::Settings;

    /// Makes a provider, when the first store that imports it starts.
    fn create(&self, settings: &Self::Settings, context: &Context<'_>) -> anyhow::Result<Self::Provider>;

    /// Defines one interface. Its functions find their state with [`Guest::provider`].
    fn link(&self, link: Link<'_, '_>) -> wasmtime::Result<()>;
}

/// Describes a [`Service`].
#[derive(Clone, Debug)]
pub struct About {
    pub(crate) package: &'static str,
    pub(crate) wit: &'static [&'static str],
    pub(crate) providers: &'static [&'static str],
    pub(crate) default: Option<&'static str>,
    pub(crate) shared_by_default: bool,
}

impl About {
    /// `package` is a name such as `wasi:clocks`. `wit` has the text of each of its
    /// versions, each after any package that it uses and envhost does not know.
    /// `providers` are the values that `use` may take. With `"null"` among them,
    /// the service's own null provider replaces the generic one.
    pub fn new(package: &'static str, wit: &'static [&'static str], providers: &'static [&'static str]) -> About {
        About { package, wit, providers, default: None, shared_by_default: false }
    }

    /// The provider for an import that nothing binds. Without one, that is an error.
    pub fn default_provider(self, provider: &'static str) -> About {
        About { default: Some(provider), ..self }
    }

    /// Shares the default provider from `root`. Otherwise each instance has its own.
    pub fn shared_by_default(self) -> About {
        About { shared_by_default: true, ..self }
    }
}

/// Who a provider is made for.
pub struct Context<'a> {
    pub(crate) world: &'a Arc<World>,
    /// The instance's name, or for a shared provider its environment's.
    pub(crate) owner: &'a str,
}

impl Context<'_> {
    /// The name of the instance, or for a shared provider of the environment that declares it.
    pub fn owner(&self) -> &str {
        self.owner
    }

    /// In a simulation a provider must change and contact nothing real.
    pub fn is_simulated(&self) -> bool {
        self.world.runtime.is_simulated()
    }
}

/// One interface to define.
pub struct Link<'a, 'linker> {
    pub(crate) interface: &'a str,
    pub(crate) linker: &'a mut LinkerInstance<'linker, Guest>,
    /// Which component of the store imports it, for a service that calls back.
    pub(crate) caller: usize,
}

impl<'a, 'linker> Link<'a, 'linker> {
    /// Its name, with as much of the version as compatible versions share:
    /// `wasi:io/poll@0.2`, `app:db/query@1` or `wasi:config/store@0.2.0-rc.1`.
    pub fn interface(&self) -> &'a str {
        self.interface
    }

    /// Where its functions and resources go, as with `bindgen!`'s `add_to_linker_instance`.
    pub fn linker(self) -> &'a mut LinkerInstance<'linker, Guest> {
        self.linker
    }
}
