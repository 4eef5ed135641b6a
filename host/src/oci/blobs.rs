//! Downloads on disk, each named by its digest. They can be fetched again, so no failure here is an error.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use oci_client::client::ImageLayer;

const PREFIX: &str = "sha256:";

/// A SHA-256 digest. It is well formed, and so is safe in a path and a URL.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Digest(String);

impl Digest {
    pub fn of(bytes: &[u8]) -> Digest {
        Digest(ImageLayer::oci_v1(bytes.to_vec(), None).sha256_digest())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Digest {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Digest, &'static str> {
        let is_hash =
            |hex: &str| hex.len() == 64 && hex.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'));
        match text.strip_prefix(PREFIX).is_some_and(is_hash) {
            true => Ok(Digest(text)),
            false => Err("a digest is `sha256:` and 64 lower-case hexadecimal digits"),
        }
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

pub(super) struct Blobs {
    folder: Option<PathBuf>,
}

impl Blobs {
    pub fn new(cache: Option<&Path>) -> Blobs {
        Blobs { folder: cache.map(|cache| cache.join("oci/sha256")) }
    }

    /// A damaged entry is as good as none.
    pub fn get(&self, digest: &Digest) -> Option<Vec<u8>> {
        let bytes = fs::read(self.folder.as_ref()?.join(&digest.0[PREFIX.len()..])).ok()?;
        (Digest::of(&bytes) == *digest).then_some(bytes)
    }

    pub fn put(&self, bytes: &[u8]) {
        let Some(folder) = &self.folder else { return };
        let write = || -> std::io::Result<()> {
            fs::create_dir_all(folder)?;
            let mut file = tempfile::NamedTempFile::new_in(folder)?;
            file.write_all(bytes)?;
            file.persist(folder.join(&Digest::of(bytes).0[PREFIX.len()..]))?;
            Ok(())
        };
        drop(write());
    }
}
