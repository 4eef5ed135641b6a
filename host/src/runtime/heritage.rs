//! What a reloaded system goes on using from the systems before it.

use std::collections::HashMap;
use std::sync::Arc;

use super::system::System;

/// Each entry names the system that made the thing, whose plan its indices refer to. Empty outside `--watch`.
#[derive(Default)]
pub(crate) struct Heritage {
    /// By index, which must be the same in both plans, because handles carry it.
    pub shared: HashMap<usize, Arc<System>>,
    /// Shared host providers, by their index in the new plan, with their index in the maker's.
    pub providers: HashMap<usize, (Arc<System>, usize)>,
}

impl System {
    /// The system in which a shared component runs.
    pub fn maker_of_shared(self: &Arc<Self>, index: usize) -> &Arc<System> {
        self.heritage.shared.get(&index).unwrap_or(self)
    }

    /// The system that keeps a shared host provider, and the provider's index there.
    pub fn maker_of_provider(self: &Arc<Self>, index: usize) -> (&Arc<System>, usize) {
        self.heritage.providers.get(&index).map_or((self, index), |(maker, index)| (maker, *index))
    }
}
