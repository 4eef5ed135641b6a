//! Works virtual connections for a guest's shortcut. Each operation takes the lock once, and also says what comes next.

use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;

use super::connection::{End, EndId};
use super::network::{Shared, State};

/// Counting a longer queue before each read would cost more than the call that it saves.
const MOST_COUNTED_SEGMENTS: usize = 16;

/// One end of a connection, which this does not keep open.
pub(crate) struct Line {
    pub(super) state: Shared,
    pub(super) id: EndId,
}

#[derive(Default)]
pub(crate) struct Lines {
    pub output: Option<Line>,
    pub input: Option<Line>,
    /// The one whose data is waited for.
    pub awaited: Option<Line>,
}

/// What holds until time passes, or another task runs.
#[derive(Default)]
pub(crate) struct Outlook {
    /// How much the output takes. Zero if it is full, or would fail.
    pub room: usize,
    /// How much the input has. `None` at its end, or if it would fail.
    pub bytes: Option<usize>,
}

impl End {
    fn bytes_to_read(&self, now: Duration) -> Option<usize> {
        if !self.has_data(now) {
            return (!self.reading_shut && now < self.ends_at.min(self.breaks_at)).then_some(0);
        }
        let arrived = self.inbox.iter().take_while(|segment| segment.arrives <= now.min(self.breaks_at));
        let add = |total, (index, length)| (index < MOST_COUNTED_SEGMENTS).then_some(total + length);
        arrived.map(|segment| segment.bytes.len()).enumerate().try_fold(0, add)
    }
}

impl Lines {
    pub fn outlook(&self) -> Outlook {
        let line = self.output.as_ref().or(self.input.as_ref());
        line.map(|line| self.outlook_in(&mut line.state.lock())).unwrap_or_default()
    }

    /// `None` if it wrote nothing.
    pub fn write(&self, bytes: Bytes) -> Option<Outlook> {
        let Line { state, id } = self.output.as_ref()?;
        let state = &mut *state.lock();
        let is_written = state.has(*id) && !state.ends(*id).0.has_overflowed && state.write(*id, bytes).is_ok();
        is_written.then(|| self.outlook_in(state))
    }

    pub fn read(&self, most: usize) -> Option<(Bytes, Outlook)> {
        let Line { state, id } = self.input.as_ref()?;
        let state = &mut *state.lock();
        let bytes = state.has(*id).then(|| state.read(*id, most))?.ok()??;
        Some((bytes, self.outlook_in(state)))
    }

    pub fn poll_awaited(&self, cx: &mut Context<'_>) -> Poll<Option<Outlook>> {
        let Some(Line { state, id }) = &self.awaited else { return Poll::Ready(None) };
        let state = &mut *state.lock();
        if !state.has(*id) {
            return Poll::Ready(None);
        }
        state.poll_readable(*id, cx).map(|()| Some(self.outlook_in(state)))
    }

    fn outlook_in(&self, state: &mut State) -> Outlook {
        let (mut outlook, now) = (Outlook::default(), state.runtime.now());
        if let Some(line) = self.output.as_ref().filter(|line| state.has(line.id)) {
            let (end, peer) = state.ends(line.id);
            outlook.room = if end.has_overflowed { 0 } else { end.room(peer, || now).unwrap_or(0) };
        }
        if let Some(line) = self.input.as_ref().filter(|line| state.has(line.id)) {
            outlook.bytes = state.ends(line.id).0.bytes_to_read(now);
        }
        outlook
    }
}
