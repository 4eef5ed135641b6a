//! Components in OCI registries.
//!
//! A tag leads to a manifest's digest, which the lock file pins, and a manifest to the digest of its one wasm layer.
//! All that has a digest is cached, so only a tag without a pin needs the registry every time.

mod blobs;
mod client;
mod layout;
mod lock;
mod login;
mod reference;

use std::path::Path;
use std::sync::Arc;

pub(crate) use reference::Reference;

use self::blobs::{Blobs, Digest};
use self::client::Client;
use self::layout::Content;
use self::lock::Lock;
use crate::diagnostic::Problem;

/// How far a download has come.
pub(crate) struct Download<'a> {
    pub name: &'a str,
    pub received: u64,
    pub size: u64,
}

/// Hears of each step of a download, and `None` at its end.
pub(crate) type Progress = Arc<dyn Fn(Option<Download<'_>>) + Send + Sync>;

/// Fetches the components of the manifests in one folder.
pub(crate) struct Registries {
    lock: Option<Lock>,
    blobs: Blobs,
    pub progress: Option<Progress>,
    /// Asks what each tag means now, and moves its pin.
    pub updates: bool,
}

impl Registries {
    /// An empty `folder` means that there is no manifest, and so no lock file. `cache` is envhost's whole cache folder.
    pub fn new(folder: &Path, cache: Option<&Path>) -> Registries {
        let lock = (!folder.as_os_str().is_empty()).then(|| Lock::in_folder(folder));
        Registries { lock, blobs: Blobs::new(cache), progress: None, updates: false }
    }

    /// The digest that `reference` is fixed to, by itself or by the lock file.
    pub fn pin(&self, reference: &Reference) -> Result<Option<Digest>, Problem> {
        match (&reference.digest, &self.lock) {
            (None, Some(lock)) => lock.get(&reference.text),
            (digest, _) => Ok(digest.clone()),
        }
    }

    /// The lock file and the cache change only after `accept` has taken the verified bytes.
    pub fn fetch<T>(
        &self,
        reference: &Reference,
        largest: u64,
        accept: impl FnOnce(Vec<u8>) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        let pinned = self.pin(reference)?;
        let wanted = pinned.clone().filter(|_| !self.updates || reference.digest.is_some());
        let client = Client::new(reference, self.progress.clone());
        let mut downloaded = Vec::new();
        let mut manifest = |wanted: Option<&Digest>| {
            let bytes = match wanted.and_then(|digest| self.blobs.get(digest)) {
                Some(bytes) => bytes,
                None => downloaded.push_mut(client.manifest(wanted)?).clone(),
            };
            Ok::<_, Problem>((Digest::of(&bytes), layout::read(reference, &bytes)?))
        };

        let (digest, mut content) = manifest(wanted.as_ref())?;
        if let Content::Index(entry) = &content {
            content = manifest(Some(entry))?.1;
        }
        let Content::Layer { digest: layer, size } = content else {
            return Err(layout::not_wasm(reference, "its index leads to another index"));
        };
        if size > largest {
            let limit = largest >> 20;
            return Err(Problem::new(format!(
                "`{reference}` is larger than {limit} MiB, which is the limit for a component"
            )));
        }
        let accepted = accept(match self.blobs.get(&layer) {
            Some(bytes) => bytes,
            None => downloaded.push_mut(client.layer(&layer, size)?).clone(),
        })?;

        downloaded.iter().for_each(|bytes| self.blobs.put(bytes));
        if let Some(lock) = &self.lock
            && pinned.as_ref() != Some(&digest)
        {
            lock.set(&reference.text, digest)?;
        }
        Ok(accepted)
    }
}
