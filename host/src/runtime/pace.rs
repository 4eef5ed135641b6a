//! Keeps a guest that never blocks from holding a simulation still.

use std::sync::Arc;
use std::time::Duration;

use rand::RngExt;

use super::handle::{Random, Runtime};
use super::world::Member;
use crate::sim::executor::Executor;

const MOST_CALLS_BETWEEN_PAUSES: u32 = 16;
const LONGEST_PAUSE: Duration = Duration::from_millis(10);

pub(crate) struct Pace {
    simulation: Option<Arc<Executor>>,
    calls_left: u32,
    streak: u32,
    resumed_in_step: u64,
    read_nothing_in_step: u64,
    random: Option<Box<Random>>,
}

impl Pace {
    pub fn new(runtime: &Runtime) -> Pace {
        let simulation = match runtime {
            Runtime::Real(_) => None,
            Runtime::Simulated(executor) => Some(executor.clone()),
        };
        Pace { simulation, calls_left: 0, streak: 0, resumed_in_step: 0, read_nothing_in_step: 0, random: None }
    }

    fn step(&self) -> u64 {
        self.simulation.as_ref().map_or(0, |executor| executor.steps())
    }

    /// Notes an empty read, and says whether it counts as a call. The first of a turn does not: that is how a guest
    /// learns that it must wait, so a pause there would only cost it a second turn.
    pub fn note_empty_read(&mut self) -> bool {
        let step = self.step();
        std::mem::replace(&mut self.read_nothing_in_step, step) == step
    }

    pub fn empty_read_would_pause(&self) -> bool {
        self.read_nothing_in_step == self.step() && self.calls_left == 0
    }

    /// For one that is known not to pause.
    pub fn count_empty_read(&mut self) {
        if self.note_empty_read() {
            self.calls_left = self.calls_left.saturating_sub(1);
        }
    }

    /// Counts one call.
    #[inline]
    pub fn pause_due(&mut self, member: &Member) -> Option<Duration> {
        let Some(left) = self.calls_left.checked_sub(1) else { return self.draw(member) };
        self.calls_left = left;
        None
    }

    fn draw(&mut self, member: &Member) -> Option<Duration> {
        let runtime = &member.world.runtime;
        let Some(executor) = &self.simulation else {
            self.calls_left = u32::MAX;
            return None;
        };
        let is_first_call = self.random.is_none();
        let purpose = || format!("pace {} {}", member.name, executor.now().as_nanos());
        let random = self.random.get_or_insert_with(|| Box::new(runtime.random(&purpose())));
        self.calls_left = random.random_range(0..MOST_CALLS_BETWEEN_PAUSES);
        if is_first_call {
            return self.pause_due(member);
        }
        self.streak = if self.resumed_in_step == executor.steps() { self.streak.saturating_add(1) } else { 0 };
        Some((Duration::from_micros(1) * (1 + self.streak / 8)).min(LONGEST_PAUSE))
    }

    pub async fn pause(&mut self, runtime: &Runtime, length: Duration) {
        runtime.sleep(length).await;
        self.resumed_in_step = self.step();
    }
}
