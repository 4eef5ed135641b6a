//! `memory`: a file system that answers as Linux does, and may start as a copy of real folders.

mod contents;
mod journal;
mod names;
mod origin;
mod tree;

use std::ops::Bound;
use std::path::Path;
use std::sync::Arc;

use futures::future::BoxFuture;
use parking_lot::Mutex;

use self::names::Slot;
use self::tree::{Body, Directory, Id, Tree};
use super::backend::{Entries, Errno, Kind, Node, Open, Position, Result, Stat, Times, same_backend};
use super::path::Place;
use super::user::User;
use crate::runtime::handle::{Random, Runtime};

/// One file system, with a root for each of its mounts.
pub(super) struct Disk(Mutex<Tree>);

impl Disk {
    pub fn new(runtime: Runtime) -> Disk {
        Disk(Mutex::new(Tree::new(runtime)))
    }

    pub fn mount_empty(self: &Arc<Self>) -> Root {
        Root { disk: self.clone(), id: self.0.lock().mount_empty() }
    }

    /// `path` must be canonical.
    pub fn mount_copy(self: &Arc<Self>, path: &Path) -> std::io::Result<Root> {
        Ok(Root { disk: self.clone(), id: self.0.lock().mount_copy(path)? })
    }

    pub fn crash(&self, user: &str, random: &mut Random) {
        self.0.lock().crash(user, random);
    }
}

/// A mounted directory, which lasts as long as its disk.
pub(super) struct Root {
    disk: Arc<Disk>,
    id: Id,
}

impl Root {
    pub fn open(&self, user: &Arc<User>) -> Arc<dyn Node> {
        user.uses(&self.disk);
        Arc::new(Handle::new(&self.disk, &mut self.disk.0.lock(), self.id, user))
    }
}

/// Keeps its inode alive, named or not.
struct Handle {
    disk: Arc<Disk>,
    id: Id,
    kind: Kind,
    user: Arc<User>,
    syncs_each_change: bool,
}

impl Handle {
    fn new(disk: &Arc<Disk>, tree: &mut Tree, id: Id, user: &Arc<User>) -> Handle {
        tree.hold(id);
        Handle { disk: disk.clone(), id, kind: tree[id].kind(), user: user.clone(), syncs_each_change: false }
    }

    /// Runs a change that may need space. What was deleted takes up space until it is synced, so that is tried first.
    fn change<T>(&self, mut change: impl FnMut(&mut Tree) -> Result<T>) -> Result<T> {
        let tree = &mut *self.disk.0.lock();
        let result = match change(tree) {
            Err(Errno::NOSPC) if !self.user.disk_is_full() && tree.sync_everything() => {
                self.user.budget.take_last_refusal();
                change(tree)
            }
            result => result,
        };
        if self.syncs_each_change {
            tree.sync(self.id);
        }
        result
    }

    fn at<T>(&self, place: Place<'_>, mut act: impl FnMut(&mut Tree, Slot<'_>) -> Result<T>) -> Result<T> {
        self.change(|tree| tree.slot(self.id, place).and_then(|slot| act(tree, slot)))
    }

    fn on_this_disk(&self, other: &dyn Node) -> Result<Id> {
        let other = same_backend::<Handle>(other)?;
        if Arc::ptr_eq(&self.disk, &other.disk) { Ok(other.id) } else { Err(Errno::XDEV) }
    }

    /// The first entry after `last`, which becomes it. No copy of the listing is kept.
    fn next_entry(&self, last: &mut Arc<str>) -> Result<Option<(String, Kind)>> {
        let tree = &mut *self.disk.0.lock();
        let mut later = tree.entries(self.id)?.range::<str, _>((Bound::Excluded(&**last), Bound::Unbounded));
        let Some((name, entry)) = later.next() else { return Ok(None) };
        *last = name.clone();
        let id = entry.inode;
        Ok(Some((last.to_string(), tree[id].kind())))
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let tree = &mut *self.disk.0.lock();
        if let Some(origin) = tree[self.id].contents().ok().and_then(|contents| contents.origin()) {
            origin.close();
        }
        tree.release(self.id);
    }
}

impl Node for Handle {
    fn kind(&self) -> Kind {
        self.kind
    }

    fn stat(&self) -> Result<Stat> {
        Ok(self.disk.0.lock()[self.id].stat())
    }

    fn set_times(&self, times: Times) -> Result<()> {
        self.disk.0.lock().set_times(self.id, times);
        Ok(())
    }

    fn sync<'a>(&'a self, runtime: &'a Runtime, _: bool) -> BoxFuture<'a, Result<()>> {
        Box::pin(async {
            // If a sync took no time, no crash could come between a write and its sync.
            if runtime.is_simulated() {
                runtime.sleep(self.user.sync_time()).await;
                self.disk.0.lock().sync(self.id);
            }
            Ok(())
        })
    }

    fn is_same(&self, other: &dyn Node) -> bool {
        self.on_this_disk(other) == Ok(self.id)
    }

    fn read(&self, offset: u64, most: usize) -> Result<Vec<u8>> {
        self.disk.0.lock()[self.id].contents()?.read(offset, most)
    }

    fn write(&self, position: Position, bytes: &[u8]) -> Result<usize> {
        self.change(|tree| tree.write(&self.user, self.id, position, bytes))
    }

    fn set_size(&self, size: u64) -> Result<()> {
        self.change(|tree| tree.resize(&self.user, self.id, size))
    }

    fn entries(&self) -> Result<Entries> {
        let tree = &mut *self.disk.0.lock();
        tree.entries(self.id)?;
        let directory = Handle::new(&self.disk, tree, self.id, &self.user);
        let mut last = Arc::default();
        Ok(Box::new(std::iter::from_fn(move || directory.next_entry(&mut last).transpose())))
    }

    fn open(&self, path: &str, how: Open) -> Result<Arc<dyn Node>> {
        let mut handle = self.change(|tree| {
            let id = tree.open(&self.user, self.id, path, how)?;
            Ok(Handle::new(&self.disk, tree, id, &self.user))
        })?;
        handle.syncs_each_change = how.access.write && (how.access.sync_file || how.access.sync_data);
        Ok(Arc::new(handle))
    }

    fn stat_at(&self, path: &str, follow: bool) -> Result<Stat> {
        let tree = &mut *self.disk.0.lock();
        tree.resolve(self.id, path, follow).map(|id| tree[id].stat())
    }

    fn set_times_at(&self, place: Place<'_>, times: Times) -> Result<()> {
        self.at(place, |tree, slot| tree.existing(slot).map(|id| tree.set_times(id, times)))
    }

    fn read_link(&self, place: Place<'_>) -> Result<String> {
        self.at(place, |tree, slot| {
            let id = tree.existing(slot)?;
            if let Body::Link(target) = &tree[id].body { Ok(target.to_string()) } else { Err(Errno::INVAL) }
        })
    }

    fn create_directory(&self, place: Place<'_>) -> Result<()> {
        self.at(place, |tree, slot| tree.create(&self.user, slot, Body::Directory(Directory::default())).map(drop))
    }

    fn symlink(&self, target: &str, place: Place<'_>) -> Result<()> {
        self.at(place, |tree, slot| tree.create(&self.user, slot, Body::Link(target.into())).map(drop))
    }

    fn link(&self, from: Place<'_>, destination: &dyn Node, to: Place<'_>) -> Result<()> {
        let destination = self.on_this_disk(destination)?;
        self.at(from, |tree, old| tree.slot(destination, to).and_then(|new| tree.link(&self.user, old, new)))
    }

    fn rename(&self, from: Place<'_>, destination: &dyn Node, to: Place<'_>) -> Result<()> {
        let destination = self.on_this_disk(destination)?;
        self.at(from, |tree, old| {
            let new = tree.slot(destination, to)?;
            tree.rename(&self.user, old, new, from.slash || to.slash)
        })
    }

    fn remove_directory(&self, place: Place<'_>) -> Result<()> {
        self.at(place, |tree, slot| tree.remove(&self.user, slot, true))
    }

    fn remove_file(&self, place: Place<'_>) -> Result<()> {
        self.at(place, |tree, slot| tree.remove(&self.user, slot, false))
    }
}

#[cfg(test)]
mod tests;
