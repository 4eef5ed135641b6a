//! An instance, as memory file systems know it.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use rand::RngExt;

use super::backend::{Errno, Result};
use super::memory::Disk;
use crate::runtime::handle::{Random, Runtime};
use crate::runtime::limits::{Budget, Charge, Limit};
use crate::runtime::world::Member;

/// Pays for what is written through its descriptors, and suffers the faults of its disk.
pub(super) struct User {
    pub name: Arc<str>,
    pub budget: Arc<Budget>,
    runtime: Runtime,
    disks: Mutex<Vec<Weak<Disk>>>,
    full_disk_faults: AtomicUsize,
    random: Mutex<Option<Box<Random>>>,
}

impl User {
    pub fn of(member: &Member) -> Arc<User> {
        member.states.get_or(|| User::new(member.name.clone(), member.budget.clone(), member.world.runtime.clone()))
    }

    pub fn new(name: Arc<str>, budget: Arc<Budget>, runtime: Runtime) -> User {
        User { name, budget, runtime, disks: Mutex::default(), full_disk_faults: 0.into(), random: Mutex::default() }
    }

    pub fn uses(&self, disk: &Arc<Disk>) {
        let mut disks = self.disks.lock();
        if !disks.iter().any(|known| known.as_ptr() == Arc::as_ptr(disk)) {
            disks.retain(|known| known.strong_count() > 0);
            disks.push(Arc::downgrade(disk));
        }
    }

    pub fn charge(&self, bytes: usize) -> Result<Charge> {
        self.budget.charge(Limit::Files, bytes as u64).map_err(|_| Errno::NOSPC)
    }

    pub fn disk_is_full(&self) -> bool {
        self.full_disk_faults.load(Relaxed) > 0
    }

    /// How long the next simulated sync takes.
    pub fn sync_time(&self) -> Duration {
        Duration::from_micros(self.random().random_range(100..=2000))
    }

    pub fn crash(&self) {
        for disk in self.disks.lock().iter().filter_map(Weak::upgrade) {
            disk.crash(&self.name, &mut self.random());
        }
    }

    fn random(&self) -> MappedMutexGuard<'_, Random> {
        let make = || Box::new(self.runtime.random(&format!("disk {}", self.name)));
        MutexGuard::map(self.random.lock(), |random| &mut **random.get_or_insert_with(make))
    }
}

/// Keeps one instance's disk full. Several may overlap.
#[must_use]
pub(crate) struct FullDisk(Arc<User>);

impl FullDisk {
    pub(super) fn new(user: Arc<User>) -> FullDisk {
        user.full_disk_faults.fetch_add(1, Relaxed);
        FullDisk(user)
    }
}

impl Drop for FullDisk {
    fn drop(&mut self) {
        self.0.full_disk_faults.fetch_sub(1, Relaxed);
    }
}
