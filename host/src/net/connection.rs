//! How a virtual TCP connection opens, carries messages and ends.
//!
//! A message either gets through, and is then stamped with its arrival, or it waits at the
//! sender, with all that follows it, for a retransmission. So there is never a gap or a reordering.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::agenda::Step;
use super::hosts::Host;
use super::network::{PACKET_OVERHEAD, Place, State};
use super::signal::{NEVER, Signal};
use super::{Error, Tuning};
use crate::runtime::limits::{Budget, Charge, Limit};

/// Linux's shortest retransmission timeout. It doubles with each attempt.
const FIRST_PAUSE: Duration = Duration::from_millis(200);
/// Far below Linux's two minutes, so a connection recovers soon after a partition heals.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub(super) struct EndId {
    slot: usize,
    /// Tells the connection from a later one in the same slot.
    serial: u64,
    is_server: bool,
}

impl EndId {
    pub fn peer(self) -> EndId {
        EndId { is_server: !self.is_server, ..self }
    }
}

pub(super) struct Connection {
    serial: u64,
    began: Duration,
    client: End,
    server: End,
}

impl Connection {
    /// The end that `id` names, then its peer.
    pub fn ends(&mut self, id: EndId) -> (&mut End, &mut End) {
        if id.is_server { (&mut self.server, &mut self.client) } else { (&mut self.client, &mut self.server) }
    }
}

pub(super) enum Message {
    Connect,
    Accept,
    Refuse,
    Data(Bytes),
    Close,
    Reset,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Life {
    /// A server that no listener has answered for.
    Unborn,
    Held,
    Dropped,
}

pub(super) struct Segment {
    pub bytes: Bytes,
    pub arrives: Duration,
}

/// Something that an end sent has not been acknowledged.
#[derive(Clone, Copy)]
struct Stall {
    gives_up: Duration,
    pause: Duration,
}

pub(super) struct End {
    pub place: Place,
    pub life: Life,
    pub tuning: Tuning,

    pub inbox: VecDeque<Segment>,
    last_arrival: Duration,
    pub opens_at: Duration,
    /// When the peer's close arrives.
    pub ends_at: Duration,
    pub breaks_at: Duration,
    pub error: Error,
    pub reading_shut: bool,
    pub readers: Signal,

    unsent: Vec<Message>,
    stall: Option<Stall>,
    /// Bytes that it wrote and its peer has not read.
    pub outstanding: usize,
    pub charge: Charge,
    /// Its limit has refused a write. The connection goes on, but the stream that wrote is closed.
    pub has_overflowed: bool,
    pub writing_shut: bool,
    has_reset: bool,
    pub writers: Signal,
}

impl End {
    fn new(place: Place, life: Life, tuning: Tuning, budget: &Arc<Budget>) -> End {
        End {
            place,
            life,
            tuning,
            inbox: VecDeque::new(),
            last_arrival: Duration::ZERO,
            opens_at: NEVER,
            ends_at: NEVER,
            breaks_at: NEVER,
            error: Error::Reset,
            reading_shut: false,
            readers: Signal::default(),
            unsent: Vec::new(),
            stall: None,
            outstanding: 0,
            charge: budget.empty_charge(Limit::SocketBuffers),
            has_overflowed: false,
            writing_shut: false,
            has_reset: false,
            writers: Signal::default(),
        }
    }

    /// Notes that `bytes` of its data, and `segments` whole writes, are no longer held.
    pub fn release(&mut self, bytes: usize, segments: usize) {
        self.outstanding -= bytes;
        let still_held = self.charge.amount() - (bytes + segments * PACKET_OVERHEAD) as u64;
        self.charge.resize(still_held).expect("a charge can always shrink");
        self.writers.wake();
    }

    fn discard_inbox(&mut self, sender: &mut End) {
        self.inbox.drain(..).for_each(|segment| sender.release(segment.bytes.len(), 1));
    }

    fn discard_unsent(&mut self) {
        for message in std::mem::take(&mut self.unsent) {
            if let Message::Data(bytes) = message {
                self.release(bytes.len(), 1);
            }
        }
    }

    fn break_at(&mut self, at: Duration, error: Error, now: Duration) {
        if at < self.breaks_at {
            (self.breaks_at, self.error) = (at, error);
            self.readers.wake_at(at, now);
            self.writers.wake_at(at, now);
        }
    }
}

impl State {
    pub fn has(&self, id: EndId) -> bool {
        self.connections.get(id.slot).is_some_and(|connection| connection.serial == id.serial)
    }

    pub fn ends(&mut self, id: EndId) -> (&mut End, &mut End) {
        self.connections[id.slot].ends(id)
    }

    /// Lets the caller use the rest of the state beside the two ends.
    pub fn ends_in(connections: &mut slab::Slab<Connection>, id: EndId) -> (&mut End, &mut End) {
        connections[id.slot].ends(id)
    }

    pub fn connect(&mut self, from: Place, to: Place, tuning: Tuning, budget: &Arc<Budget>) -> EndId {
        let (serial, now) = (self.next_id(), self.runtime.now());
        let client = End::new(from, Life::Held, tuning, budget);
        let server = End::new(to, Life::Unborn, Tuning::DEFAULT, budget);
        let slot = self.connections.insert(Connection { serial, began: now, client, server });
        let id = EndId { slot, serial, is_server: false };
        self.send(id, Message::Connect, now);
        id
    }

    pub fn knock(&mut self, id: EndId, now: Duration) {
        let Connection { client, server, began, .. } = &mut self.connections[id.slot];
        if client.breaks_at <= now {
            return;
        }
        let listener = self.tcp_ports.find(server.place.host, server.place.address);
        let backlog = listener.and_then(|socket| self.backlogs.get_mut(&socket));
        // A full backlog ignores the attempt, as Linux does, and no handshake ends on a one-way link.
        if backlog.as_ref().is_some_and(|backlog| backlog.is_full())
            || self.links.is_cut(server.place.host, client.place.host)
        {
            let gives_up = began.saturating_add(self.tcp_timeout);
            if now >= gives_up {
                return self.time_out(id, now);
            }
            client.unsent.push(Message::Connect);
            return self.stall(id, Stall { gives_up, pause: FIRST_PAUSE }, now);
        }
        match backlog {
            Some(backlog) => {
                *server = End::new(server.place, Life::Held, backlog.tuning, &backlog.budget);
                server.opens_at = now;
                backlog.admit_virtual(id.peer());
                self.send(id.peer(), Message::Accept, now);
            }
            None => {
                (server.life, server.has_reset) = (Life::Dropped, true);
                self.send(id.peer(), Message::Refuse, now);
            }
        }
    }

    pub fn send(&mut self, id: EndId, message: Message, now: Duration) {
        let (end, peer) = State::ends_in(&mut self.connections, id);
        let (from, to, was_stalled) = (end.place, peer.place, end.stall.is_some());
        let arrives = if end.unsent.is_empty() { self.links.carry(from.host, to.host, now) } else { None };
        let is_connect = matches!(message, Message::Connect);
        match arrives {
            Some(arrives) => self.stamp(id, message, arrives, now),
            None => {
                self.trace_message(&message, from, to, None);
                self.ends(id).0.unsent.push(message);
            }
        }
        // An attempt to connect that gets through is retried by `knock` instead.
        if !was_stalled && (arrives.is_none() || (!is_connect && self.links.is_cut(to.host, from.host))) {
            self.stall(id, Stall { gives_up: now.saturating_add(self.tcp_timeout), pause: FIRST_PAUSE }, now);
        }
    }

    fn stamp(&mut self, id: EndId, message: Message, arrives: Duration, now: Duration) {
        let (end, peer) = self.ends(id);
        let arrives = arrives.max(peer.last_arrival);
        peer.last_arrival = arrives;
        let (from, to) = (end.place, peer.place);
        self.trace_message(&message, from, to, Some(arrives));
        let (end, peer) = self.ends(id);
        match message {
            Message::Connect => self.schedule(arrives, Step::Knock(id), now),
            Message::Accept => {
                peer.opens_at = arrives;
                peer.writers.wake_at(arrives, now);
            }
            Message::Data(bytes) if peer.life == Life::Held && arrives < peer.breaks_at => {
                peer.inbox.push_back(Segment { bytes, arrives });
                peer.readers.wake_at(arrives, now);
            }
            Message::Data(bytes) => {
                end.release(bytes.len(), 1);
                // It still fills the window, or a writer would spin until the reset and so hold time still.
                end.outstanding += bytes.len();
                if peer.life == Life::Dropped && !peer.has_reset {
                    self.schedule(arrives, Step::Bounce(id.peer()), now);
                }
            }
            Message::Close => {
                peer.ends_at = arrives;
                peer.readers.wake_at(arrives, now);
            }
            Message::Refuse => peer.break_at(arrives, Error::Refused, now),
            Message::Reset => peer.break_at(arrives, Error::Reset, now),
        }
    }

    fn trace_message(&self, message: &Message, from: Place, to: Place, arrives: Option<Duration>) {
        let (what, payload): (_, &[u8]) = match message {
            Message::Connect => ("connect", &[]),
            Message::Accept => ("accept", &[]),
            Message::Refuse => ("refuse", &[]),
            Message::Data(bytes) => ("data", bytes),
            Message::Close => ("close", &[]),
            Message::Reset => ("reset", &[]),
        };
        self.trace(what, from, to, payload, arrives);
    }

    fn stall(&mut self, id: EndId, stall: Stall, now: Duration) {
        self.ends(id).0.stall = Some(stall);
        self.schedule(now.saturating_add(stall.pause).min(stall.gives_up), Step::Retransmit(id), now);
    }

    /// Sends all that waits as one packet.
    pub fn retransmit(&mut self, id: EndId, now: Duration) {
        let (end, peer) = State::ends_in(&mut self.connections, id);
        let Some(stall) = end.stall.take() else { return };
        if end.breaks_at <= now && !end.has_reset {
            return end.discard_unsent();
        }
        let (from, to) = (end.place.host, peer.place.host);
        let expects_no_answer = end.has_reset || peer.life == Life::Unborn;
        if let Some(arrives) = self.links.carry(from, to, now) {
            for message in std::mem::take(&mut end.unsent) {
                self.stamp(id, message, arrives, now);
            }
            if expects_no_answer || !self.links.is_cut(to, from) {
                return;
            }
        }
        if now >= stall.gives_up {
            return self.time_out(id, now);
        }
        self.stall(id, Stall { pause: (stall.pause * 2).min(LONGEST_PAUSE), ..stall }, now);
    }

    fn time_out(&mut self, id: EndId, now: Duration) {
        let (end, peer) = self.ends(id);
        let (from, to) = (end.place, peer.place);
        if end.has_reset {
            // Not even the reset got through. The peer gives up too, as keep-alive would make it.
            peer.break_at(now, Error::TimedOut, now);
            return self.trace("timeout", to, from, &[], None);
        }
        end.break_at(now, Error::TimedOut, now);
        self.trace("timeout", from, to, &[], None);
        self.abort(id, now);
    }

    /// Drops what the end has not got through yet, and resets its peer.
    pub fn abort(&mut self, id: EndId, now: Duration) {
        let (end, peer) = self.ends(id);
        if std::mem::replace(&mut end.has_reset, true) {
            return;
        }
        end.discard_unsent();
        if peer.life != Life::Unborn && !peer.has_reset {
            self.send(id, Message::Reset, now);
        }
    }

    pub fn shut_writing(&mut self, id: EndId, now: Duration) {
        let (end, _) = self.ends(id);
        end.writers.wake();
        if !std::mem::replace(&mut end.writing_shut, true) && now < end.breaks_at {
            self.send(id, Message::Close, now);
        }
    }

    /// The end's holder lets go of it. That resets the peer if it is `abrupt`, or leaves data unread.
    pub fn close(&mut self, id: EndId, abrupt: bool, now: Duration) {
        let (end, peer) = self.ends(id);
        let unread_from = end.inbox.front().map_or(NEVER, |segment| segment.arrives);
        end.life = Life::Dropped;
        end.discard_inbox(peer);
        let (is_last, is_open) = (peer.life != Life::Held, end.opens_at <= now);
        if abrupt || !is_open || unread_from <= now {
            self.abort(id, now);
        } else {
            self.shut_writing(id, now);
            if unread_from != NEVER {
                self.schedule(unread_from, Step::Bounce(id), now);
            }
        }
        if is_last {
            self.connections.remove(id.slot);
        }
    }

    pub fn crash_connections(&mut self, host: Host, now: Duration) {
        let clients = self.connections.iter().map(|(slot, each)| EndId { slot, serial: each.serial, is_server: false });
        for id in clients.flat_map(|client| [client, client.peer()]).collect::<Vec<_>>() {
            let (end, peer) = self.ends(id);
            // An end that was closed, with nothing left to send, has already said all it had to.
            if end.place.host == host && (end.life == Life::Held || !end.unsent.is_empty()) {
                end.discard_inbox(peer);
                end.break_at(now, Error::Aborted, now);
                self.abort(id, now);
            }
        }
    }
}
