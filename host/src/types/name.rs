//! Service names, and the keys that select them.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

/// What versions have in common when semver calls them compatible: `1`, `0.2`,
/// `0.0.3`, or a whole pre-release.
fn track(version: &semver::Version) -> String {
    match version {
        v if !v.pre.is_empty() => format!("{}.{}.{}-{}", v.major, v.minor, v.patch, v.pre),
        v if v.major > 0 => v.major.to_string(),
        v if v.minor > 0 => format!("0.{}", v.minor),
        v => format!("0.0.{}", v.patch),
    }
}

/// The name of an import or an export, such as `wasi:io/poll@0.2.6`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct ServiceName {
    text: Arc<str>,
    /// The name with its version cut down to what compatible versions share.
    canonical: Arc<str>,
}

impl ServiceName {
    pub fn new(text: &str) -> ServiceName {
        let versioned = text.split_once('@').and_then(|(name, version)| Some((name, version.parse().ok()?)));
        let canonical =
            versioned.map_or_else(|| text.into(), |(name, version)| format!("{name}@{}", track(&version)).into());
        ServiceName { text: text.into(), canonical }
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Equal for compatible versions, such as `wasi:io/poll@0.2`.
    pub fn canonical(&self) -> &Arc<str> {
        &self.canonical
    }

    pub fn unversioned(&self) -> &str {
        self.text.split_once('@').map_or(&self.text, |(name, _)| name)
    }

    /// `wasi:io`, or the whole of a plain name.
    pub fn package(&self) -> &str {
        let name = self.unversioned();
        name.split_once('/').map_or(name, |(package, _)| package)
    }

    pub fn version(&self) -> Option<&str> {
        self.text.split_once('@').map(|(_, version)| version)
    }

    fn track(&self) -> Option<&str> {
        self.canonical.split_once('@').map(|(_, track)| track)
    }
}

impl fmt::Display for ServiceName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

/// Selects services: a package or an interface, with an optional version.
///
/// Keys that select the same services are equal.
#[derive(Clone, Debug)]
pub(crate) struct ServiceKey {
    text: String,
    name: String,
    track: Option<String>,
}

impl ServiceKey {
    /// The package, or the package and the interface.
    pub fn unversioned(&self) -> &str {
        &self.name
    }

    pub fn package(&self) -> &str {
        self.name.split_once('/').map_or(&self.name, |(package, _)| package)
    }

    pub fn matches(&self, service: &ServiceName) -> bool {
        self.matches_any_version(service) && self.track.as_deref().is_none_or(|track| service.track() == Some(track))
    }

    pub fn matches_any_version(&self, service: &ServiceName) -> bool {
        self.name == service.unversioned() || self.name == service.package()
    }

    /// Whether it selects all that `other` does.
    pub fn covers(&self, other: &ServiceKey) -> bool {
        (self.name == other.name || self.name == other.package()) && (self.track.is_none() || self.track == other.track)
    }

    /// An interface beats a package, and then a version beats none.
    pub fn specificity(&self) -> (bool, bool) {
        (self.name.contains('/'), self.track.is_some())
    }
}

impl FromStr for ServiceKey {
    type Err = String;

    fn from_str(text: &str) -> Result<ServiceKey, String> {
        let (name, version) = text.split_once('@').map_or((text, None), |(name, version)| (name, Some(version)));
        let is_word = |word: &str| {
            word.starts_with(|c: char| c.is_ascii_alphabetic())
                && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
        };
        let well_formed = match name.split_once(':') {
            Some((namespace, rest)) => is_word(namespace) && rest.splitn(2, '/').all(is_word),
            // A world may import an interface or a function under a plain name.
            None => is_word(name) && version.is_none(),
        };
        if !well_formed {
            return Err(
                "expected `namespace:package` or `namespace:package/interface`, with an optional `@version`".to_owned()
            );
        }
        let track = version.map(|version| {
            ["", ".0", ".0.0"]
                .iter()
                .find_map(|padding| format!("{version}{padding}").parse().ok())
                .map(|version| track(&version))
                .ok_or_else(|| format!("`{version}` is not a version, such as `0.2` or `1.0.3`"))
        });
        Ok(ServiceKey { text: text.to_owned(), name: name.to_owned(), track: track.transpose()? })
    }
}

impl PartialEq for ServiceKey {
    fn eq(&self, other: &ServiceKey) -> bool {
        (&self.name, &self.track) == (&other.name, &other.track)
    }
}

impl Eq for ServiceKey {}

impl std::hash::Hash for ServiceKey {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        (&self.name, &self.track).hash(state);
    }
}

impl fmt::Display for ServiceKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}
