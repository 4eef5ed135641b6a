//! Reading and writing one end of a virtual TCP connection. This is the hot path of a simulation.

use std::net::SocketAddr;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;

use super::connection::{End, EndId, Message};
use super::listener::VirtualPort;
use super::network::{PACKET_OVERHEAD, Shared, State};
use super::signal::NEVER;
use super::{Error, Line, Stream, Tuning};

pub(super) struct VirtualStream {
    pub state: Shared,
    pub id: EndId,
    /// A client keeps its port. An accepted connection has none of its own.
    pub _port: Option<Box<VirtualPort>>,
}

impl End {
    fn readable_at(&self) -> Duration {
        match self.inbox.front() {
            _ if self.reading_shut => Duration::ZERO,
            Some(segment) => segment.arrives.min(self.breaks_at),
            None => self.ends_at.min(self.breaks_at),
        }
    }

    pub fn has_data(&self, now: Duration) -> bool {
        !self.reading_shut && self.inbox.front().is_some_and(|segment| segment.arrives <= now.min(self.breaks_at))
    }

    /// Takes up to `most` bytes of the first segment.
    fn take(&mut self, most: usize, sender: &mut End) -> Bytes {
        let whole = self.inbox.pop_front_if(|segment| segment.bytes.len() <= most).map(|segment| segment.bytes);
        let segments = whole.is_some().into();
        let bytes = whole.unwrap_or_else(|| self.inbox[0].bytes.split_to(most));
        if self.inbox.is_empty() {
            // This rewinds the ring, so the next segment takes the slot that is still in the processor's cache.
            self.inbox.clear();
        }
        sender.release(bytes.len(), segments);
        bytes
    }

    pub fn room(&self, peer: &End, now: impl FnOnce() -> Duration) -> Result<usize, Error> {
        if self.writing_shut {
            return Err(Error::Broken);
        }
        if self.breaks_at != NEVER && self.breaks_at <= now() {
            let peer_closed_first = self.error == Error::Reset && self.ends_at <= self.breaks_at;
            return Err(if peer_closed_first { Error::Broken } else { self.error });
        }
        Ok((self.tuning.send_buffer + peer.tuning.receive_buffer).saturating_sub(self.outstanding))
    }
}

impl State {
    pub fn poll_readable(&mut self, id: EndId, cx: &mut Context<'_>) -> Poll<()> {
        let (end, _) = State::ends_in(&mut self.connections, id);
        end.readers.poll_until(end.readable_at(), &self.runtime, cx)
    }

    pub fn read(&mut self, id: EndId, most: usize) -> Result<Option<Bytes>, Error> {
        let now = self.runtime.now();
        let (end, peer) = self.ends(id);
        if !end.has_data(now) {
            return match () {
                _ if end.reading_shut || end.ends_at <= now.min(end.breaks_at) => Ok(None),
                _ if end.breaks_at <= now => Err(end.error),
                _ => Ok(Some(Bytes::new())),
            };
        }
        let first = end.take(most, peer);
        if first.len() == most || !end.has_data(now) {
            return Ok(Some(first));
        }
        let mut joined = Vec::from(first);
        while joined.len() < most && end.has_data(now) {
            joined.extend_from_slice(&end.take(most - joined.len(), peer));
        }
        Ok(Some(joined.into()))
    }

    pub fn write(&mut self, id: EndId, bytes: Bytes) -> Result<(), Error> {
        let now = self.runtime.now();
        let (end, peer) = self.ends(id);
        end.room(peer, || now)?;
        if bytes.is_empty() {
            return Ok(());
        }
        // The peer may have shrunk its buffer since the writer asked, so only the largest is sure to be too much.
        if end.outstanding > end.tuning.send_buffer + Tuning::LARGEST_BUFFER {
            return Err(Error::InvalidState);
        }
        let held = end.charge.amount() + (bytes.len() + PACKET_OVERHEAD) as u64;
        if end.charge.resize(held).is_err() {
            end.has_overflowed = true;
            return Err(Error::OutOfMemory);
        }
        end.outstanding += bytes.len();
        self.send(id, Message::Data(bytes), now);
        Ok(())
    }
}

impl Stream for VirtualStream {
    fn local_address(&self) -> SocketAddr {
        self.state.lock().ends(self.id).0.place.address
    }

    fn remote_address(&self) -> SocketAddr {
        self.state.lock().ends(self.id).1.place.address
    }

    fn peer(&self) -> String {
        let mut state = self.state.lock();
        let place = state.ends(self.id).1.place;
        format!("{}:{}", state.hosts.name(place.host), place.address.port())
    }

    fn poll_connected(&self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        let state = &mut *self.state.lock();
        let (end, _) = State::ends_in(&mut state.connections, self.id);
        ready!(end.writers.poll_until(end.opens_at.min(end.breaks_at), &state.runtime, cx));
        Poll::Ready(if end.opens_at <= end.breaks_at { Ok(()) } else { Err(end.error) })
    }

    fn poll_readable(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.state.lock().poll_readable(self.id, cx)
    }

    fn read(&self, most: usize) -> Result<Option<Bytes>, Error> {
        self.state.lock().read(self.id, most)
    }

    fn poll_room(&self, cx: &mut Context<'_>) -> Poll<Result<usize, Error>> {
        let state = &mut *self.state.lock();
        let (end, peer) = State::ends_in(&mut state.connections, self.id);
        match end.room(peer, || state.runtime.now()) {
            Ok(0) => {
                end.writers.wait(end.breaks_at, &state.runtime, cx);
                Poll::Pending
            }
            room => Poll::Ready(room),
        }
    }

    fn write(&self, bytes: Bytes) -> Result<(), Error> {
        self.state.lock().write(self.id, bytes)
    }

    fn line(&self) -> Option<Line> {
        Some(Line { state: self.state.clone(), id: self.id })
    }

    fn shut_reading(&self) {
        let mut state = self.state.lock();
        let (end, _) = state.ends(self.id);
        end.reading_shut = true;
        end.readers.wake();
    }

    fn shut_writing(&self) {
        let mut state = self.state.lock();
        let now = state.runtime.now();
        state.shut_writing(self.id, now);
    }

    fn tune(&self, tuning: &Tuning) {
        let mut state = self.state.lock();
        let (end, peer) = state.ends(self.id);
        end.tuning = *tuning;
        end.writers.wake();
        peer.writers.wake();
    }
}

impl Drop for VirtualStream {
    fn drop(&mut self) {
        let mut state = self.state.lock();
        let now = state.runtime.now();
        state.close(self.id, false, now);
    }
}
