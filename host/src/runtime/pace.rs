//! Keeps a guest that never blocks from holding a simulation still.

use std::time::Duration;

use rand::RngExt;

use super::handle::{Random, Runtime};
use super::world::Member;

const MOST_CALLS_BETWEEN_PAUSES: u32 = 16;
const LONGEST_PAUSE: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(super) struct Pace {
    calls_left: u32,
    streak: u32,
    resumed_in_step: u64,
    random: Option<Box<Random>>,
}

impl Pace {
    pub fn is_due(&self) -> bool {
        self.calls_left == 0
    }

    pub fn count(&mut self) {
        self.calls_left = self.calls_left.saturating_sub(1);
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
        let Runtime::Simulated(executor) = runtime else {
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
        if let Runtime::Simulated(executor) = runtime {
            self.resumed_in_step = executor.steps();
        }
    }
}
