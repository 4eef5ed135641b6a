//! The rules that hold on every provider and in every WASI version: rights, read-only and sane arguments.

use std::sync::Arc;

use super::backend::{Access, Entries, Errno, Kind, LARGEST_FILE, Node, Open, Position, Result, Stat, Times};
use super::path::{Place, checked};
use crate::runtime::handle::Runtime;
use crate::services::io::MOST_BYTES_A_CALL;

/// The object behind a `descriptor`.
#[derive(Clone)]
pub struct Descriptor {
    node: Arc<dyn Node>,
    access: Access,
    /// The mount decides what may change. `mutate-directory` cannot, as wasi-libc never asks for it.
    read_only: bool,
}

impl Descriptor {
    pub(super) fn preopen(node: Arc<dyn Node>, read_only: bool) -> Descriptor {
        Descriptor { node, access: Access { read: true, mutate_directory: !read_only, ..Access::default() }, read_only }
    }

    pub(super) fn access(&self) -> Access {
        self.access
    }

    pub(super) fn kind(&self) -> Kind {
        self.node.kind()
    }

    pub(super) fn stat(&self) -> Result<Stat> {
        self.node.stat()
    }

    pub(super) fn identity(&self) -> Result<(u64, u64)> {
        self.node.identity()
    }

    pub(super) fn is_same(&self, other: &Descriptor) -> bool {
        self.node.is_same(&*other.node)
    }

    pub(super) fn set_times(&self, times: Times) -> Result<()> {
        self.changeable()?.set_times(times)
    }

    pub(super) async fn sync(&self, runtime: &Runtime, data_only: bool) -> Result<()> {
        self.node.sync(runtime, data_only).await
    }

    /// Advice is only a hint, and none is passed on.
    pub(super) fn advise(&self) -> Result<()> {
        if self.is_directory() { Err(Errno::BADF) } else { Ok(()) }
    }

    pub(super) fn check_readable(&self) -> Result<()> {
        match (self.is_directory(), self.access.read) {
            (true, _) => Err(Errno::ISDIR),
            (false, false) => Err(Errno::BADF),
            (false, true) => Ok(()),
        }
    }

    pub(super) fn check_writable(&self) -> Result<()> {
        self.changeable()?;
        if self.access.write { Ok(()) } else { Err(Errno::BADF) }
    }

    pub(super) fn read(&self, offset: u64, most: u64) -> Result<Vec<u8>> {
        self.check_readable()?;
        let room = LARGEST_FILE.checked_sub(offset).ok_or(Errno::INVAL)?;
        self.node.read(offset, most.min(room).min(MOST_BYTES_A_CALL as u64) as usize)
    }

    pub(super) fn write(&self, position: Position, bytes: &[u8]) -> Result<usize> {
        self.check_writable()?;
        match position {
            Position::At(offset) if offset.saturating_add(bytes.len() as u64) > LARGEST_FILE => Err(Errno::INVAL),
            _ if bytes.is_empty() => Ok(0),
            _ => self.node.write(position, bytes),
        }
    }

    /// Moves `position` past what it wrote, also when it fails part of the way.
    pub(super) fn write_all(&self, position: &mut Position, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let written = self.write(*position, bytes)?;
            if written == 0 {
                return Err(Errno::IO);
            }
            if let Position::At(offset) = position {
                *offset += written as u64;
            }
            bytes = &bytes[written..];
        }
        Ok(())
    }

    pub(super) fn set_size(&self, size: u64) -> Result<()> {
        let node = self.changeable()?;
        match (self.is_directory(), self.access.write) {
            (true, _) => Err(Errno::BADF),
            (false, true) if size <= LARGEST_FILE => node.set_size(size),
            (false, _) => Err(Errno::INVAL),
        }
    }

    pub(super) fn entries(&self) -> Result<Entries> {
        self.directory()?.entries()
    }

    pub(super) fn open(&self, path: &str, mut how: Open) -> Result<Descriptor> {
        let (directory, path) = (self.directory()?, checked(path)?);
        if how.directory && (how.create || how.exclusive || how.truncate) {
            return Err(Errno::INVAL);
        }
        // As in wasmtime, on which programs rely: no access means reading, and creating implies writing.
        how.access.read |= !how.access.write;
        how.access.write |= how.create || how.truncate;
        how.exclusive &= how.create;
        how.follow &= !how.exclusive;
        if how.access.write || how.access.mutate_directory {
            self.changeable()?;
        }
        let node = directory.open(path, how)?;
        how.access.mutate_directory &= node.kind() == Kind::Directory;
        Ok(Descriptor { node, access: how.access, read_only: self.read_only })
    }

    pub(super) fn stat_at(&self, path: &str, follow: bool) -> Result<Stat> {
        let directory = self.directory()?;
        // A final slash follows a link, which must not be left to a call that only expects a name.
        directory.stat_at(checked(path)?, follow || path.ends_with('/') || path.ends_with("/."))
    }

    pub(super) fn set_times_at(&self, path: &str, follow: bool, times: Times) -> Result<()> {
        let directory = self.changeable_directory()?;
        match follow {
            true => self.open(path, Open { follow, ..Open::default() })?.set_times(times),
            false => directory.set_times_at(Place::object(path)?, times),
        }
    }

    pub(super) fn read_link(&self, path: &str) -> Result<String> {
        let target = self.directory()?.read_link(Place::object(path)?)?;
        if target.starts_with('/') { Err(Errno::PERM) } else { Ok(target) }
    }

    pub(super) fn create_directory(&self, path: &str) -> Result<()> {
        // `mkdir -p` passes over what exists, on a read-only mount too.
        if self.read_only && self.stat_at(path, false).is_ok() {
            return Err(Errno::EXIST);
        }
        self.changeable_directory()?.create_directory(Place::entry(path)?)
    }

    pub(super) fn symlink(&self, target: &str, path: &str) -> Result<()> {
        self.changeable_directory()?.symlink(checked(target)?, Place::object(path)?)
    }

    /// The source must be changeable too, or the new name would be a way to write to it.
    pub(super) fn link(&self, from: &str, follow: bool, destination: &Descriptor, to: &str) -> Result<()> {
        let (source, destination) = (self.changeable_directory()?, destination.changeable_directory()?);
        if follow {
            return Err(Errno::INVAL);
        }
        source.link(Place::object(from)?, destination, Place::object(to)?)
    }

    pub(super) fn rename(&self, from: &str, destination: &Descriptor, to: &str) -> Result<()> {
        let (source, destination) = (self.changeable_directory()?, destination.changeable_directory()?);
        source.rename(Place::entry(from)?, destination, Place::entry(to)?)
    }

    pub(super) fn remove_directory(&self, path: &str) -> Result<()> {
        let (directory, place) = (self.changeable_directory()?, Place::entry(path)?);
        if place.slash {
            // WASI wants a link that leads outside to be reported as that.
            directory.stat_at(path, true)?;
        }
        directory.remove_directory(place)
    }

    pub(super) fn remove_file(&self, path: &str) -> Result<()> {
        self.changeable_directory()?.remove_file(Place::object(path)?)
    }

    fn is_directory(&self) -> bool {
        self.kind() == Kind::Directory
    }

    fn directory(&self) -> Result<&dyn Node> {
        if self.is_directory() { Ok(&*self.node) } else { Err(Errno::NOTDIR) }
    }

    fn changeable(&self) -> Result<&dyn Node> {
        if self.read_only { Err(Errno::ROFS) } else { Ok(&*self.node) }
    }

    fn changeable_directory(&self) -> Result<&dyn Node> {
        self.directory().and(self.changeable())
    }
}
