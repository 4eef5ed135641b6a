//! One runnable system, as a manifest or the Rust API describes it.
//!
//! Profiles and tests are already laid over it, `${VAR}` is expanded and
//! replicas are separate instances. Nothing here has looked at a component.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;

use super::options::Table;
use super::scenario::Scenario;
use super::secrets::Secrets;
use crate::diagnostic::{Source, Span, Spanned};
use crate::runtime::limits::Limits;
use crate::types::ServiceKey;

/// The environment at the top of every chain.
pub(crate) const ROOT: &str = "root";
/// What an environment extends to have every import answered with `null`.
pub(crate) const NULL: &str = "null";

#[derive(Clone, Debug, Default)]
pub(crate) struct Description {
    pub source: Source,
    /// The folder that relative paths start from.
    pub folder: PathBuf,
    pub bus: Option<Spanned<String>>,
    /// Holds [`ROOT`] whenever the root has bindings.
    pub environments: IndexMap<String, Environment>,
    pub instances: IndexMap<String, Instance>,
    /// The top-level `services` of each profile and test, lowest layer first.
    pub overrides: Vec<Vec<Binding>>,
    pub network: Network,
    pub scenario: Scenario,
    pub secrets: Secrets,
    /// Some value is a placeholder or is left out, for a mistake or for a variable that lenient
    /// mode let pass. It must not run.
    pub incomplete: bool,
    /// What is left out may be a component or its name, so what seems unused or unknown may not be.
    pub lacks_components: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Environment {
    /// `None` means [`ROOT`], and for the root itself the defaults.
    pub extends: Option<Spanned<String>>,
    pub bindings: Vec<Binding>,
}

#[derive(Clone, Debug)]
pub(crate) struct Instance {
    pub span: Span,
    /// The name in the manifest, which replicas have in common.
    pub group: String,
    pub component: Spanned<Location>,
    /// `None` means [`ROOT`].
    pub environment: Option<Spanned<String>>,
    pub bindings: Vec<Binding>,
    pub daemon: bool,
    pub args: Vec<String>,
    pub settings: Settings,
}

/// What an instance and a shared component both take.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Settings {
    pub vars: IndexMap<String, String>,
    pub config: IndexMap<String, String>,
    pub limits: Limits,
    pub restart: Restart,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Restart {
    #[default]
    Never,
    OnFailure,
    Always,
}

/// Where a component comes from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Location {
    /// As written, with `/` for separators, and relative to [`Description::folder`].
    File(PathBuf),
    Oci(String),
}

/// A service and its provider. A field is `None` when the manifest does not name it.
#[derive(Clone, Debug)]
pub(crate) struct Binding {
    pub key: Spanned<ServiceKey>,
    pub provider: Option<Spanned<Provider>>,
    pub shared: Option<Spanned<bool>>,
    pub wrap: Option<Vec<Spanned<Location>>>,
    pub only: Option<Vec<Spanned<String>>>,
    /// A shared component's name.
    pub name: Option<Spanned<String>>,
    /// A shared component's settings, with the span of the first key that sets one.
    pub settings: Option<Spanned<Settings>>,
    /// Every other key. The host service reads them, and the planner reports the rest.
    pub options: Arc<Table>,
}

impl Binding {
    pub fn new(key: Spanned<ServiceKey>, provider: Option<Spanned<Provider>>) -> Binding {
        Binding {
            key,
            provider,
            shared: None,
            wrap: None,
            only: None,
            name: None,
            settings: None,
            options: Arc::default(),
        }
    }
}

/// The value of `use`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Provider {
    Component(Location),
    /// `null`, `deny`, or one of a host service's providers.
    Named(String),
}

#[derive(Clone, Debug)]
pub(crate) struct Network {
    /// The least and the most one-way delay. `None` is 0 in a real run and 1 ms in a simulation.
    pub latency: Option<(Duration, Duration)>,
    pub loss: f64,
    pub tcp_timeout: Duration,
    /// More DNS names, each with the instance or shared component that it names.
    pub hosts: IndexMap<String, Spanned<String>>,
    pub expose: Vec<Exposure>,
}

impl Default for Network {
    fn default() -> Network {
        Network {
            latency: None,
            loss: 0.0,
            tcp_timeout: Duration::from_secs(120),
            hosts: IndexMap::new(),
            expose: Vec::new(),
        }
    }
}

/// A virtual port that real clients reach.
#[derive(Clone, Debug)]
pub(crate) struct Exposure {
    pub host: Spanned<String>,
    pub port: u16,
    pub address: Spanned<std::net::SocketAddr>,
}
