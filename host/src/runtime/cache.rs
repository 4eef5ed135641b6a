//! Compiled code on disk. It is only ever a shortcut, so no failure here is an error.
//!
//! An entry is the code, then a hash of its key and that code. It appears by a
//! rename, so a reader sees all of it or none, and the hash catches damage.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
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
fn is_private(metadata: &fs::Metadata) -> bool {
    metadata.uid() == rustix::process::geteuid().as_raw() && metadata.mode() & 0o022 == 0
}

fn make_private(folder: &Path) -> Option<()> {
    fs::DirBuilder::new().recursive(true).mode(0o700).create(folder).ok()?;
    is_private(&folder.metadata().ok()?).then_some(())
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
        let (mut file, mut code) = (File::open(&path).ok()?, Vec::new());
        // Whoever can write a folder above ours may have swapped ours since it was checked.
        file.metadata().ok().filter(|metadata| is_private(metadata) && metadata.len() <= self.largest)?;
        file.read_to_end(&mut code).ok()?;
        let stored = code.split_off(code.len().checked_sub(blake3::OUT_LEN)?);
        if age(&path).is_some_and(|age| age > HOUR) {
            drop(file.set_modified(SystemTime::now()));
        }
        (seal(key, &code) == *stored).then_some(code)
    }

    pub fn put(&self, key: &blake3::Hash, code: &[u8]) {
        let (Some(folder), Some(path)) = (&self.folder, self.path(key)) else { return };
        // It would push out every other entry, and then itself.
        if (code.len() + blake3::OUT_LEN) as u64 > self.largest {
            return;
        }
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

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use tempfile::TempDir;

    use super::*;

    fn cache(largest: u64) -> (TempDir, Cache) {
        let parent = TempDir::new().unwrap();
        let cache = Cache { largest, ..Cache::open(Some(parent.path())) };
        (parent, cache)
    }

    fn key(number: u8) -> blake3::Hash {
        blake3::hash(&[number])
    }

    fn make_old(path: &Path, hours: u32) {
        File::open(path).unwrap().set_modified(SystemTime::now() - HOUR * hours).unwrap();
    }

    fn set_mode(path: &Path, mode: u32) {
        fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
    }

    #[test]
    fn an_entry_that_is_cut_changed_or_under_another_key_is_a_miss_until_it_is_written_again() {
        let (_parent, cache) = cache(LARGEST);
        cache.put(&key(1), b"code");
        let path = cache.path(&key(1)).unwrap();
        let whole = fs::read(&path).unwrap();
        for index in 0..whole.len() {
            let mut changed = whole.clone();
            changed[index] ^= 1;
            for damaged in [&whole[..index], &changed] {
                fs::write(&path, damaged).unwrap();
                assert_eq!(cache.get(&key(1)), None);
            }
        }
        cache.put(&key(1), b"code");
        assert_eq!(cache.get(&key(1)).unwrap(), b"code");
        fs::rename(path, cache.path(&key(2)).unwrap()).unwrap();
        assert_eq!(cache.get(&key(2)), None);
    }

    #[test]
    fn a_reader_beside_writers_always_gets_a_whole_entry() {
        let (_parent, cache) = cache(LARGEST);
        cache.put(&key(1), &[0; 50_000]);
        std::thread::scope(|scope| {
            for filler in 0..4 {
                let cache = &cache;
                scope.spawn(move || {
                    for _ in 0..25 {
                        cache.put(&key(1), &[filler; 50_000]);
                        let code = cache.get(&key(1)).unwrap();
                        assert_eq!(code, [code[0]; 50_000]);
                    }
                });
            }
        });
    }

    #[test]
    fn past_its_bound_the_entry_that_was_used_longest_ago_goes() {
        let (_parent, cache) = cache(3 * 100);
        let code = [0; 100 - blake3::OUT_LEN];
        for number in 1..=3 {
            cache.put(&key(number), &code);
            make_old(&cache.path(&key(number)).unwrap(), 10 - u32::from(number));
        }
        cache.get(&key(1)).unwrap();
        cache.put(&key(4), &code);
        cache.put(&key(5), &[0; 300]);
        assert_eq!([1, 2, 3, 4, 5].map(|number| cache.get(&key(number)).is_some()), [true, false, true, true, false]);
    }

    #[test]
    fn a_half_written_file_is_removed_once_it_is_abandoned() {
        let (parent, cache) = cache(LARGEST);
        let files = [".tmpOld", ".tmpNew"].map(|name| parent.path().join("compiled").join(name));
        files.iter().for_each(|file| fs::write(file, "half").unwrap());
        make_old(&files[0], 2);
        cache.put(&key(1), b"code");
        assert_eq!(files.map(|file| file.exists()), [false, true]);
    }

    #[test]
    fn others_cannot_read_it_and_what_they_could_write_is_not_used() {
        let (parent, cache) = cache(LARGEST);
        cache.put(&key(1), b"code");
        let (folder, entry) = (parent.path().join("compiled"), cache.path(&key(1)).unwrap());
        assert_eq!([&folder, &entry].map(|path| path.metadata().unwrap().mode() & 0o777), [0o700, 0o600]);

        set_mode(&entry, 0o666);
        assert_eq!(cache.get(&key(1)), None);
        set_mode(&entry, 0o600);
        assert!(Cache::open(Some(parent.path())).get(&key(1)).is_some());
        set_mode(&folder, 0o777);
        assert_eq!(Cache::open(Some(parent.path())).get(&key(1)), None);
    }
}
