//! What a file system implements. It knows no WASI version, and its errors are the kernel's.

use std::any::Any;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;
pub(super) use rustix::fs::FileType as Kind;
pub(super) use rustix::io::{Errno, Result};

use super::path::Place;
use crate::runtime::handle::Runtime;

/// No file is larger, and no offset further.
pub(super) const LARGEST_FILE: u64 = i64::MAX as u64;

/// An open file or directory.
///
/// [`Descriptor`](super::Descriptor) has checked rights, offsets, the node's kind and the form
/// of each path. A node must refuse, with `PERM`, a path that leads out from under it.
pub(super) trait Node: Any + Send + Sync {
    fn kind(&self) -> Kind;
    fn stat(&self) -> Result<Stat>;
    fn identity(&self) -> Result<(u64, u64)> {
        Ok(self.stat()?.identity())
    }
    fn set_times(&self, times: Times) -> Result<()>;
    fn sync<'a>(&'a self, runtime: &'a Runtime, data_only: bool) -> BoxFuture<'a, Result<()>>;
    fn is_same(&self, other: &dyn Node) -> bool;

    /// Returns nothing at the end of the file.
    fn read(&self, offset: u64, most: usize) -> Result<Vec<u8>>;
    /// Returns how many bytes it took.
    fn write(&self, position: Position, bytes: &[u8]) -> Result<usize>;
    fn set_size(&self, size: u64) -> Result<()>;

    fn entries(&self) -> Result<Entries>;
    fn open(&self, path: &str, how: Open) -> Result<Arc<dyn Node>>;
    fn stat_at(&self, path: &str, follow: bool) -> Result<Stat>;
    /// Does not follow a link at `place`.
    fn set_times_at(&self, place: Place<'_>, times: Times) -> Result<()>;
    fn read_link(&self, place: Place<'_>) -> Result<String>;
    fn create_directory(&self, place: Place<'_>) -> Result<()>;
    fn symlink(&self, target: &str, place: Place<'_>) -> Result<()>;
    fn link(&self, from: Place<'_>, destination: &dyn Node, to: Place<'_>) -> Result<()>;
    fn rename(&self, from: Place<'_>, destination: &dyn Node, to: Place<'_>) -> Result<()>;
    fn remove_directory(&self, place: Place<'_>) -> Result<()>;
    fn remove_file(&self, place: Place<'_>) -> Result<()>;
}

/// `node` as a `T`, if it belongs to that backend.
pub(super) fn same_backend<T: Node>(node: &dyn Node) -> Result<&T> {
    (node as &dyn Any).downcast_ref().ok_or(Errno::XDEV)
}

/// Without `.` and `..`.
pub(super) type Entries = Box<dyn Iterator<Item = Result<(String, Kind)>> + Send>;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Open {
    pub follow: bool,
    pub create: bool,
    pub exclusive: bool,
    pub truncate: bool,
    pub directory: bool,
    pub access: Access,
}

/// What a descriptor was opened for.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Access {
    pub read: bool,
    pub write: bool,
    pub mutate_directory: bool,
    pub sync_file: bool,
    pub sync_data: bool,
    pub sync_reads: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Position {
    At(u64),
    End,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stat {
    pub kind: Kind,
    pub links: u64,
    pub size: u64,
    pub accessed: Timestamp,
    pub modified: Timestamp,
    pub changed: Timestamp,
    pub device: u64,
    pub inode: u64,
}

impl Stat {
    /// Tells files apart, and stays the same while one changes, as WASI 0.1 makes inode numbers of it.
    pub fn identity(&self) -> (u64, u64) {
        identity(self.device, self.inode)
    }
}

pub(super) fn identity(device: u64, inode: u64) -> (u64, u64) {
    let hash = blake3::hash([device.to_le_bytes(), inode.to_le_bytes()].as_flattened());
    let (words, _) = hash.as_bytes().as_chunks();
    (u64::from_le_bytes(words[0]), u64::from_le_bytes(words[1]))
}

/// Since the Unix epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Timestamp {
    pub seconds: i64,
    pub nanoseconds: u32,
}

impl Timestamp {
    /// A time that a guest gave.
    pub fn checked(seconds: impl TryInto<i64>, nanoseconds: u32) -> Result<Timestamp> {
        match nanoseconds {
            0..1_000_000_000 => {
                Ok(Timestamp { seconds: seconds.try_into().map_err(|_| Errno::OVERFLOW)?, nanoseconds })
            }
            _ => Err(Errno::INVAL),
        }
    }
}

impl From<Duration> for Timestamp {
    fn from(time: Duration) -> Timestamp {
        Timestamp { seconds: time.as_secs().try_into().unwrap_or(i64::MAX), nanoseconds: time.subsec_nanos() }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Times {
    pub accessed: NewTime,
    pub modified: NewTime,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NewTime {
    Keep,
    Now,
    At(Timestamp),
}

/// The code for an error of the host. cap-std reports an attempt to escape with a kind and no code.
pub(super) fn errno(error: io::Error) -> Errno {
    Errno::from_io_error(&error).unwrap_or(match error.kind() {
        io::ErrorKind::PermissionDenied => Errno::PERM,
        io::ErrorKind::NotFound => Errno::NOENT,
        io::ErrorKind::InvalidInput => Errno::INVAL,
        _ => Errno::IO,
    })
}
