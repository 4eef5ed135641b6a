//! The stream of events that the console, expectations and trace files all read.

pub(crate) mod console;
pub(crate) mod debugger;
pub(crate) mod event;
pub(crate) mod file;
pub(crate) mod spans;
mod text;

use std::sync::Arc;

pub(crate) use event::{Event, EventKind};

use crate::runtime::handle::Runtime;

/// Sees a run's events. It must not change the run.
pub(crate) trait Observer: Send + Sync {
    fn observe(&self, event: &Event);

    /// Whether it also wants the frequent events, which cost time to make.
    fn wants_detail(&self) -> bool {
        false
    }
}

#[derive(Clone)]
pub(crate) struct Events {
    runtime: Runtime,
    observers: Arc<[Arc<dyn Observer>]>,
    detailed: bool,
}

impl Events {
    pub fn new(runtime: Runtime, observers: Vec<Arc<dyn Observer>>) -> Events {
        let detailed = observers.iter().any(|observer| observer.wants_detail());
        Events { runtime, observers: observers.into(), detailed }
    }

    /// `instance` is empty for an event of the whole run.
    pub fn emit(&self, instance: &Arc<str>, kind: EventKind) {
        let event = Event { at: self.runtime.now(), instance: instance.clone(), kind };
        for observer in &*self.observers {
            observer.observe(&event);
        }
    }

    /// Makes and emits a frequent event, only if somebody wants it.
    pub fn detail(&self, instance: &Arc<str>, kind: impl FnOnce() -> EventKind) {
        if self.detailed {
            self.emit(instance, kind());
        }
    }
}
