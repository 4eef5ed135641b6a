//! Messages of any size, each delivered once and in order, over packets that are small and may be lost.
//!
//! NATS keeps a publisher's packets in order, and loses those that are under way when a connection breaks. So
//! segments are numbered, each heartbeat says how many were sent, and a receiver that has fewer asks for the rest.

use std::collections::VecDeque;

use bytes::Bytes;

/// The checksum, the kind and two counts.
pub(super) const HEADER: usize = 8 + 1 + 8 + 8;
pub(super) const LARGEST_MESSAGE: usize = 512 << 20;
/// NATS cuts off a client that has 64 MiB waiting, so a sender stays only this far ahead.
const WINDOW: usize = 2 << 20;
/// What a segment counts for beyond its bytes, so that the window also bounds their number.
const OVERHEAD: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A segment that its message goes on after.
    Part,
    Last,
    Heartbeat,
    /// Asks for all that follows what it acknowledges.
    Again,
    Farewell,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Packet {
    pub kind: Kind,
    /// How many segments come before it.
    number: u64,
    /// How many segments its sender has received.
    received: u64,
    payload: Bytes,
}

/// The ends that a packet goes from and to. Its checksum covers them, so it fits no other session.
pub(super) type Way = [u64; 2];

fn checksum(way: Way, bytes: &[u8]) -> [u8; 8] {
    let mut sum = [0; 8];
    let mut hasher = blake3::Hasher::new();
    hasher.update(way.map(u64::to_le_bytes).as_flattened()).update(bytes).finalize_xof().fill(&mut sum);
    sum
}

impl Packet {
    pub fn encode(&self, way: Way) -> Bytes {
        let mut bytes = Vec::with_capacity(HEADER + self.payload.len());
        bytes.extend([0; 8]);
        bytes.push(self.kind as u8);
        bytes.extend(self.number.to_le_bytes());
        bytes.extend(self.received.to_le_bytes());
        bytes.extend_from_slice(&self.payload);
        let sum = checksum(way, &bytes[8..]);
        bytes[..8].copy_from_slice(&sum);
        bytes.into()
    }

    pub fn decode(bytes: &Bytes, way: Way) -> Option<Packet> {
        let (_, rest) = bytes.split_first_chunk().filter(|(sum, rest)| **sum == checksum(way, rest))?;
        let (kind, rest) = rest.split_first()?;
        let (number, rest) = rest.split_first_chunk()?;
        Some(Packet {
            kind: *[Kind::Part, Kind::Last, Kind::Heartbeat, Kind::Again, Kind::Farewell].get(usize::from(*kind))?,
            number: u64::from_le_bytes(*number),
            received: u64::from_le_bytes(*rest.first_chunk()?),
            payload: bytes.slice(HEADER..),
        })
    }
}

/// One end of a stream in both directions. It does no I/O.
#[derive(Default)]
pub(super) struct Stream {
    /// The segments that the other end has not acknowledged.
    queue: VecDeque<(Kind, Bytes)>,
    acknowledged: u64,
    /// How many of `queue` are under way, and what they count for.
    sent: usize,
    in_flight: usize,
    received: u64,
    /// What has come since the other end was last told.
    untold: usize,
    partial: Vec<u8>,
    signal: Option<Kind>,
}

/// The other end broke the protocol.
#[derive(Debug)]
pub(super) struct Broken;

impl Stream {
    pub fn push(&mut self, mut message: Bytes, largest_segment: usize) {
        while message.len() > largest_segment {
            self.queue.push_back((Kind::Part, message.split_to(largest_segment)));
        }
        self.queue.push_back((Kind::Last, message));
    }

    pub fn signal(&mut self, kind: Kind) {
        if kind != Kind::Heartbeat || self.signal.is_none() {
            self.signal = Some(kind);
        }
    }

    /// The next packet to send. One that cannot be sent is as good as lost.
    pub fn pop(&mut self) -> Option<Packet> {
        let number = self.acknowledged + self.sent as u64;
        let (kind, payload) = match self.queue.get(self.sent).filter(|_| self.in_flight < WINDOW) {
            Some((kind, payload)) => {
                self.sent += 1;
                self.in_flight += OVERHEAD + payload.len();
                (*kind, payload.clone())
            }
            None => (self.signal.take()?, Bytes::new()),
        };
        self.untold = 0;
        Some(Packet { kind, number, received: self.received, payload })
    }

    /// Returns the message that `packet` completes.
    pub fn accept(&mut self, packet: Packet) -> Result<Option<Bytes>, Broken> {
        let is_current = packet.received >= self.acknowledged;
        while self.acknowledged < packet.received {
            let (_, payload) = self.queue.pop_front().ok_or(Broken)?;
            self.acknowledged += 1;
            if self.sent > 0 {
                self.sent -= 1;
                self.in_flight -= OVERHEAD + payload.len();
            }
        }
        match packet.kind {
            Kind::Part | Kind::Last if packet.number == self.received => return self.append(packet),
            Kind::Again if is_current => (self.sent, self.in_flight) = (0, 0),
            _ => {}
        }
        if matches!(packet.kind, Kind::Heartbeat | Kind::Again) && packet.number > self.received {
            self.signal(Kind::Again);
        }
        Ok(None)
    }

    fn append(&mut self, Packet { kind, payload, .. }: Packet) -> Result<Option<Bytes>, Broken> {
        self.received += 1;
        self.untold += OVERHEAD + payload.len();
        if self.untold >= WINDOW / 4 {
            self.signal(Kind::Heartbeat);
        }
        if kind == Kind::Last && self.partial.is_empty() {
            return Ok(Some(payload));
        }
        if self.partial.len() + payload.len() > LARGEST_MESSAGE {
            return Err(Broken);
        }
        self.partial.extend_from_slice(&payload);
        Ok((kind == Kind::Last).then(|| std::mem::take(&mut self.partial).into()))
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::runtime::handle::Random;

    #[test]
    fn each_message_arrives_once_and_in_order_whatever_is_lost_or_repeated() {
        for seed in 0..100 {
            let random = &mut Random::seed_from_u64(seed);
            let mut message = |byte| Bytes::from(vec![byte; random.random_range(0..100)]);
            let messages: [Vec<Bytes>; 2] = [(); 2].map(|()| (0..20).map(&mut message).collect());
            let (mut ends, mut arrived) = (<[Stream; 2]>::default(), <[Vec<Bytes>; 2]>::default());
            let mut past: [Vec<Packet>; 2] = Default::default();
            for round in 0..60 {
                for (from, to) in [(0, 1), (1, 0)] {
                    messages[from].get(round).into_iter().for_each(|message| ends[from].push(message.clone(), 16));
                    ends[from].signal(Kind::Heartbeat);
                    while let Some(packet) = ends[from].pop() {
                        past[from].push(packet.clone());
                        let packet = match random.random_range(0..if round < 50 { 6 } else { 1 }) {
                            1 => continue,
                            2 => past[from][random.random_range(0..past[from].len())].clone(),
                            _ => packet,
                        };
                        arrived[from].extend(ends[to].accept(packet).unwrap());
                    }
                }
            }
            assert_eq!(arrived, messages, "seed {seed}");
            assert!(ends.iter().all(|end| end.queue.is_empty() && end.in_flight == 0), "seed {seed}");
        }
    }

    #[test]
    fn a_sender_stays_within_its_window_and_needs_no_heartbeat_to_go_on() {
        let (mut sender, mut receiver) = (Stream::default(), Stream::default());
        sender.push(vec![7; 4 * WINDOW].into(), WINDOW / 8);
        for is_last in [false, false, false, true] {
            let packets: Vec<Packet> = std::iter::from_fn(|| sender.pop()).collect();
            assert_eq!(packets.len(), 8);
            let message = packets.into_iter().filter_map(|packet| receiver.accept(packet).unwrap()).next();
            assert_eq!(message.map(|message| message.len()), is_last.then_some(4 * WINDOW));
            sender.accept(receiver.pop().unwrap()).unwrap();
        }
    }

    #[test]
    fn a_packet_that_is_changed_cut_or_of_another_session_is_not_read() {
        let packet = Packet { kind: Kind::Last, number: 1, received: 2, payload: "text".into() };
        let bytes = packet.encode([1, 2]);
        assert_eq!(Packet::decode(&bytes, [1, 2]), Some(packet));
        assert_eq!(Packet::decode(&bytes, [2, 1]), None);
        for place in 0..bytes.len() {
            let mut changed = bytes.to_vec();
            changed[place] ^= 1;
            assert_eq!(Packet::decode(&changed.into(), [1, 2]), None);
            assert_eq!(Packet::decode(&bytes.slice(..place), [1, 2]), None);
        }
    }
}
