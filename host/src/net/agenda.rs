//! What the network must do later, and the one task that does it.

use std::collections::BTreeMap;
use std::sync::Weak;
use std::task::{Context, Poll};
use std::time::Duration;

use parking_lot::Mutex;

use super::connection::EndId;
use super::datagram::Flight;
use super::network::State;
use super::ports::SocketId;
use super::signal::{NEVER, Signal};

pub(super) enum Step {
    /// A client's attempt to connect reaches the server's host.
    Knock(EndId),
    /// An end sends again what was not acknowledged.
    Retransmit(EndId),
    /// Data reaches an end that is gone.
    Bounce(EndId),
    Deliver(Box<Flight>),
    /// A UDP socket hears that its peer's port is closed.
    Reject(SocketId),
}

#[derive(Default)]
pub(super) struct Agenda {
    steps: BTreeMap<(Duration, u64), Step>,
    worker: Signal,
}

impl State {
    /// Takes `step` at once if it is due, so a network with no latency needs no task switch.
    pub fn schedule(&mut self, due: Duration, step: Step, now: Duration) {
        if due <= now {
            return self.take(step, now);
        }
        let order = self.next_id();
        self.agenda.steps.insert((due, order), step);
        self.agenda.worker.wake_at(due, now);
    }

    fn take(&mut self, step: Step, now: Duration) {
        match step {
            Step::Knock(client) if self.has(client) => self.knock(client, now),
            Step::Retransmit(end) if self.has(end) => self.retransmit(end, now),
            Step::Bounce(end) if self.has(end) => self.abort(end, now),
            Step::Deliver(flight) => self.deliver(*flight, now),
            Step::Reject(socket) => self.reject(socket),
            Step::Knock(_) | Step::Retransmit(_) | Step::Bounce(_) => {}
        }
    }

    fn take_due_steps(&mut self, cx: &Context<'_>) {
        let now = self.runtime.now();
        while let Some(entry) = self.agenda.steps.first_entry().filter(|entry| entry.key().0 <= now) {
            let step = entry.remove();
            self.take(step, now);
        }
        let next = self.agenda.steps.first_key_value().map_or(NEVER, |((due, _), _)| *due);
        self.agenda.worker.wait(next, &self.runtime, cx);
    }
}

pub(super) async fn work(state: Weak<Mutex<State>>) {
    std::future::poll_fn(|cx| match state.upgrade() {
        Some(state) => {
            state.lock().take_due_steps(cx);
            Poll::Pending
        }
        None => Poll::Ready(()),
    })
    .await
}
