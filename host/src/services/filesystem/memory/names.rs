//! Paths and the operations on names. Where two errors apply, the one that Linux gives comes first.

use std::sync::Arc;

use super::contents::Contents;
use super::tree::{Body, Entry, Id, Tree};
use crate::runtime::limits::Charge;
use crate::services::filesystem::backend::{Errno, Open, Result};
use crate::services::filesystem::path::Place;
use crate::services::filesystem::user::User;

const LONGEST_NAME: usize = 255;
const MOST_LINKS_FOLLOWED: u32 = 40;
/// About what an entry with the longest name costs, so that a rename needs no more.
const ENTRY_COST: usize = 384;
const INODE_COST: usize = 256;

/// A name in a directory that has been found.
#[derive(Clone, Copy)]
pub(super) struct Slot<'a> {
    pub parent: Id,
    pub name: &'a str,
}

enum Target {
    Found(Id),
    /// Only the last name is missing.
    Missing(Id, Box<str>),
}

impl Target {
    fn found(self) -> Result<Id> {
        match self {
            Target::Found(id) => Ok(id),
            Target::Missing(..) => Err(Errno::NOENT),
        }
    }
}

/// One resolution of a path, which must stay under `base`.
struct Walk<'a> {
    tree: &'a mut Tree,
    base: Id,
    links_followed: u32,
}

impl Walk<'_> {
    fn path(&mut self, from: Id, path: &str, follow: bool, creating: bool) -> Result<Target> {
        if path.starts_with('/') {
            return Err(Errno::PERM);
        }
        let trimmed = path.trim_end_matches('/');
        let (parents, last) = trimmed.rsplit_once('/').unwrap_or(("", trimmed));
        let mut names = parents.split('/').filter(|name| !name.is_empty());
        let parent = names.try_fold(from, |parent, name| self.directory(parent, name))?;
        match trimmed.len() < path.len() {
            true if creating && !matches!(last, "." | "..") => Err(Errno::ISDIR),
            true => self.directory(parent, last).map(Target::Found),
            false => self.step(parent, last, follow, creating),
        }
    }

    fn directory(&mut self, parent: Id, name: &str) -> Result<Id> {
        let id = self.step(parent, name, true, false)?.found()?;
        if self.tree[id].is_directory() { Ok(id) } else { Err(Errno::NOTDIR) }
    }

    fn step(&mut self, parent: Id, name: &str, follow: bool, creating: bool) -> Result<Target> {
        if name == ".." {
            return self.tree[parent].parent().filter(|_| parent != self.base).map(Target::Found).ok_or(Errno::PERM);
        }
        let Some(id) = self.tree.look_up(Slot { parent, name })? else {
            return Ok(Target::Missing(parent, name.into()));
        };
        match &self.tree[id].body {
            Body::Link(_) if follow && self.links_followed == MOST_LINKS_FOLLOWED => Err(Errno::LOOP),
            Body::Link(target) if follow => {
                self.links_followed += 1;
                self.path(parent, &target.clone(), true, creating)
            }
            _ => Ok(Target::Found(id)),
        }
    }
}

impl Tree {
    pub fn resolve(&mut self, base: Id, path: &str, follow: bool) -> Result<Id> {
        Walk { tree: self, base, links_followed: 0 }.path(base, path, follow, false)?.found()
    }

    pub fn slot<'a>(&mut self, base: Id, place: Place<'a>) -> Result<Slot<'a>> {
        let parent = if place.parent.is_empty() { base } else { self.resolve(base, place.parent, true)? };
        if self[parent].is_directory() { Ok(Slot { parent, name: place.name }) } else { Err(Errno::NOTDIR) }
    }

    pub fn existing(&mut self, slot: Slot<'_>) -> Result<Id> {
        self.look_up(slot)?.ok_or(Errno::NOENT)
    }

    pub fn open(&mut self, user: &User, base: Id, path: &str, how: Open) -> Result<Id> {
        let id = match (Walk { tree: self, base, links_followed: 0 }).path(base, path, how.follow, how.create)? {
            Target::Missing(parent, name) if how.create => {
                return self.create(user, Slot { parent, name: &name }, Body::File(Contents::default()));
            }
            target => target.found()?,
        };
        match self[id].body {
            _ if how.exclusive => Err(Errno::EXIST),
            Body::Directory(_) if how.access.write => Err(Errno::ISDIR),
            Body::File(_) | Body::Link(_) if how.directory => Err(Errno::NOTDIR),
            Body::Link(_) => Err(Errno::LOOP),
            Body::File(_) if how.truncate => self.resize(user, id, 0).map(|()| id),
            _ => Ok(id),
        }
    }

    pub fn create(&mut self, user: &User, slot: Slot<'_>, body: Body) -> Result<Id> {
        self.vacant(slot)?;
        let entry_charge = charge_entry(user)?;
        let charge = user.charge(INODE_COST + if let Body::Link(target) = &body { target.len() } else { 0 })?;
        let inode = self.add(body, self.now(), Some(charge));
        self.rebind(user, [(slot, Some(Entry { inode, _charge: Some(entry_charge) }))]);
        Ok(inode)
    }

    pub fn link(&mut self, user: &User, from: Slot<'_>, to: Slot<'_>) -> Result<()> {
        let inode = self.existing(from)?;
        self.vacant(to)?;
        if self[inode].is_directory() {
            return Err(Errno::PERM);
        }
        self.rebind(user, [(to, Some(Entry { inode, _charge: Some(charge_entry(user)?) }))]);
        Ok(())
    }

    pub fn rename(&mut self, user: &User, from: Slot<'_>, to: Slot<'_>, only_directory: bool) -> Result<()> {
        if from.name == "." || to.name == "." {
            return Err(Errno::BUSY);
        }
        let moved = self.existing(from)?;
        let is_directory = self[moved].is_directory();
        if only_directory && !is_directory {
            return Err(Errno::NOTDIR);
        }
        let replaced = self.look_up(to)?;
        if is_directory && self.contains(moved, to.parent) {
            return Err(Errno::INVAL);
        }
        match replaced {
            None => {}
            Some(replaced) if replaced == moved => return Ok(()),
            Some(replaced) if self.contains(replaced, from.parent) => return Err(Errno::NOTEMPTY),
            Some(replaced) => self.removable(replaced, is_directory)?,
        }
        if is_directory {
            // Undoing another's earlier move could now put a directory inside itself.
            self.sync_names_of_others(user);
        }
        let entry = self.entries(from.parent)?.get(from.name).cloned();
        self.rebind(user, [(from, None), (to, entry)]);
        Ok(())
    }

    pub fn remove(&mut self, user: &User, slot: Slot<'_>, directory: bool) -> Result<()> {
        if directory && slot.name == "." {
            return Err(Errno::INVAL);
        }
        let id = self.existing(slot)?;
        self.removable(id, directory)?;
        self.rebind(user, [(slot, None)]);
        Ok(())
    }

    fn look_up(&mut self, Slot { parent, name }: Slot<'_>) -> Result<Option<Id>> {
        match name {
            "." => Ok(Some(parent)),
            _ if self[parent].links == 0 => Err(Errno::NOENT),
            _ if name.len() > LONGEST_NAME => Err(Errno::NAMETOOLONG),
            _ => Ok(self.entries(parent)?.get(name).map(|entry| entry.inode)),
        }
    }

    fn vacant(&mut self, slot: Slot<'_>) -> Result<()> {
        self.look_up(slot)?.map_or(Ok(()), |_| Err(Errno::EXIST))
    }

    fn removable(&mut self, id: Id, as_directory: bool) -> Result<()> {
        match (self[id].is_directory(), as_directory) {
            (true, false) => Err(Errno::ISDIR),
            (false, true) => Err(Errno::NOTDIR),
            (true, true) if !self.entries(id)?.is_empty() => Err(Errno::NOTEMPTY),
            _ => Ok(()),
        }
    }

    /// Whether `inner` is `outer`, or lies under it.
    fn contains(&self, outer: Id, inner: Id) -> bool {
        self[outer].is_directory() && std::iter::successors(Some(inner), |id| self[*id].parent()).any(|id| id == outer)
    }
}

fn charge_entry(user: &User) -> Result<Arc<Charge>> {
    if user.disk_is_full() { Err(Errno::NOSPC) } else { user.charge(ENTRY_COST).map(Arc::new) }
}
