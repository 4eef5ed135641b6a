//! The inodes of a memory file system, and how they come and go.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use slab::Slab;

use super::contents::Contents;
use super::journal::{Journal, Mark};
use super::origin::{Listed, Origin};
use crate::runtime::handle::Runtime;
use crate::runtime::limits::Charge;
use crate::services::filesystem::backend::{Errno, Kind, NewTime, Result, Stat, Times, Timestamp, errno};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Id(usize);

pub(super) struct Tree {
    runtime: Runtime,
    inodes: Slab<Inode>,
    inodes_made: u64,
    /// The copy of each real folder that is mounted.
    copies: BTreeMap<PathBuf, Id>,
    /// Only a simulation can crash, so only it keeps one.
    pub journal: Option<Journal>,
}

pub(super) struct Inode {
    number: u64,
    /// How many directory entries name it.
    pub links: u64,
    /// How many handles, mounts and unsynced changes need it.
    holds: usize,
    accessed: Timestamp,
    modified: Timestamp,
    changed: Timestamp,
    pub body: Body,
    /// The latest unsynced change of names that involves it.
    pub mark: Option<Mark>,
    _charge: Option<Charge>,
}

pub(super) enum Body {
    File(Contents),
    Directory(Directory),
    Link(Arc<str>),
}

#[derive(Default)]
pub(super) struct Directory {
    entries: BTreeMap<Arc<str>, Entry>,
    parent: Option<Id>,
    /// The real folder that its entries will come from.
    unread: Option<Origin>,
}

#[derive(Clone)]
pub(super) struct Entry {
    pub inode: Id,
    /// The journal may hold a copy of the entry, which costs nothing more.
    pub _charge: Option<Arc<Charge>>,
}

impl Index<Id> for Tree {
    type Output = Inode;

    fn index(&self, id: Id) -> &Inode {
        &self.inodes[id.0]
    }
}

impl IndexMut<Id> for Tree {
    fn index_mut(&mut self, id: Id) -> &mut Inode {
        &mut self.inodes[id.0]
    }
}

impl Inode {
    pub fn kind(&self) -> Kind {
        match self.body {
            Body::File(_) => Kind::RegularFile,
            Body::Directory(_) => Kind::Directory,
            Body::Link(_) => Kind::Symlink,
        }
    }

    pub fn is_directory(&self) -> bool {
        self.kind() == Kind::Directory
    }

    pub fn parent(&self) -> Option<Id> {
        match &self.body {
            Body::Directory(directory) => directory.parent,
            _ => None,
        }
    }

    pub fn contents(&mut self) -> Result<&mut Contents> {
        match &mut self.body {
            Body::File(contents) => Ok(contents),
            _ => Err(Errno::ISDIR),
        }
    }

    pub fn stat(&self) -> Stat {
        let size = match &self.body {
            Body::File(contents) => contents.size(),
            Body::Directory(_) => 0,
            Body::Link(target) => target.len() as u64,
        };
        let Inode { number, links, accessed, modified, changed, .. } = *self;
        Stat { kind: self.kind(), links, size, accessed, modified, changed, device: 0, inode: number }
    }

    fn directory(&mut self) -> &mut Directory {
        match &mut self.body {
            Body::Directory(directory) => directory,
            _ => unreachable!("paths are resolved to a directory first"),
        }
    }
}

impl Tree {
    pub fn new(runtime: Runtime) -> Tree {
        let journal = runtime.is_simulated().then(Journal::default);
        Tree { runtime, inodes: Slab::new(), inodes_made: 0, copies: BTreeMap::new(), journal }
    }

    pub fn now(&self) -> Timestamp {
        self.runtime.wall_time().into()
    }

    /// The new inode has no name yet.
    pub fn add(&mut self, body: Body, now: Timestamp, charge: Option<Charge>) -> Id {
        self.inodes_made += 1;
        Id(self.inodes.insert(Inode {
            number: self.inodes_made,
            links: 0,
            holds: 0,
            accessed: now,
            modified: now,
            changed: now,
            body,
            mark: None,
            _charge: charge,
        }))
    }

    pub fn hold(&mut self, id: Id) {
        self[id].holds += 1;
    }

    pub fn release(&mut self, id: Id) {
        let inode = &mut self[id];
        inode.holds -= 1;
        if inode.holds == 0 && inode.links == 0 {
            self.sync_contents(id);
            self.inodes.remove(id.0);
        }
    }

    pub fn touch(&mut self, id: Id, now: Timestamp) {
        (self[id].modified, self[id].changed) = (now, now);
    }

    pub fn set_times(&mut self, id: Id, times: Times) {
        let now = self.now();
        let inode = &mut self[id];
        for (time, new) in [(&mut inode.accessed, times.accessed), (&mut inode.modified, times.modified)] {
            *time = match new {
                NewTime::Keep => continue,
                NewTime::Now => now,
                NewTime::At(time) => time,
            };
            inode.changed = now;
        }
    }

    /// Makes `name` mean `entry`, or nothing. Returns what it meant before, which the caller must release.
    pub fn bind(&mut self, parent: Id, name: &Arc<str>, entry: Option<Entry>, now: Timestamp) -> Option<Entry> {
        if let Some(entry) = &entry {
            let inode = &mut self[entry.inode];
            inode.links += 1;
            inode.changed = now;
            if let Body::Directory(directory) = &mut inode.body {
                directory.parent = Some(parent);
            }
        }
        self.touch(parent, now);
        let entries = &mut self[parent].directory().entries;
        let previous = match entry {
            Some(entry) => entries.insert(name.clone(), entry),
            None => entries.remove(name),
        };
        previous.inspect(|previous| {
            let inode = &mut self[previous.inode];
            inode.links -= 1;
            inode.holds += 1;
            inode.changed = now;
        })
    }

    /// The entries of a directory, read from its real folder if this is their first use.
    pub fn entries(&mut self, id: Id) -> Result<&BTreeMap<Arc<str>, Entry>> {
        if let Some(origin) = self[id].directory().unread.clone() {
            let listing = origin.list().map_err(errno)?;
            let entries = listing.into_iter().map(|listed| self.copy_entry(id, &origin, listed)).collect();
            let directory = self[id].directory();
            (directory.entries, directory.unread) = (entries, None);
        }
        Ok(&self[id].directory().entries)
    }

    pub fn mount_empty(&mut self) -> Id {
        let root = self.add(Body::Directory(Directory::default()), self.now(), None);
        self[root].links = 1;
        root
    }

    /// The copy of a real folder. One that is inside another, or around it, overlaps it as it really does.
    pub fn mount_copy(&mut self, path: &Path) -> std::io::Result<Id> {
        let outer = path.ancestors().find_map(|outer| Some((*self.copies.get(outer)?, path.strip_prefix(outer).ok()?)));
        let root = match outer {
            Some((outer, rest)) => self.descend(outer, rest)?,
            None => self.copy_root(path)?,
        };
        if self.copies.insert(path.to_owned(), root).is_none() {
            self.hold(root);
        }
        Ok(root)
    }

    fn copy_root(&mut self, path: &Path) -> std::io::Result<Id> {
        let origin = Origin::root(path);
        let stat = origin.stat_folder()?;
        let root = self.copy(Body::Directory(Directory { unread: Some(origin), ..Directory::default() }), &stat);
        // Joining the inner copies now gives each its ancestors, which `rename` checks.
        let inner: Vec<PathBuf> =
            self.copies.keys().filter_map(|inner| Some(inner.strip_prefix(path).ok()?.to_owned())).collect();
        for rest in inner {
            // One that cannot be reached from here stays a tree of its own.
            self.descend(root, &rest).ok();
        }
        Ok(root)
    }

    fn descend(&mut self, from: Id, path: &Path) -> Result<Id> {
        path.iter().try_fold(from, |parent, name| {
            let id = self.entries(parent)?.get(name.to_str().ok_or(Errno::ILSEQ)?).ok_or(Errno::NOENT)?.inode;
            if self[id].is_directory() { Ok(id) } else { Err(Errno::NOTDIR) }
        })
    }

    fn copy_entry(&mut self, parent: Id, folder: &Origin, listed: Listed) -> (Arc<str>, Entry) {
        let Listed { name, stat, target } = listed;
        let origin = folder.child(&name);
        let inode = match target {
            Some(target) => self.copy(Body::Link(target.into()), &stat),
            None if stat.kind == Kind::Directory => {
                let id = self.copies.get(&origin.path()).copied().unwrap_or_else(|| {
                    self.copy(Body::Directory(Directory { unread: Some(origin), ..Directory::default() }), &stat)
                });
                self[id].directory().parent = Some(parent);
                id
            }
            None => self.copy(Body::File(Contents::copy_of(origin, stat.size)), &stat),
        };
        (name.into(), Entry { inode, _charge: None })
    }

    /// In a simulation the times are those of the start of the run, whatever the host's are.
    fn copy(&mut self, body: Body, real: &Stat) -> Id {
        let (accessed, modified, changed) = match &self.runtime {
            Runtime::Simulated(executor) => [executor.start_time.into(); 3].into(),
            Runtime::Real(_) => (real.accessed, real.modified, real.changed),
        };
        let id = self.add(body, changed, None);
        let inode = &mut self[id];
        (inode.links, inode.accessed, inode.modified) = (1, accessed, modified);
        id
    }
}
