//! Makes every change to a tree, and in a simulation remembers how to undo it until it is synced.
//!
//! A crash undoes the latest changes of one author, so the journal keeps one rule: an inode has
//! unsynced changes from at most one. Whoever else changes it first makes those permanent.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use rand::RngExt;
use smallvec::SmallVec;

use super::contents::{Contents, Tail};
use super::names::Slot;
use super::tree::{Entry, Id, Tree};
use crate::runtime::handle::Random;
use crate::services::filesystem::backend::{Errno, LARGEST_FILE, Position, Result};
use crate::services::filesystem::user::User;

/// Past this many bytes the disk syncs everything by itself, as a kernel does with too many dirty pages.
const HEAVIEST_JOURNAL: usize = 64 << 20;
const RENAMING_WEIGHT: usize = 512;

/// The name of an instance.
type Author = Arc<str>;

#[derive(Default)]
pub(super) struct Journal {
    edits: BTreeMap<Id, (Author, Vec<Edit>)>,
    renamings: BTreeMap<Author, VecDeque<Renaming>>,
    renamings_made: u64,
    weight: usize,
}

/// A change to the contents of a file.
enum Edit {
    Write { offset: u64, length: usize, replaced: Vec<u8>, size_before: u64 },
    Resize(Tail),
}

/// A change of names that happens whole or not at all, as what each name meant before.
struct Renaming {
    serial: u64,
    before: SmallVec<[Meaning; 2]>,
}

/// A directory, a name in it, and what that names.
type Meaning = (Id, Arc<str>, Option<Entry>);

/// Points to a [`Renaming`], which may have been synced since.
pub(super) struct Mark {
    author: Author,
    serial: u64,
}

impl Edit {
    fn weight(&self) -> usize {
        size_of::<Edit>()
            + match self {
                Edit::Write { replaced, .. } => replaced.len(),
                Edit::Resize(tail) => tail.uncharged(),
            }
    }

    /// Undoes all but the first `kept` bytes of a write, or all of a resize.
    fn undo(self, contents: &mut Contents, kept: usize) {
        match self {
            Edit::Write { offset, replaced, size_before, .. } => {
                let end = offset + kept as u64;
                contents.unwrite(end, replaced.get(kept..).unwrap_or_default());
                contents.resize(if kept == 0 { size_before } else { size_before.max(end) });
            }
            Edit::Resize(tail) => contents.unresize(tail),
        }
    }
}

impl Tree {
    pub fn write(&mut self, user: &User, id: Id, position: Position, bytes: &[u8]) -> Result<usize> {
        let journaled = self.journal.is_some();
        let contents = self[id].contents()?;
        let size_before = contents.size();
        let offset = match position {
            Position::At(offset) => offset,
            Position::End if size_before.saturating_add(bytes.len() as u64) > LARGEST_FILE => return Err(Errno::FBIG),
            Position::End => size_before,
        };
        let mut replaced = if journaled { contents.read(offset, bytes.len())? } else { Vec::new() };
        let length = contents.write(user, offset, bytes)?;
        replaced.truncate(length);
        self.edited(user, id, Edit::Write { offset, length, replaced, size_before });
        Ok(length)
    }

    pub fn resize(&mut self, user: &User, id: Id, size: u64) -> Result<()> {
        let tail = self[id].contents()?.resize(size);
        self.edited(user, id, Edit::Resize(tail));
        Ok(())
    }

    /// Gives each name its new meaning, all at once.
    pub fn rebind<const N: usize>(&mut self, user: &User, names: [(Slot<'_>, Option<Entry>); N]) {
        let now = self.now();
        let mut involved = SmallVec::<[Id; 6]>::new();
        let mut before = SmallVec::new();
        for (Slot { parent, name }, entry) in names {
            let name = Arc::from(name);
            involved.extend(entry.iter().map(|entry| entry.inode).chain([parent]));
            let previous = self.bind(parent, &name, entry, now);
            involved.extend(previous.as_ref().map(|previous| previous.inode));
            before.push((parent, name, previous));
        }
        let Some(journal) = &mut self.journal else { return self.forget(Renaming { serial: 0, before }) };
        journal.renamings_made += 1;
        journal.weight += RENAMING_WEIGHT;
        let serial = journal.renamings_made;
        journal.renamings.entry(user.name.clone()).or_default().push_back(Renaming { serial, before });
        for id in involved {
            self.take_over(user, id);
            self[id].mark = Some(Mark { author: user.name.clone(), serial });
        }
        self.bound_journal();
    }

    /// Makes permanent a file's contents, and the changes of names up to the last that involves `id`.
    pub fn sync(&mut self, id: Id) {
        self.sync_contents(id);
        self.sync_names(id);
    }

    pub fn sync_contents(&mut self, id: Id) {
        if let Some(journal) = &mut self.journal
            && let Some((_, edits)) = journal.edits.remove(&id)
        {
            journal.weight -= edits.iter().map(Edit::weight).sum::<usize>();
        }
    }

    pub fn sync_names_of_others(&mut self, user: &User) {
        let authors = self.journal.iter().flat_map(|journal| journal.renamings.keys());
        for author in authors.filter(|author| **author != user.name).cloned().collect::<Vec<_>>() {
            self.sync_renamings(&author, u64::MAX);
        }
    }

    /// Returns whether anything was unsynced.
    pub fn sync_everything(&mut self) -> bool {
        let Some(journal) = self.journal.as_mut().filter(|journal| journal.weight > 0) else { return false };
        journal.edits.clear();
        journal.weight = 0;
        for renaming in std::mem::take(&mut journal.renamings).into_values().flatten() {
            self.forget(renaming);
        }
        true
    }

    /// Keeps a prefix of `author`'s changes to each file, and one of its changes of names.
    pub fn crash(&mut self, author: &str, random: &mut Random) {
        let Some(journal) = &mut self.journal else { return };
        let files: Vec<_> = journal.edits.extract_if(.., |_, (by, _)| **by == *author).collect();
        let mut renamings = journal.renamings.remove(author).unwrap_or_default();
        journal.weight -= files.iter().flat_map(|(_, (_, edits))| edits).map(Edit::weight).sum::<usize>();
        journal.weight -= renamings.len() * RENAMING_WEIGHT;

        for (id, (_, edits)) in files {
            lose_edits(self[id].contents().expect("only files are edited"), edits, random);
        }
        let now = self.now();
        let (kept, _) = surviving(renamings.len(), random);
        for Renaming { before, .. } in renamings.split_off(kept).into_iter().rev() {
            let mut undone = SmallVec::<[Id; 4]>::new();
            for (parent, name, previous) in before.into_iter().rev() {
                undone.extend(previous.as_ref().map(|previous| previous.inode));
                undone.extend(self.bind(parent, &name, previous, now).map(|entry| entry.inode));
            }
            undone.into_iter().for_each(|id| self.release(id));
        }
        renamings.into_iter().for_each(|renaming| self.forget(renaming));
    }

    fn edited(&mut self, user: &User, id: Id, edit: Edit) {
        self.touch(id, self.now());
        self.take_over(user, id);
        if let Some(journal) = &mut self.journal {
            journal.weight += edit.weight();
            journal.edits.entry(id).or_insert_with(|| (user.name.clone(), Vec::new())).1.push(edit);
            self.bound_journal();
        }
    }

    /// Makes permanent what anyone but `user` did to `id`.
    fn take_over(&mut self, user: &User, id: Id) {
        let Some(journal) = &self.journal else { return };
        if journal.edits.get(&id).is_some_and(|(author, _)| *author != user.name) {
            self.sync_contents(id);
        }
        if self[id].mark.as_ref().is_some_and(|mark| mark.author != user.name) {
            self.sync_names(id);
        }
    }

    fn sync_names(&mut self, id: Id) {
        if let Some(Mark { author, serial }) = self[id].mark.take() {
            self.sync_renamings(&author, serial);
        }
    }

    fn sync_renamings(&mut self, author: &str, last: u64) {
        while let Some(journal) = &mut self.journal
            && let Some(renamings) = journal.renamings.get_mut(author)
            && let Some(renaming) = renamings.pop_front_if(|renaming| renaming.serial <= last)
        {
            journal.weight -= RENAMING_WEIGHT;
            self.forget(renaming);
        }
    }

    fn forget(&mut self, renaming: Renaming) {
        for entry in renaming.before.into_iter().filter_map(|(_, _, previous)| previous) {
            self.release(entry.inode);
        }
    }

    fn bound_journal(&mut self) {
        if self.journal.as_ref().is_some_and(|journal| journal.weight > HEAVIEST_JOURNAL) {
            self.sync_everything();
        }
    }
}

/// How many of `count` changes reach the disk whole, and whether the next was under way.
/// None and all are each a quarter of the draws, as they show most bugs.
fn surviving(count: usize, random: &mut Random) -> (usize, bool) {
    match random.random_range(0..4u32) {
        0 => (0, false),
        2 | 3 if count > 0 => (random.random_range(0..count as u64) as usize, true),
        _ => (count, false),
    }
}

fn lose_edits(contents: &mut Contents, mut edits: Vec<Edit>, random: &mut Random) {
    let (whole, torn) = surviving(edits.len(), random);
    for (index, edit) in edits.drain(whole..).enumerate().rev() {
        let kept = match edit {
            Edit::Write { length, .. } if torn && index == 0 => random.random_range(0..=length as u64) as usize,
            _ => 0,
        };
        edit.undo(contents, kept);
    }
}
