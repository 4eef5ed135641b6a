//! Compiled code on disk. It is only ever a shortcut, so no failure here is an error.
//!
//! An entry is the code, then a hash of its key and that code. It appears by a
//! rename, so a reader sees all of it or none, and the hash catches damage.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

const LARGEST: u64 = 2 << 30;
/// How stale an entry's time of last use may get, and how old a half-written file must be to count as abandoned.
const HOUR: Duration = Duration::from_secs(3600);

#[derive(Clone, Debug)]
pub(crate) struct Cache {
    folder: Option<PathBuf>,
    largest: u64,
}

/// `ENVHOST_CACHE_DIR`, or `envhost` in the user's cache folder.
pub(crate) fn default_folder() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let users = || variable("XDG_CACHE_HOME").or_else(|| Some(std::env::home_dir()?.join(".cache")));
    variable("ENVHOST_CACHE_DIR").or_else(|| Some(users()?.join("envhost")))
}

/// The entries are run as native code, so nobody else may be able to write them.
fn make_private(folder: &Path) -> Option<()> {
    use std::os::unix::fs::{DirBuilderExt, MetadataExt};
    fs::DirBuilder::new().recursive(true).mode(0o700).create(folder).ok()?;
    let metadata = folder.metadata().ok()?;
    (metadata.uid() == rustix::process::geteuid().as_raw() && metadata.mode() & 0o022 == 0).then_some(())
}

fn seal(key: &blake3::Hash, code: &[u8]) -> blake3::Hash {
    blake3::keyed_hash(key.as_bytes(), code)
}

impl Cache {
    pub fn open(parent: Option<&Path>) -> Cache {
        let folder = parent.map(|parent| parent.join("compiled"));
        Cache { folder: folder.filter(|folder| make_private(folder).is_some()), largest: LARGEST }
    }

    fn path(&self, key: &blake3::Hash) -> Option<PathBuf> {
        Some(self.folder.as_ref()?.join(key.to_hex().as_str()))
    }

    pub fn get(&self, key: &blake3::Hash) -> Option<Vec<u8>> {
        let path = self.path(key)?;
        let mut code = fs::read(&path).ok()?;
        let stored = code.split_off(code.len().checked_sub(blake3::OUT_LEN)?);
        if age(&path).is_some_and(|age| age > HOUR) {
            drop(File::open(&path).and_then(|file| file.set_modified(SystemTime::now())));
        }
        (seal(key, &code) == *stored).then_some(code)
    }

    pub fn put(&self, key: &blake3::Hash, code: &[u8]) {
        let (Some(folder), Some(path)) = (&self.folder, self.path(key)) else { return };
        let write = || -> std::io::Result<()> {
            let mut file = tempfile::NamedTempFile::new_in(folder)?;
            file.write_all(code)?;
            file.write_all(seal(key, code).as_bytes())?;
            file.persist(path)?;
            Ok(())
        };
        drop(write());
        self.trim(folder);
    }

    /// Removes abandoned files, and then the entries that were used longest ago.
    fn trim(&self, folder: &Path) {
        let mut entries = Vec::new();
        for entry in folder.read_dir().into_iter().flatten().flatten() {
            let Ok(metadata) = entry.metadata() else { continue };
            match entry.file_name().as_encoded_bytes().starts_with(b".tmp") {
                true if age(&entry.path()).is_some_and(|age| age > HOUR) => drop(fs::remove_file(entry.path())),
                true => {}
                false => entries.push((std::cmp::Reverse(metadata.modified().ok()), metadata.len(), entry.path())),
            }
        }
        entries.sort();
        let mut total = 0;
        for (_, size, path) in entries {
            total += size;
            if total > self.largest {
                drop(fs::remove_file(path));
            }
        }
    }
}

fn age(path: &Path) -> Option<Duration> {
    path.metadata().ok()?.modified().ok()?.elapsed().ok()
}
