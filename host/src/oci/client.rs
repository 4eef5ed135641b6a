//! Talks to one reference's registry, verifies what it sends, and says what went wrong.

use std::cell::OnceCell;
use std::error::Error;
use std::time::Duration;

use futures::StreamExt;
use oci_client::RegistryOperation;
use oci_client::client::{ClientConfig, ClientProtocol};
use oci_client::errors::{DigestError, OciDistributionError as Failure, OciErrorCode as Code};
use oci_client::manifest::{
    IMAGE_MANIFEST_LIST_MEDIA_TYPE, IMAGE_MANIFEST_MEDIA_TYPE, OCI_IMAGE_INDEX_MEDIA_TYPE, OCI_IMAGE_MEDIA_TYPE,
};
use tokio_rustls::rustls;

use super::blobs::Digest;
use super::login::Login;
use super::{Download, Progress, Reference, lock};
use crate::diagnostic::Problem;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const READ_TIMEOUT: Duration = Duration::from_secs(30);
const MANIFESTS: [&str; 4] =
    [OCI_IMAGE_MEDIA_TYPE, OCI_IMAGE_INDEX_MEDIA_TYPE, IMAGE_MANIFEST_MEDIA_TYPE, IMAGE_MANIFEST_LIST_MEDIA_TYPE];

/// It does nothing until it is asked for something that the cache lacks.
pub(super) struct Client<'a> {
    reference: &'a Reference,
    progress: Option<Progress>,
    login: OnceCell<Login>,
}

/// What a request was for, to say what is missing.
#[derive(Clone, Copy)]
enum Wanted<'a> {
    Tag,
    Manifest(&'a Digest),
    Layer(&'a Digest),
}

impl<'a> Client<'a> {
    pub fn new(reference: &'a Reference, progress: Option<Progress>) -> Client<'a> {
        Client { reference, progress, login: OnceCell::new() }
    }

    /// The manifest with this digest, or else the one that the tag names now.
    pub fn manifest(&self, digest: Option<&Digest>) -> Result<Vec<u8>, Problem> {
        let image = &self.reference.image;
        let image = digest.map_or_else(|| image.clone(), |digest| image.clone_with_digest(digest.to_string()));
        let auth = &self.login().auth;
        self.request(digest.map_or(Wanted::Tag, Wanted::Manifest), async |client| {
            Ok(client.pull_manifest_raw(&image, auth, &MANIFESTS).await?.0.to_vec())
        })
    }

    pub fn layer(&self, digest: &Digest, size: u64) -> Result<Vec<u8>, Problem> {
        let (reference, progress) = (self.reference, &self.progress);
        self.request(Wanted::Layer(digest), async |client| {
            // Given only the digest, the client does not follow URLs that the manifest names for the layer.
            let mut chunks = client.pull_blob_stream(&reference.image, digest.as_str()).await?;
            let mut bytes = Vec::new();
            while bytes.len() as u64 <= size
                && let Some(chunk) = chunks.next().await
            {
                match chunk {
                    Err(error) if causes(&error).any(<dyn Error>::is::<DigestError>) => break,
                    chunk => bytes.extend_from_slice(&chunk?),
                }
                if let Some(progress) = progress {
                    progress(Some(Download { name: reference.name(), received: bytes.len() as u64, size }));
                }
            }
            Ok(bytes)
        })
    }

    fn login(&self) -> &Login {
        self.login.get_or_init(|| Login::find(self.reference.registry()))
    }

    /// Verifies the answer. It has a thread of its own, because the caller may or may not be inside a tokio runtime.
    fn request(
        &self,
        wanted: Wanted<'_>,
        send: impl AsyncFnOnce(oci_client::Client) -> Result<Vec<u8>, Failure> + Send,
    ) -> Result<Vec<u8>, Problem> {
        let (reference, login) = (self.reference, self.login());
        self.report(Some(Download { name: reference.name(), received: 0, size: 0 }));
        let work = || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let result = runtime.block_on(async { send(connect(reference, login).await?).await });
            // A name lookup that timed out may still be under way.
            runtime.shutdown_background();
            result
        };
        let result = std::thread::scope(|scope| scope.spawn(work).join());
        self.report(None);
        let result = result.unwrap_or_else(|_| Err(Failure::SpecViolationError("its answer is unusable".to_owned())));
        let bytes = result.map_err(|failure| self.explain(&failure, wanted))?;
        match (wanted, Digest::of(&bytes)) {
            (Wanted::Manifest(expected) | Wanted::Layer(expected), actual) if actual != *expected => {
                Err(self.wrong_digest(expected.as_str(), actual.as_str()))
            }
            _ => Ok(bytes),
        }
    }

    fn report(&self, download: Option<Download<'_>>) {
        if let Some(progress) = &self.progress {
            progress(download);
        }
    }

    fn explain(&self, failure: &Failure, wanted: Wanted<'_>) -> Problem {
        let (reference, registry) = (self.reference, self.reference.registry());
        let repository = reference.image.repository();
        let code = match failure {
            Failure::RegistryError { envelope, .. } => envelope.errors.first().map(|error| &error.code),
            _ => None,
        };
        match (failure, code) {
            (Failure::DigestError(DigestError::VerificationError { expected, actual }), _) => {
                self.wrong_digest(expected, actual)
            }
            (Failure::UnauthorizedError { .. } | Failure::AuthenticationFailure(_), _)
            | (Failure::ServerError { code: 403, .. }, _)
            | (_, Some(Code::Unauthorized | Code::Denied)) => self.login().refused(registry, repository),
            (_, Some(Code::NameUnknown)) => {
                Problem::new(format!("the registry `{registry}` has no repository `{repository}`"))
            }
            (Failure::ServerError { code: 404, .. }, _)
            | (_, Some(Code::ManifestUnknown | Code::BlobUnknown | Code::NotFound)) => self.missing(wanted),
            (Failure::RequestError(error), _) if error.is_builder() => {
                Problem::new(format!("cannot set up TLS to fetch `{reference}`"))
                    .note(root_cause(error))
                    .help("install the system's CA certificates, or name a file of them in SSL_CERT_FILE")
            }
            (Failure::RequestError(error), _) if is_untrusted(error) => {
                Problem::new(format!("the certificate of the registry `{registry}` is not trusted"))
                    .note(root_cause(error))
                    .help("if it has an authority of its own, name that one's certificate in SSL_CERT_FILE")
            }
            (Failure::RequestError(error), _) => Problem::new(format!("cannot reach the registry `{registry}`"))
                .note(root_cause(error))
                .help(match wanted {
                    Wanted::Tag => {
                        "only the registry can say what a tag means; `envhost pull` prepares for work offline"
                    }
                    _ => "it is not in the cache; `envhost pull` prepares for work offline",
                }),
            (Failure::IoError(error), _) => {
                Problem::new(format!("the download of `{reference}` broke off")).note(root_cause(error))
            }
            _ => {
                // The text is the registry's, so it is cut short and cannot drive the terminal.
                let said: String = failure.to_string().chars().filter(|c| !c.is_control()).take(400).collect();
                Problem::new(format!("the registry `{registry}` failed to serve `{repository}`")).note(said)
            }
        }
    }

    fn missing(&self, wanted: Wanted<'_>) -> Problem {
        let image = &self.reference.image;
        let lacks = |what: String| {
            Problem::new(format!("the registry `{}` has no {what} in `{}`", image.registry(), image.repository()))
        };
        match wanted {
            Wanted::Tag => lacks(format!("tag `{}`", image.tag().unwrap_or_default())),
            Wanted::Manifest(digest) if self.reference.digest.is_some() => lacks(format!("digest `{digest}`")),
            Wanted::Manifest(digest) => lacks(format!("digest `{digest}`"))
                .note(format!("{} pins the tag to that digest", lock::NAME))
                .help("`envhost pull --update` pins what the tag means now"),
            Wanted::Layer(digest) => lacks(format!("layer `{digest}`")).help("publish the component again"),
        }
    }

    fn wrong_digest(&self, expected: &str, actual: &str) -> Problem {
        Problem::new(format!("what the registry sent for `{}` has the wrong digest", self.reference))
            .note(format!("expected: {expected}\n   found: {actual}"))
            .help("it was damaged or changed, in the registry or on the way; none of it was kept")
    }
}

/// Logs in over TLS. Only a registry on this machine may speak plain HTTP instead.
async fn connect(reference: &Reference, login: &Login) -> Result<oci_client::Client, Failure> {
    // The client takes its cryptography only from the process's default, so this sets one if nobody has.
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds with no more than a C compiler")]
    drop(rustls::crypto::ring::default_provider().install_default());
    let over = async |protocol| {
        let client = oci_client::Client::try_from(ClientConfig {
            protocol,
            connect_timeout: Some(CONNECT_TIMEOUT),
            read_timeout: Some(READ_TIMEOUT),
            user_agent: concat!("envhost/", env!("CARGO_PKG_VERSION")),
            ..ClientConfig::default()
        })?;
        client.auth(&reference.image, &login.auth, RegistryOperation::Pull).await?;
        Ok(client)
    };
    match over(ClientProtocol::Https).await {
        Err(Failure::RequestError(error)) if reference.is_loopback() && !is_untrusted(&error) => {
            over(ClientProtocol::Http).await
        }
        result => result,
    }
}

/// An I/O error skips the error that it wraps when it is asked for its source.
fn causes<'e>(error: &'e (dyn Error + 'static)) -> impl Iterator<Item = &'e (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| match error.downcast_ref::<std::io::Error>() {
        Some(wrapper) => wrapper.get_ref().map(|inner| inner as &dyn Error),
        None => error.source(),
    })
}

fn root_cause(error: &(dyn Error + 'static)) -> String {
    causes(error).last().unwrap_or(error).to_string()
}

fn is_untrusted(error: &(dyn Error + 'static)) -> bool {
    causes(error).any(|cause| matches!(cause.downcast_ref(), Some(rustls::Error::InvalidCertificate(_))))
}
