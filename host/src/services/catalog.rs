//! The host services of one host, with their own types erased.

use std::sync::Arc;

use super::{About, Context, Link, Service};
use crate::manifest::options::Options;
use crate::runtime::table::Object;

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
}

#[derive(Clone, Default)]
pub(crate) struct Catalog {
    services: Vec<Arc<HostService>>,
}

impl Catalog {
    pub fn add(&mut self, service: impl Service) {
        self.services.push(Arc::new(HostService { about: service.about(), service: Arc::new(service) }));
    }
}
