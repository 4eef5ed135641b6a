//! Says who waits for whom when one call keeps a shared component from its other callers.
//!
//! A simulation knows when nothing can run again. A real run cannot, so it can only speak up after a while.

use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexSet;
use parking_lot::Mutex;

use super::world::Member;
use crate::trace::EventKind;

const PATIENCE: Duration = Duration::from_secs(5);

/// The last work that had a shared component to itself and did not end at once.
#[derive(Default)]
pub(super) struct Occupancy(Mutex<Option<Occupant>>);

struct Occupant {
    /// `None` for a callback or a destructor that nobody waits for.
    caller: Option<Arc<str>>,
    since: Duration,
}

impl Occupancy {
    pub fn begin(&self, provider: &Member, caller: Option<Arc<str>>) {
        *self.0.lock() = Some(Occupant { caller, since: provider.world.runtime.now() });
    }

    pub fn forget(&self) {
        *self.0.lock() = None;
    }

    /// Runs while `waiter` is in the queue. Each stall is reported once, however many wait.
    pub async fn watch(&self, provider: &Member, waiter: &str) {
        let runtime = &provider.world.runtime;
        loop {
            runtime.sleep(PATIENCE).await;
            let stalled = self.0.lock().take_if(|occupant| runtime.now().saturating_sub(occupant.since) >= PATIENCE);
            if let Some(occupant) = stalled {
                provider.emit(EventKind::Notice(describe(provider, &occupant, waiter)));
            }
        }
    }
}

fn describe(provider: &Member, occupant: &Occupant, waiter: &str) -> String {
    let work =
        occupant.caller.as_ref().map_or("work of its own".to_owned(), |caller| format!("a call from `{caller}`"));
    let state = waits_of(provider).map_or("computes".to_owned(), |waits| format!("waits for {waits}"));
    format!(
        "`{waiter}` has waited {PATIENCE:?} for it, while it is busy with {work} and {state}; \
         `limits.call-timeout` gives a call a deadline"
    )
}

/// Completes "waits for …", if it is known to wait.
pub(super) fn waits_of(member: &Member) -> Option<String> {
    const MOST_NAMED: usize = 8;
    let waits: IndexSet<String> = member.waits().iter().map(|source| source.describe()).collect();
    let others = waits.len().checked_sub(MOST_NAMED + 1).map(|beyond| format!("{} more", beyond + 1));
    let named: Vec<String> = waits.into_iter().take(MOST_NAMED).chain(others).collect();
    (!named.is_empty()).then(|| named.join(", or "))
}
