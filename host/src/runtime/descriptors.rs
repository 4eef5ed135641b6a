//! Shares out the process's file descriptors, so that an instance that leaks real files or sockets leaves some for the rest.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rustix::process::{Resource, getrlimit};

use super::limits::Budget;
use super::world::Member;

/// For the standard streams, the event loops, traces, databases and exposed ports.
const HOSTS_OWN: u64 = 32;

struct Pool {
    size: u64,
    taken: AtomicU64,
}

/// One instance's use of the pool.
pub(crate) struct Quota {
    pool: Arc<Pool>,
    taken: AtomicU64,
    budget: Arc<Budget>,
}

/// One file descriptor, which is given back on drop.
pub(crate) struct Ticket(Arc<Quota>);

impl Quota {
    pub fn of(member: &Member) -> Arc<Quota> {
        let pool = || {
            let all = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
            Pool { size: all - HOSTS_OWN.min(all / 2), taken: 0.into() }
        };
        let budget = member.budget.clone();
        member.states.get_or(|| Quota { pool: member.world.states.get_or(pool), taken: 0.into(), budget })
    }

    /// An instance gets one more only while it holds fewer than are left.
    pub fn take(self: &Arc<Self>) -> Option<Ticket> {
        let held = self.taken.load(Relaxed);
        if held >= self.pool.size.saturating_sub(self.pool.taken.load(Relaxed)) {
            self.budget.refuse_descriptor(held);
            return None;
        }
        self.taken.fetch_add(1, Relaxed);
        self.pool.taken.fetch_add(1, Relaxed);
        Some(Ticket(self.clone()))
    }
}

impl Ticket {
    /// One more for the same instance.
    pub fn another(&self) -> Option<Ticket> {
        self.0.take()
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.0.taken.fetch_sub(1, Relaxed);
        self.0.pool.taken.fetch_sub(1, Relaxed);
    }
}
