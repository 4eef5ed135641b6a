//! Holds a store to its limits on memory, tables and time.

use std::sync::Arc;

use wasmtime::{ResourceLimiter, Result, UpdateDeadline, bail};

use super::control::Interrupt;
use super::engine::SIMULATED_TICK;
use super::handle::Runtime;
use super::limits::{Budget, Charge, Limit};

/// How many ticks a guest may compute in a simulation without letting anything else happen.
const MOST_SPINNING_TICKS: u32 = 25;

pub(crate) struct Meter {
    memory: Charge,
    tables: Charge,
    /// The simulation's step at the last tick, and how many ticks that step has lasted.
    spin: (u64, u32),
}

impl Meter {
    pub fn new(budget: &Arc<Budget>) -> Meter {
        Meter { memory: budget.empty_charge(Limit::Memory), tables: budget.empty_charge(Limit::Tables), spin: (0, 0) }
    }

    /// In a real run a guest gives way at each tick. In a simulation a tick may end the guest, but never reorders anything.
    pub fn tick(&mut self, runtime: &Runtime, interrupt: &Interrupt) -> Result<UpdateDeadline> {
        let Runtime::Simulated(executor) = runtime else {
            // Not tokio's `yield_now`: with an event interval of 1 that puts the task first in line again.
            return Ok(UpdateDeadline::Yield(1));
        };
        let (step, ticks) = self.spin;
        self.spin = (executor.steps(), if step == executor.steps() { ticks + 1 } else { 0 });
        if self.spin.1 >= MOST_SPINNING_TICKS {
            bail!(
                "it spins: it computed for {:?} of real time without waiting for anything, so simulated time could not pass",
                SIMULATED_TICK * MOST_SPINNING_TICKS
            );
        }
        if interrupt.is_raised() {
            return Ok(UpdateDeadline::Yield(1));
        }
        Ok(UpdateDeadline::Continue(1))
    }
}

fn grow(charge: &mut Charge, current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
    let total = charge.amount().saturating_add(desired.saturating_sub(current) as u64);
    Ok(maximum.is_none_or(|maximum| desired <= maximum) && charge.resize(total).is_ok())
}

impl ResourceLimiter for Meter {
    fn memory_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
        grow(&mut self.memory, current, desired, maximum)
    }

    fn table_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
        grow(&mut self.tables, current, desired, maximum)
    }
}
