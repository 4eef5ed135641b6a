//! Lets runs that make many stores reuse their memories, tables and stacks.
//!
//! Mapping and unmapping those takes a lock that all threads share, and interrupts the other cores. Wasmtime's pool
//! avoids that, but it has a fixed size. So it serves only runs that are known to fit, and no guest can tell.

use wasmtime::{Enabled, PoolingAllocationConfig};

use super::limits::Limit;
use crate::plan::{Program, Role};
use crate::services::http;
use crate::types::Storage;

const MEMORIES_A_SLOT: u32 = 4;
const TABLES_A_SLOT: u32 = 8;
const TABLE_ELEMENTS: u64 = 1 << 20;
/// Systems of about one size share a pool.
const FEWEST_SLOTS: u32 = 128;
/// A memory reserves 4 GiB of addresses, so this takes half of what a process has.
const MOST_SLOTS: u32 = 4096;
/// Tests of different sizes keep a pool of each size.
const MOST_SIMULATED_SLOTS: u32 = 1024;
/// How much of a used memory is cleared in place, and not given back to the kernel.
const KEPT_BYTES: usize = 2 << 20;

/// A slot is one store's worth.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Pool {
    slots: u32,
}

impl Pool {
    /// One that holds `runs` runs of `programs` at once, if a pool can.
    pub fn holding<'a>(programs: impl Iterator<Item = &'a Program>, runs: usize, simulated: bool) -> Option<Pool> {
        let most = if simulated { MOST_SIMULATED_SLOTS } else { MOST_SLOTS };
        let mut slots = 0u32;
        for program in programs {
            let copies = if matches!(program.role, Role::Handler(_)) { http::MOST_STORES } else { 1 };
            let copies = u32::try_from(copies.checked_mul(runs)?).ok()?;
            slots = slots.checked_add(slots_of(program)?.checked_mul(copies)?).filter(|slots| *slots <= most)?;
        }
        Some(Pool { slots: slots.next_power_of_two().max(FEWEST_SLOTS) })
    }

    pub(super) fn settings(self) -> PoolingAllocationConfig {
        let (memories, tables) = (self.slots * MEMORIES_A_SLOT, self.slots * TABLES_A_SLOT);
        let mut pool = PoolingAllocationConfig::new();
        pool.total_stacks(self.slots).total_memories(memories).total_gc_heaps(self.slots).total_tables(tables);
        pool.max_memory_size(1 << 32).table_elements(TABLE_ELEMENTS as usize);
        pool.max_memories_per_module(Storage::MOST_IN_A_MODULE).max_tables_per_module(Storage::MOST_IN_A_MODULE);
        // These count what is not pooled.
        pool.total_component_instances(u32::MAX).total_core_instances(u32::MAX);
        pool.max_component_instance_size(1 << 30).max_core_instance_size(1 << 30);
        // Without a way to find the pages that were written, all would have to be cleared.
        if PoolingAllocationConfig::is_pagemap_scan_available() {
            pool.pagemap_scan(Enabled::Yes).linear_memory_keep_resident(KEPT_BYTES);
        }
        pool.table_keep_resident(KEPT_BYTES / 16);
        pool
    }
}

/// Each node may get two relays, with a memory each. The store's heap for GC objects takes one more slot.
fn slots_of(program: &Program) -> Option<u32> {
    if program.settings.limits.get(Limit::Tables) > TABLE_ELEMENTS {
        return None;
    }
    program.nodes.iter().try_fold(1u32, |slots, node| {
        let Storage { memories, tables, largest_table } = node.component.storage()?;
        let own =
            memories.saturating_add(2).div_ceil(MEMORIES_A_SLOT).max(tables.saturating_add(2).div_ceil(TABLES_A_SLOT));
        slots.checked_add(own).filter(|_| largest_table <= TABLE_ELEMENTS)
    })
}
