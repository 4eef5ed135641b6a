//! The host services of one host, with their own types erased.

use std::sync::{Arc, OnceLock};

use anyhow::{Context as _, ensure};
use parking_lot::Mutex;

use super::packages::Packages;
use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::runtime::table::Object;
use crate::types::{Interface, ServiceName};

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
    pub service: Arc<dyn AnyService>,
    /// The interfaces of each text of its WIT. A built-in service's are read when they are first needed.
    versions: Vec<OnceLock<Vec<Interface>>>,
    packages: Arc<Mutex<Packages>>,
}

impl HostService {
    pub fn interfaces(&self) -> impl Iterator<Item = &Interface> {
        self.versions.iter().zip(self.about.wit).flat_map(|(interfaces, text)| {
            interfaces.get_or_init(|| self.packages.lock().read_builtin(text).expect("envhost's own WIT is valid"))
        })
    }

    pub fn interface(&self, service: &ServiceName) -> Option<&Interface> {
        self.interfaces().find(|interface| interface.name.canonical() == service.canonical())
    }
}

#[derive(Clone, Default)]
pub(crate) struct Catalog {
    services: Vec<Arc<HostService>>,
    packages: Arc<Mutex<Packages>>,
    /// What is wrong with the services that could not be added.
    pub errors: Vec<String>,
}

impl Catalog {
    pub(super) fn add_builtin(&mut self, service: impl Service) {
        let about = service.about();
        about.wit.iter().for_each(|text| self.packages.lock().offer(text));
        let versions = about.wit.iter().map(|_| OnceLock::new()).collect();
        self.push(about, Arc::new(service), versions);
    }

    pub fn add(&mut self, service: impl Service) {
        let about = service.about();
        match self.read(&about) {
            Ok(versions) => self.push(about, Arc::new(service), versions.into_iter().map(OnceLock::from).collect()),
            Err(error) => self.errors.push(format!("cannot add the host service `{}`: {error:#}", about.package)),
        }
    }

    fn push(&mut self, about: About, service: Arc<dyn AnyService>, versions: Vec<OnceLock<Vec<Interface>>>) {
        self.services.push(Arc::new(HostService { about, service, versions, packages: self.packages.clone() }));
    }

    fn read(&mut self, about: &About) -> anyhow::Result<Vec<Vec<Interface>>> {
        ensure!(self.find(about.package).is_none(), "the host already has that package");
        // A clone of this catalog must not see them.
        let mut packages = self.packages.lock().clone();
        let mut versions = Vec::new();
        for text in about.wit {
            let mut interfaces = packages.read(text).context("its WIT is not valid")?;
            interfaces.retain(|interface| interface.name.package() == about.package);
            versions.push(interfaces);
        }
        ensure!(versions.iter().any(|interfaces| !interfaces.is_empty()), "its WIT has no interface of that package");
        self.packages = Arc::new(Mutex::new(packages));
        Ok(versions)
    }

    pub fn find(&self, package: &str) -> Option<&Arc<HostService>> {
        self.services.iter().find(|service| service.about.package == package)
    }

    pub fn services(&self) -> &[Arc<HostService>] {
        &self.services
    }
}
