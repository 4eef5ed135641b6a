//! The timers of a simulation, in the order in which they ring.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::task::Waker;

use slab::Slab;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TimerId {
    serial: u64,
    slot: usize,
}

/// A deadline in nanoseconds, and its timer.
type Entry = (u64, TimerId);

/// A cancelled timer keeps its entry until that surfaces, or until such entries are the majority.
#[derive(Default)]
pub(super) struct Timers {
    /// Packets on links of one latency, and sleeps of one length, are set in the order in which they ring.
    in_order: VecDeque<Entry>,
    others: BinaryHeap<Reverse<Entry>>,
    live: Slab<(u64, Waker)>,
    next_serial: u64,
}

fn is_live(live: &Slab<(u64, Waker)>, timer: TimerId) -> bool {
    live.get(timer.slot).is_some_and(|(serial, _)| *serial == timer.serial)
}

impl Timers {
    /// With no deadline it never rings.
    pub fn set(&mut self, deadline: Option<u64>, waker: Waker) -> TimerId {
        if self.in_order.len() + self.others.len() > 2 * self.live.len() + 64 {
            self.in_order.retain(|(_, timer)| is_live(&self.live, *timer));
            self.others.retain(|Reverse((_, timer))| is_live(&self.live, *timer));
        }
        let serial = self.next_serial;
        self.next_serial += 1;
        let timer = TimerId { serial, slot: self.live.insert((serial, waker)) };
        match deadline {
            Some(deadline) if self.in_order.back().is_none_or(|(last, _)| *last <= deadline) => {
                self.in_order.push_back((deadline, timer));
            }
            Some(deadline) => self.others.push(Reverse((deadline, timer))),
            None => {}
        }
        timer
    }

    pub fn remove(&mut self, timer: TimerId) -> Option<Waker> {
        is_live(&self.live, timer).then(|| self.live.remove(timer.slot).1)
    }

    /// Removes the next timer, if it rings by `limit`.
    pub fn take_due(&mut self, limit: u64) -> Option<(u64, Waker)> {
        loop {
            let other = self.others.peek().map(|entry| entry.0);
            let (deadline, timer) = match self.in_order.front() {
                Some(first) if other.is_none_or(|other| *first < other) => {
                    self.in_order.pop_front_if(|(deadline, _)| *deadline <= limit)?
                }
                _ if other?.0 <= limit => self.others.pop()?.0,
                _ => return None,
            };
            if let Some(waker) = self.remove(timer) {
                return Some((deadline, waker));
            }
        }
    }

    pub fn will_ring(&self) -> bool {
        let mut entries = self.in_order.iter().chain(self.others.iter().map(|entry| &entry.0));
        entries.any(|(_, timer)| is_live(&self.live, *timer))
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::runtime::handle::Random;

    #[test]
    fn timers_ring_by_deadline_and_then_in_the_order_that_they_were_set() {
        let mut random = Random::seed_from_u64(1);
        let (mut timers, mut expected, mut now) = (Timers::default(), Vec::<Entry>::new(), 0);
        for _ in 0..20_000 {
            match random.random_range(0..4) {
                0 if !expected.is_empty() => {
                    let (_, timer) = expected.remove(random.random_range(0..expected.len()));
                    assert!(timers.remove(timer).is_some());
                }
                1 => {
                    now += random.random_range(0..3);
                    expected.sort();
                    let due = expected.first().filter(|(deadline, _)| *deadline <= now).copied();
                    assert_eq!(timers.take_due(now).map(|(deadline, _)| deadline), due.map(|(deadline, _)| deadline));
                    expected.retain(|entry| Some(*entry) != due);
                    assert!(due.is_none_or(|(_, timer)| timers.remove(timer).is_none()));
                }
                _ => {
                    let deadline = now + [10, random.random_range(0..12)][random.random_range(0..2)];
                    expected.push((deadline, timers.set(Some(deadline), Waker::noop().clone())));
                }
            }
            assert_eq!(timers.will_ring(), !expected.is_empty());
        }
    }
}
