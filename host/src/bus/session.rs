//! One end of the conversation between a calling process and a shared component, which lasts while both are heard.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use async_nats::{Client, Subject, Subscriber};
use bytes::Bytes;
use futures::{FutureExt, StreamExt};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Interval, MissedTickBehavior};

use super::Bus;
use super::stream::{Broken, HEADER, Kind, Packet, Stream, Way};
use super::wire::Note;

const HEARTBEAT: Duration = Duration::from_millis(250);
/// After this many silent heartbeats the other end may be dead, and no new call is entrusted to it.
const DOUBT: u32 = 3;
/// After this many it is dead.
const LEASE: u32 = 20;
/// Far below the usual `max_payload`, so that one large value does not hold up the other sessions.
const LARGEST_PACKET: usize = 256 << 10;

/// The sending side, which any task may use.
pub(super) struct Session {
    client: Client,
    way: Way,
    subject: Subject,
    /// `None` once it has ended.
    stream: Mutex<Option<Stream>>,
    silence: AtomicU32,
    doubt_ends: Notify,
}

/// Why a session ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Farewell,
    Silence,
    Broken,
}

impl End {
    /// Completes "the other process …".
    pub fn reason(self) -> String {
        match self {
            End::Farewell => "has stopped".to_owned(),
            End::Silence => format!("has died or is cut off: it was silent for {:?}", HEARTBEAT * LEASE),
            End::Broken => "broke the protocol".to_owned(),
        }
    }
}

impl Session {
    /// Does nothing once the session has ended.
    pub fn send(&self, note: &Note) {
        let message = note.encode();
        let largest_segment = self.client.max_payload().min(LARGEST_PACKET).saturating_sub(HEADER).max(1);
        self.change(|stream| stream.push(message, largest_segment));
    }

    pub fn has_ended(&self) -> bool {
        self.stream.lock().is_none()
    }

    pub fn is_in_doubt(&self) -> bool {
        self.silence.load(Relaxed) >= DOUBT && !self.has_ended()
    }

    /// Waits until the other end is heard again, or given up.
    pub async fn settled(&self) {
        let doubt_ends = self.doubt_ends.notified();
        if self.is_in_doubt() {
            doubt_ends.await;
        }
    }

    /// Sends what the change makes due. The lock keeps packets in order.
    fn change<T>(&self, change: impl FnOnce(&mut Stream) -> T) -> Option<T> {
        let mut stream = self.stream.lock();
        let stream = stream.as_mut()?;
        let result = change(stream);
        while let Some(packet) = stream.pop() {
            // This waits only when the client's queue is full, and then the packet is lost like any other.
            let publish = self.client.publish(self.subject.clone(), packet.encode(self.way));
            drop(tokio::task::unconstrained(publish).now_or_never());
        }
        Some(result)
    }
}

/// An end that has no other end yet.
pub(super) struct Opening {
    pub end: u64,
    packets: Subscriber,
}

impl Opening {
    pub async fn new(bus: &Bus) -> Option<Opening> {
        let end = rand::random();
        Some(Opening { end, packets: bus.client.subscribe(bus.subject_of_end(end)).await.ok()? })
    }

    /// Only one end `speaks_first`. If two processes answer one request, the one that is not chosen stays quiet.
    pub fn connect(self, bus: &Arc<Bus>, other: u64, speaks_first: bool) -> Inbox {
        let session = Arc::new(Session {
            client: bus.client.clone(),
            way: [self.end, other],
            subject: bus.subject_of_end(other),
            stream: Mutex::new(Some(Stream::default())),
            silence: AtomicU32::new(0),
            doubt_ends: Notify::new(),
        });
        let mut heartbeats = tokio::time::interval(HEARTBEAT);
        // A process that was itself held up must not take that for the other's silence.
        heartbeats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Inbox { bus: bus.clone(), session, packets: self.packets, heartbeats, lease: LEASE, speaks: speaks_first }
    }
}

/// The receiving side. The session lives only while this is read, and ends when it is dropped.
pub(super) struct Inbox {
    bus: Arc<Bus>,
    pub session: Arc<Session>,
    packets: Subscriber,
    heartbeats: Interval,
    lease: u32,
    speaks: bool,
}

impl Inbox {
    pub async fn next(&mut self) -> Result<Note, End> {
        loop {
            tokio::select! {
                biased;
                _ = self.heartbeats.tick() => self.beat()?,
                packet = self.packets.next() => {
                    let packet = packet.ok_or(End::Farewell)?;
                    if let Some(message) = self.accept(&packet.payload, &packet.subject)? {
                        return Note::decode(&message).map_err(|_| End::Broken);
                    }
                }
            }
        }
    }

    fn beat(&mut self) -> Result<(), End> {
        let session = &self.session;
        session.silence.store(session.silence.load(Relaxed).saturating_add(1), Relaxed);
        // Nobody can be heard while NATS is down, so the lease starts anew when it is back.
        if !self.bus.is_connected() {
            self.lease = LEASE;
            return Ok(());
        }
        self.lease = self.lease.checked_sub(1).ok_or(End::Silence)?;
        if self.speaks {
            session.change(|stream| stream.signal(Kind::Heartbeat));
        }
        Ok(())
    }

    fn accept(&mut self, bytes: &Bytes, subject: &str) -> Result<Option<Bytes>, End> {
        let session = &self.session;
        let [ours, theirs] = session.way;
        let Some(packet) = Packet::decode(bytes, [theirs, ours]) else {
            self.bus.note_malformed(subject);
            return Ok(None);
        };
        if packet.kind == Kind::Farewell {
            self.speaks = false;
            return Err(End::Farewell);
        }
        (self.lease, self.speaks) = (LEASE, true);
        if session.silence.swap(0, Relaxed) >= DOUBT {
            session.doubt_ends.notify_waiters();
        }
        session.change(|stream| stream.accept(packet)).unwrap_or(Ok(None)).map_err(|Broken| End::Broken)
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        if self.speaks {
            self.session.change(|stream| stream.signal(Kind::Farewell));
        }
        self.session.stream.lock().take();
        self.session.doubt_ends.notify_waiters();
    }
}
