//! `dir`: the host's own folders. cap-std resolves every path, and keeps it inside.
//!
//! Calls are made in place, as a hop to another thread costs more than most of them do.
//! Only a sync, which waits for the device, runs aside.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use cap_fs_ext::{FollowSymlinks, OpenOptionsFollowExt, OpenOptionsSyncExt};
use cap_std::fs::{Dir, File, Metadata, MetadataExt, OpenOptions, OpenOptionsExt};
use futures::future::BoxFuture;
use parking_lot::Mutex;
use rustix::fs::{self, AtFlags, Mode, OFlags, Timespec};

use super::backend::{
    Entries, Errno, Kind, NewTime, Node, Open, Position, Result, Stat, Times, Timestamp, errno, identity, same_backend,
};
use super::path::Place;
use crate::runtime::descriptors::{Quota, Ticket};
use crate::runtime::handle::Runtime;

/// The mounted folders of a run, so that a thousand instances of one folder take one file descriptor.
#[derive(Default)]
pub(super) struct Roots(Mutex<BTreeMap<PathBuf, Weak<Dir>>>);

impl Roots {
    pub fn open(&self, path: &Path) -> io::Result<Arc<Dir>> {
        let mut roots = self.0.lock();
        if let Some(root) = roots.get(path).and_then(Weak::upgrade) {
            return Ok(root);
        }
        // cap-std would open it with `O_PATH`, which cannot be synced.
        let folder = fs::open(path, OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())?;
        let root = Arc::new(Dir::from(folder));
        roots.insert(path.to_owned(), Arc::downgrade(&root));
        Ok(root)
    }
}

pub(super) struct Opened {
    object: Object,
    /// Its device and its inode, unless it is a mount's root.
    number: Option<(u64, u64)>,
    quota: Arc<Quota>,
    /// A mount's root needs none, as all instances share it.
    _ticket: Option<Ticket>,
}

enum Object {
    Directory(Arc<Dir>),
    File(File, Kind),
}

impl AsFd for Opened {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match &self.object {
            Object::Directory(directory) => directory.as_fd(),
            Object::File(file, _) => file.as_fd(),
        }
    }
}

impl Opened {
    pub fn root(folder: Arc<Dir>, quota: Arc<Quota>) -> Opened {
        Opened { object: Object::Directory(folder), number: None, quota, _ticket: None }
    }

    fn directory(&self) -> Result<&Dir> {
        match &self.object {
            Object::Directory(directory) => Ok(directory),
            Object::File(..) => Err(Errno::NOTDIR),
        }
    }

    /// Calls `act` with the directory that holds `place`.
    fn within<T>(&self, place: Place<'_>, act: impl FnOnce(&Dir) -> Result<T>) -> Result<T> {
        match place.parent {
            "" => act(self.directory()?),
            parent => act(&self.directory()?.open_dir(parent).map_err(errno)?),
        }
    }

    #[cfg(target_os = "linux")]
    fn append(&self, bytes: &[u8]) -> Result<usize> {
        rustix::io::pwritev2(self, &[io::IoSlice::new(bytes)], 0, rustix::io::ReadWriteFlags::APPEND)
    }

    #[cfg(not(target_os = "linux"))]
    fn append(&self, bytes: &[u8]) -> Result<usize> {
        rustix::io::pwrite(self, bytes, self.stat()?.size)
    }
}

impl Node for Opened {
    fn kind(&self) -> Kind {
        match &self.object {
            Object::Directory(_) => Kind::Directory,
            Object::File(_, kind) => *kind,
        }
    }

    fn stat(&self) -> Result<Stat> {
        Ok(from_status(&fs::fstat(self)?))
    }

    fn identity(&self) -> Result<(u64, u64)> {
        self.number.map_or_else(|| Ok(self.stat()?.identity()), |(device, inode)| Ok(identity(device, inode)))
    }

    fn set_times(&self, times: Times) -> Result<()> {
        fs::futimens(self, &timestamps(times))
    }

    fn sync<'a>(&'a self, runtime: &'a Runtime, data_only: bool) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let file = std::fs::File::from(self.as_fd().try_clone_to_owned().map_err(errno)?);
            runtime.blocking(move || if data_only { file.sync_data() } else { file.sync_all() }).await.map_err(errno)
        })
    }

    fn is_same(&self, other: &dyn Node) -> bool {
        match (self.stat(), same_backend::<Opened>(other).and_then(Node::stat)) {
            (Ok(ours), Ok(theirs)) => (ours.device, ours.inode) == (theirs.device, theirs.inode),
            _ => false,
        }
    }

    fn read(&self, offset: u64, most: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(most);
        rustix::io::retry_on_intr(|| rustix::io::pread(self, rustix::buffer::spare_capacity(&mut bytes), offset))?;
        bytes.truncate(most);
        Ok(bytes)
    }

    fn write(&self, position: Position, bytes: &[u8]) -> Result<usize> {
        rustix::io::retry_on_intr(|| match position {
            Position::At(offset) => rustix::io::pwrite(self, bytes, offset),
            Position::End => self.append(bytes),
        })
    }

    fn set_size(&self, size: u64) -> Result<()> {
        fs::ftruncate(self, size)
    }

    fn entries(&self) -> Result<Entries> {
        Ok(Box::new(Listing { _ticket: self.quota.take().ok_or(Errno::MFILE)?, stream: fs::Dir::read_from(self)? }))
    }

    fn open(&self, path: &str, how: Open) -> Result<Arc<dyn Node>> {
        let mut options = OpenOptions::new();
        options.read(how.access.read).write(how.access.write);
        options.create(how.create).create_new(how.exclusive).truncate(how.truncate);
        options.follow(if how.follow { FollowSymlinks::Yes } else { FollowSymlinks::No });
        options.sync(how.access.sync_file).dsync(how.access.sync_data);
        // A named pipe would otherwise hold this thread until its other end is opened.
        options.nonblock(true);
        let only_directory = if how.directory { OFlags::DIRECTORY } else { OFlags::empty() };
        options.custom_flags(only_directory.bits().cast_signed());
        let ticket = self.quota.take().ok_or(Errno::MFILE)?;
        let file = self.directory()?.open_with(path, &options).map_err(errno)?;
        let Stat { kind, device, inode, .. } = from_status(&fs::fstat(&file)?);
        let object = match kind {
            Kind::Directory => Object::Directory(Arc::new(Dir::from_std_file(file.into_std()))),
            kind => Object::File(file, kind),
        };
        Ok(Arc::new(Opened { object, number: Some((device, inode)), quota: self.quota.clone(), _ticket: Some(ticket) }))
    }

    fn stat_at(&self, path: &str, follow: bool) -> Result<Stat> {
        let directory = self.directory()?;
        let metadata = if follow { directory.metadata(path) } else { directory.symlink_metadata(path) };
        Ok(stat(&metadata.map_err(errno)?))
    }

    fn set_times_at(&self, place: Place<'_>, times: Times) -> Result<()> {
        self.within(place, |parent| fs::utimensat(parent, place.name, &timestamps(times), AtFlags::SYMLINK_NOFOLLOW))
    }

    fn read_link(&self, place: Place<'_>) -> Result<String> {
        self.within(place, |parent| fs::readlinkat(parent, place.name, []))?.into_string().map_err(|_| Errno::ILSEQ)
    }

    fn create_directory(&self, place: Place<'_>) -> Result<()> {
        self.within(place, |parent| fs::mkdirat(parent, place.name, Mode::from_raw_mode(0o777)))
    }

    fn symlink(&self, target: &str, place: Place<'_>) -> Result<()> {
        self.within(place, |parent| fs::symlinkat(target, parent, place.name))
    }

    fn link(&self, from: Place<'_>, destination: &dyn Node, to: Place<'_>) -> Result<()> {
        let destination = same_backend::<Opened>(destination)?;
        self.within(from, |old| {
            destination.within(to, |new| fs::linkat(old, from.name, new, to.name, AtFlags::empty()))
        })
    }

    fn rename(&self, from: Place<'_>, destination: &dyn Node, to: Place<'_>) -> Result<()> {
        let destination = same_backend::<Opened>(destination)?;
        self.within(from, |old| {
            destination.within(to, |new| {
                // Some kernels follow a link before a final slash, so the slash is checked here.
                if (from.slash || to.slash) && from.name != "." && to.name != "." {
                    let mode = fs::statat(old, from.name, AtFlags::SYMLINK_NOFOLLOW)?.st_mode;
                    if Kind::from_raw_mode(mode) != Kind::Directory {
                        return Err(Errno::NOTDIR);
                    }
                }
                fs::renameat(old, from.name, new, to.name)
            })
        })
    }

    fn remove_directory(&self, place: Place<'_>) -> Result<()> {
        self.within(place, |parent| fs::unlinkat(parent, place.name, AtFlags::REMOVEDIR))
    }

    fn remove_file(&self, place: Place<'_>) -> Result<()> {
        self.within(place, |parent| fs::unlinkat(parent, place.name, AtFlags::empty()))
    }
}

struct Listing {
    stream: fs::Dir,
    _ticket: Ticket,
}

impl Iterator for Listing {
    type Item = Result<(String, Kind)>;

    fn next(&mut self) -> Option<Self::Item> {
        next_entry(&mut self.stream).transpose()
    }
}

/// Passes over names that are not UTF-8, which WASI cannot express.
fn next_entry(listing: &mut fs::Dir) -> Result<Option<(String, Kind)>> {
    while let Some(entry) = listing.read().transpose()? {
        let Some(name) = entry.file_name().to_str().ok().filter(|name| !matches!(*name, "." | "..")) else { continue };
        let kind = match entry.file_type() {
            Kind::Unknown => fs::statat(listing.fd()?, name, AtFlags::SYMLINK_NOFOLLOW)
                .map_or(Kind::Unknown, |stat| Kind::from_raw_mode(stat.st_mode)),
            kind => kind,
        };
        return Ok(Some((name.to_owned(), kind)));
    }
    Ok(None)
}

pub(super) fn stat(metadata: &Metadata) -> Stat {
    let time = |seconds, nanoseconds| Timestamp { seconds, nanoseconds: u32::try_from(nanoseconds).unwrap_or(0) };
    Stat {
        kind: Kind::from_raw_mode(metadata.mode() as fs::RawMode),
        links: metadata.nlink(),
        size: metadata.len(),
        accessed: time(metadata.atime(), metadata.atime_nsec()),
        modified: time(metadata.mtime(), metadata.mtime_nsec()),
        changed: time(metadata.ctime(), metadata.ctime_nsec()),
        device: metadata.dev(),
        inode: metadata.ino(),
    }
}

/// The types of its fields differ between systems.
fn from_status(status: &fs::Stat) -> Stat {
    Stat {
        kind: Kind::from_raw_mode(status.st_mode),
        links: status.st_nlink as _,
        size: status.st_size as _,
        accessed: Timestamp { seconds: status.st_atime as _, nanoseconds: status.st_atime_nsec as _ },
        modified: Timestamp { seconds: status.st_mtime as _, nanoseconds: status.st_mtime_nsec as _ },
        changed: Timestamp { seconds: status.st_ctime as _, nanoseconds: status.st_ctime_nsec as _ },
        device: status.st_dev as _,
        inode: status.st_ino as _,
    }
}

fn timestamps(times: Times) -> fs::Timestamps {
    let timespec = |time| match time {
        NewTime::Keep => Timespec { tv_sec: 0, tv_nsec: fs::UTIME_OMIT },
        NewTime::Now => Timespec { tv_sec: 0, tv_nsec: fs::UTIME_NOW },
        NewTime::At(Timestamp { seconds, nanoseconds }) => Timespec { tv_sec: seconds, tv_nsec: nanoseconds.into() },
    };
    fs::Timestamps { last_access: timespec(times.accessed), last_modification: timespec(times.modified) }
}
