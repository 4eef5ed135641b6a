//! TLS for `https` requests on the real network.

use std::sync::Arc;

use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::rustls::{self, ClientConfig, RootCertStore};

use super::error::{ErrorCode, internal};
use super::wire::{Channel, Wire};
use crate::net::Name;
use crate::runtime::world::World;

/// Made by a run's first `https` request, because reading the roots takes a while.
#[derive(Default)]
struct Trust(tokio::sync::OnceCell<Result<Arc<ClientConfig>, rustls::Error>>);

fn configure() -> Result<Arc<ClientConfig>, rustls::Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    // A bare container has no roots. But someone who names their own means those alone, even if they are unreadable.
    if roots.is_empty() && ["SSL_CERT_FILE", "SSL_CERT_DIR"].iter().all(|name| std::env::var_os(name).is_none()) {
        roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    }
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds with no more than a C compiler")]
    let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    Ok(Arc::new(builder.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth()))
}

pub(super) async fn secure(wire: Wire, host: &Name, world: &World) -> Result<Channel, ErrorCode> {
    let name = match host {
        Name::Address(address) => ServerName::from(*address),
        Name::Domain(domain) => ServerName::try_from(domain.clone()).map_err(|_| ErrorCode::HttpRequestUriInvalid)?,
    };
    let trust = world.states.get_or(Trust::default);
    let config = trust.0.get_or_init(|| world.runtime.blocking(configure)).await.clone().map_err(internal)?;
    let stream = TlsConnector::from(config).connect(name, wire).await.map_err(|error| ErrorCode::from(&error))?;
    Ok(Channel::Secure(Box::new(stream)))
}
