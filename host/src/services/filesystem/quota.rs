//! Shares out the process's file descriptors, so that an instance that leaks real files leaves some for the rest.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rustix::process::{Resource, getrlimit};

use super::backend::{Errno, Result};
use crate::runtime::world::Member;

struct Pool {
    size: u64,
    taken: AtomicU64,
}

/// One instance's use of the pool.
pub(super) struct Quota {
    pool: Arc<Pool>,
    taken: AtomicU64,
}

/// One file descriptor, which is given back on drop.
pub(super) struct Ticket(Arc<Quota>);

impl Quota {
    pub fn of(member: &Member) -> Arc<Quota> {
        let pool = || Pool { size: getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX), taken: 0.into() };
        member.states.get_or(|| Quota { pool: member.world.states.get_or(pool), taken: 0.into() })
    }

    /// An instance gets one more only while it holds fewer than are left.
    pub fn take(self: &Arc<Self>) -> Result<Ticket> {
        if self.taken.load(Relaxed) >= self.pool.size.saturating_sub(self.pool.taken.load(Relaxed)) {
            return Err(Errno::MFILE);
        }
        self.taken.fetch_add(1, Relaxed);
        self.pool.taken.fetch_add(1, Relaxed);
        Ok(Ticket(self.clone()))
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.0.taken.fetch_sub(1, Relaxed);
        self.0.pool.taken.fetch_sub(1, Relaxed);
    }
}
