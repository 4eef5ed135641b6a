//! `oci://REGISTRY/REPOSITORY[:TAG][@DIGEST]`.

use std::fmt;
use std::net::Ipv4Addr;

use super::blobs::Digest;
use crate::diagnostic::Problem;

pub(crate) struct Reference {
    /// As it was written, which is its key in the lock file.
    pub(super) text: String,
    pub(super) image: oci_client::Reference,
    pub(super) digest: Option<Digest>,
}

impl Reference {
    /// The error does not repeat the text, in which someone may have put a password.
    pub fn parse(text: &str) -> Result<Reference, Problem> {
        let wrong = |reason: &dyn fmt::Display| {
            Problem::new("this `oci://` reference is not valid").note(reason.to_string()).help(
                "write `oci://REGISTRY/REPOSITORY:TAG` or `oci://REGISTRY/REPOSITORY@sha256:…`, with the repository \
                 in lower case",
            )
        };
        let rest = text.strip_prefix("oci://").unwrap_or(text);
        let host = rest.split_once('/').map_or("", |(host, _)| host);
        if host.contains('@') {
            return Err(wrong(&"it cannot hold a login, which comes from `docker login`"));
        }
        // The client would take any other first word for a user of Docker Hub.
        if !host.contains(['.', ':']) && host != "localhost" {
            return Err(wrong(&"it does not start with a registry's host and a `/`"));
        }
        let digest = rest.split_once('@').map(|(_, digest)| Digest::try_from(digest.to_owned()));
        let digest = digest.transpose().map_err(|reason| wrong(&reason))?;
        let image = rest.parse().map_err(|error: oci_client::ParseError| wrong(&error))?;
        Ok(Reference { text: text.to_owned(), image, digest })
    }

    /// The last part of the repository, which stands in for a file's stem.
    pub fn name(&self) -> &str {
        self.image.repository().rsplit('/').next().unwrap_or_default()
    }

    /// The host, with its port if it has one.
    pub(super) fn registry(&self) -> &str {
        self.image.registry()
    }

    pub(super) fn is_loopback(&self) -> bool {
        let host = self.registry().split(':').next().unwrap_or_default();
        host == "localhost" || host.parse().is_ok_and(|address: Ipv4Addr| address.is_loopback())
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::Reference;

    #[test]
    fn only_a_loopback_host_counts_as_one() {
        let is_loopback = |host: &str| Reference::parse(&format!("oci://{host}/team/app:1")).unwrap().is_loopback();
        for host in ["localhost", "localhost:5000", "127.0.0.1:5000", "127.8.0.1"] {
            assert!(is_loopback(host), "{host}");
        }
        for host in ["localhost.example.com", "127.0.0.1.example.com:5000", "192.0.2.1:5000", "registry:5000"] {
            assert!(!is_loopback(host), "{host}");
        }
    }

    #[test]
    fn a_wrong_reference_is_explained_and_not_repeated() {
        for (text, reason) in [
            ("oci://app:1", "registry's host"),
            ("oci://team/app:1", "registry's host"),
            ("oci://me:hunter2@example.com/app:1", "docker login"),
            ("oci://example.com/app@sha256:../../x", "64 lower-case"),
            ("oci://example.com/App:1", "invalid reference format"),
        ] {
            let problem = Reference::parse(text).err().unwrap();
            assert!(problem.notes[0].contains(reason), "{text}: {problem:?}");
            assert!(!format!("{problem:?}").contains("hunter2"));
        }
    }
}
