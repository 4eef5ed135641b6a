//! `wasi:config`: the `config` table of whoever calls.

use wasmtime::Result;
use wasmtime::component::HasSelf;

use self::wasi::config::store;
use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::runtime::guest::Guest;

// The types of all drafts agree, so these bindings serve each of them.
wasmtime::component::bindgen!({
    path: "wit/wasi/config-0.2.0-rc.1.wit",
    interfaces: "import wasi:config/store@0.2.0-rc.1;",
});

const WIT: &[&str] = &[
    include_str!("../../../wit/wasi/config-0.2.0-draft.wit"),
    include_str!("../../../wit/wasi/config-0.2.0-draft-2024-09-27.wit"),
    include_str!("../../../wit/wasi/config-0.2.0-rc.1.wit"),
];

pub(super) struct Config;

impl Service for Config {
    type Settings = ();
    type Provider = ();

    fn about(&self) -> About {
        About::new("wasi:config", WIT, &["values"]).default_provider("values")
    }

    fn configure(&self, _: &str, _: &mut Options<'_>) {}

    fn create(&self, _: &(), _: &Context<'_>) -> anyhow::Result<()> {
        Ok(())
    }

    fn link(&self, link: Link<'_, '_>) -> Result<()> {
        store::add_to_linker_instance::<_, HasSelf<Guest>>(link.linker(), |guest| guest)
    }
}

impl store::Host for Guest {
    fn get(&mut self, key: String) -> Result<Option<String>, store::Error> {
        Ok(self.member.settings.config.get(&key).cloned())
    }

    fn get_all(&mut self) -> Result<Vec<(String, String)>, store::Error> {
        Ok(self.member.settings.config.clone().into_iter().collect())
    }
}
