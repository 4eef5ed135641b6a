//! The real folder that a memory file system starts from. It is only ever read.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_fs_ext::OpenOptionsSyncExt;
use cap_std::ambient_authority;
use cap_std::fs::{Dir, OpenOptions};
use parking_lot::Mutex;

use crate::services::filesystem::backend::{Kind, Stat};
use crate::services::filesystem::dir;

/// A real file or folder. It is opened from `root`, so a link that appears meanwhile cannot lead outside.
#[derive(Clone)]
pub(super) struct Origin {
    root: Arc<Root>,
    relative: Arc<Path>,
}

struct Root {
    path: PathBuf,
    /// Only the file that was read last stays open, however many the guest holds.
    last_read: Mutex<Option<(Arc<Path>, File)>>,
}

pub(super) struct Listed {
    pub name: String,
    pub stat: Stat,
    /// Only a symbolic link has one.
    pub target: Option<String>,
}

impl Origin {
    pub fn root(path: &Path) -> Origin {
        Origin {
            root: Arc::new(Root { path: path.to_owned(), last_read: Mutex::default() }),
            relative: Path::new(".").into(),
        }
    }

    pub fn child(&self, name: &str) -> Origin {
        Origin { root: self.root.clone(), relative: self.relative.join(name).into() }
    }

    pub fn path(&self) -> PathBuf {
        self.root.path.join(&self.relative)
    }

    pub fn stat_folder(&self) -> io::Result<Stat> {
        Ok(dir::stat(&self.open_folder()?.dir_metadata()?))
    }

    pub fn read_exact_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        let mut last_read = self.root.last_read.lock();
        let file = match last_read.take().filter(|(path, _)| Arc::ptr_eq(path, &self.relative)) {
            Some((_, file)) => file,
            None => {
                self.open_root()?.open_with(&self.relative, OpenOptions::new().read(true).nonblock(true))?.into_std()
            }
        };
        last_read.insert((self.relative.clone(), file)).1.read_exact_at(bytes, offset)
    }

    /// Lets go of the real file until it is next read.
    pub fn close(&self) {
        self.root.last_read.lock().take_if(|(path, _)| Arc::ptr_eq(path, &self.relative));
    }

    /// Its files, folders and links, sorted so that the host's order stays hidden.
    pub fn list(&self) -> io::Result<Vec<Listed>> {
        let folder = self.open_folder()?;
        let mut listed = Vec::new();
        for entry in folder.entries()? {
            let Ok(name) = entry?.file_name().into_string() else { continue };
            match describe(&folder, name) {
                Ok(found) => listed.extend(found),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(error),
            }
        }
        listed.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(listed)
    }

    fn open_folder(&self) -> io::Result<Dir> {
        self.open_root()?.open_dir(&self.relative)
    }

    fn open_root(&self) -> io::Result<Dir> {
        Dir::open_ambient_dir(&self.root.path, ambient_authority())
    }
}

fn describe(folder: &Dir, name: String) -> io::Result<Option<Listed>> {
    let stat = dir::stat(&folder.symlink_metadata(&name)?);
    Ok(match stat.kind {
        Kind::RegularFile | Kind::Directory => Some(Listed { name, stat, target: None }),
        Kind::Symlink => {
            let target = folder.read_link_contents(&name)?.into_os_string().into_string().ok();
            target.map(|target| Listed { name, stat, target: Some(target) })
        }
        _ => None,
    })
}
