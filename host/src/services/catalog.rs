//! The host services of one host, with their own types erased.

use std::sync::Arc;

use anyhow::{Context as _, ensure};
use wit_parser::Resolve;

use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::runtime::table::Object;
use crate::types::{Interface, ServiceName, wit};

/// Makes providers as one binding describes them.
pub(crate) type Factory = Arc<dyn Fn(&Context<'_>) -> anyhow::Result<Object> + Send + Sync>;

pub(crate) trait AnyService: Send + Sync {
    fn configure(self: Arc<Self>, provider: &str, options: &mut Options<'_>) -> Factory;
    fn link(&self, link: Link<'_, '_>) -> wasmtime::Result<()>;
}

impl<S: Service> AnyService for S {
    fn configure(self: Arc<Self>, provider: &str, options: &mut Options<'_>) -> Factory {
        let settings = Service::configure(&*self, provider, options);
        Arc::new(move |context| Ok(Arc::new(self.create(&settings, context)?)))
    }

    fn link(&self, link: Link<'_, '_>) -> wasmtime::Result<()> {
        Service::link(self, link)
    }
}

pub(crate) struct HostService {
    pub about: About,
    pub interfaces: Vec<Interface>,
    pub service: Arc<dyn AnyService>,
}

impl HostService {
    pub fn interface(&self, service: &ServiceName) -> Option<&Interface> {
        self.interfaces.iter().find(|interface| interface.name.canonical() == service.canonical())
    }
}

#[derive(Clone, Default)]
pub(crate) struct Catalog {
    services: Vec<Arc<HostService>>,
    resolve: Resolve,
    /// What is wrong with the services that could not be added.
    pub errors: Vec<String>,
}

impl Catalog {
    pub fn add(&mut self, service: impl Service) {
        let about = service.about();
        match self.read(&about) {
            Ok(interfaces) => {
                self.services.push(Arc::new(HostService { about, interfaces, service: Arc::new(service) }))
            }
            Err(error) => self.errors.push(format!("cannot add the host service `{}`: {error:#}", about.package)),
        }
    }

    fn read(&mut self, about: &About) -> anyhow::Result<Vec<Interface>> {
        ensure!(self.find(about.package).is_none(), "the host already has that package");
        let mut interfaces = Vec::new();
        for text in about.wit {
            interfaces.extend(wit::read_package(&mut self.resolve, text).context("its WIT is not valid")?);
        }
        interfaces.retain(|interface| interface.name.package() == about.package);
        ensure!(!interfaces.is_empty(), "its WIT has no interface of that package");
        Ok(interfaces)
    }

    pub fn find(&self, package: &str) -> Option<&Arc<HostService>> {
        self.services.iter().find(|service| service.about.package == package)
    }

    pub fn services(&self) -> &[Arc<HostService>] {
        &self.services
    }
}
