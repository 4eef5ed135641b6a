//! Decides whether a member that has ended starts again, and when.

use std::time::Duration;

use super::world::Member;
use crate::manifest::description::Restart;
use crate::trace::EventKind;
use crate::trace::event::Ending;

const FIRST_DELAY: Duration = Duration::from_millis(25);
const MOST_IN_A_ROW: u32 = 8;
/// A life this long ends a crash loop.
const HEALTHY: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Backoff {
    in_a_row: u32,
}

impl Backoff {
    /// How long to wait, or `None` for no restart. `began` is when the life that ended began.
    pub fn delay(&mut self, member: &Member, ending: &Ending, began: Duration) -> Option<Duration> {
        let went_wrong = ending.is_failure() || *ending == Ending::Crashed;
        match member.settings.restart {
            Restart::Never => return None,
            Restart::OnFailure if !went_wrong => return None,
            Restart::OnFailure | Restart::Always => {}
        }
        if !went_wrong || member.world.runtime.now().saturating_sub(began) >= HEALTHY {
            self.in_a_row = 0;
        }
        if self.in_a_row == MOST_IN_A_ROW {
            member.emit(EventKind::Notice(format!("it is in a crash loop: it failed again after {MOST_IN_A_ROW} restarts in a row, so envhost gives up on it")));
            return None;
        }
        let delay = FIRST_DELAY * 2u32.pow(self.in_a_row);
        self.in_a_row += u32::from(went_wrong);
        member.emit(EventKind::Notice(format!("restarting in {delay:?}")));
        Some(delay)
    }
}
