//! Remembers the events that lead up to a failure.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::runtime::run::Outcome;
use crate::trace::event::{Call, Ending};
use crate::trace::{Event, EventKind, Observer};

const MOST_SHOWN: usize = 15;

/// A program's library makes these calls by the dozen, and they would crowd out the packets and requests that follow.
const PLUMBING: [&str; 5] = ["wasi:clocks/", "wasi:filesystem/", "wasi:http/types", "wasi:random/", "wasi:sockets/"];

#[derive(Default)]
pub(super) struct LastEvents(Mutex<Seen>);

#[derive(Default)]
struct Seen {
    latest: VecDeque<Arc<Event>>,
    is_shutting_down: bool,
    /// A failure does not stop the others, so what came before it is set aside.
    before_failure: BTreeMap<Arc<str>, VecDeque<Arc<Event>>>,
}

impl LastEvents {
    /// Those before the first instance that failed the run, or else before its end.
    pub fn take(&self, outcome: &Outcome) -> Vec<Arc<Event>> {
        let Seen { latest, mut before_failure, .. } = std::mem::take(&mut *self.0.lock());
        outcome.failed.first().and_then(|(name, _)| before_failure.remove(name)).unwrap_or(latest).into()
    }
}

impl Observer for LastEvents {
    fn observe(&self, event: &Event) {
        let is_plumbing =
            |call: &Call| call.result.is_ok() && PLUMBING.iter().any(|name| call.service.starts_with(name));
        let Seen { latest, is_shutting_down, before_failure } = &mut *self.0.lock();
        if *is_shutting_down || matches!(&event.kind, EventKind::Call(call) if is_plumbing(call)) {
            return;
        }
        if event.kind == EventKind::Ended(Ending::Stopped) {
            // The instances stop together, and have closed their sockets by the time that this says so.
            let is_farewell = |last: &mut Arc<Event>| {
                last.at == event.at
                    && matches!(&last.kind, EventKind::Packet(packet) if ["close", "reset"].contains(&packet.what))
            };
            while latest.pop_back_if(is_farewell).is_some() {}
            *is_shutting_down = true;
            return;
        }
        if latest.len() == MOST_SHOWN {
            latest.pop_front();
        }
        latest.push_back(Arc::new(event.clone()));
        if matches!(&event.kind, EventKind::Ended(ending) if ending.is_failure()) {
            before_failure.insert(event.instance.clone(), latest.clone());
        }
    }

    fn wants_detail(&self) -> bool {
        true
    }
}
