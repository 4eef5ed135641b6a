//! Waits for a manifest or one of its components to change.
//!
//! It looks at the few files ten times a second. Unlike notifications, that also sees a file that is replaced by a
//! rename, one behind a link or a network mount, and one whose folder is deleted and built again.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::manifest_path;
use crate::manifest::description::{Description, Location, Provider};
use crate::runtime::control::Interrupt;

const PERIOD: Duration = Duration::from_millis(100);

/// Differs after any write. `None` for a file that is not there.
type Stamp = Option<(u64, u64, i64, i64)>;

fn stamp(path: &Path) -> Stamp {
    path.metadata().ok().map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
}

/// Tell it of each file before reading that file, and no change is missed.
pub(in crate::cli) struct Watch {
    stamps: BTreeMap<PathBuf, Stamp>,
}

impl Watch {
    /// `path` is a manifest, a folder that holds one, or a program.
    pub fn new(path: &Path) -> Watch {
        let path = manifest_path(path);
        Watch { stamps: [(path.clone(), stamp(&path))].into() }
    }

    /// Also watches every component that `description` names, even one that does not exist yet.
    pub fn follow(&mut self, description: &Description) {
        let instances = description.instances.values();
        let bindings = (description.environments.values().flat_map(|environment| &environment.bindings))
            .chain(instances.clone().flat_map(|instance| &instance.bindings))
            .chain(description.overrides.iter().flatten());
        let bound = bindings.flat_map(|binding| {
            let provider = binding.provider.as_deref().and_then(|provider| match provider {
                Provider::Component(location) => Some(location),
                Provider::Named(_) => None,
            });
            binding.wrap.iter().flatten().map(|decorator| &decorator.value).chain(provider)
        });
        for location in instances.map(|instance| &instance.component.value).chain(bound) {
            if let Location::File(path) = location {
                self.stamps.entry(description.folder.join(path)).or_insert_with_key(|path| stamp(path));
            }
        }
    }

    /// Blocks until files have changed and then been left alone for a moment. Returns words such as
    /// "`a.wasm` changed", or `None` once `interrupt` is raised.
    pub fn wait(&mut self, interrupt: &Interrupt) -> Option<String> {
        let mut changed = Vec::new();
        while !interrupt.is_raised() {
            let mut is_settled = true;
            for (path, known) in &mut self.stamps {
                let now = stamp(path);
                if std::mem::replace(known, now) != now {
                    is_settled = false;
                    changed.push(format!("`{}`", path.strip_prefix(".").unwrap_or(path).display()));
                }
            }
            changed.sort();
            changed.dedup();
            if is_settled && !changed.is_empty() {
                return Some(format!("{} changed", changed.join(", ")));
            }
            std::thread::sleep(PERIOD);
        }
        None
    }
}
