//! What lies between the hosts: latency, loss and partitions.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::RngExt;

use super::hosts::Host;
use crate::runtime::handle::Random;

/// A change to the links that lasts for a while.
pub(super) enum Condition {
    /// Each host that is in a group, with the group's number.
    Partition {
        groups: BTreeMap<Host, usize>,
        one_way: bool,
    },
    Latency(Duration, Duration),
    Loss(f64),
}

pub(super) struct Links {
    latency: (Duration, Duration),
    loss: f64,
    /// Oldest first. The newest latency and the newest loss count, and every partition does.
    conditions: Vec<(u64, Condition)>,
    random: Random,
}

impl Links {
    pub fn new(latency: (Duration, Duration), loss: f64, random: Random) -> Links {
        Links { latency, loss, conditions: Vec::new(), random }
    }

    pub fn impose(&mut self, id: u64, condition: Condition) {
        self.conditions.push((id, condition));
    }

    pub fn lift(&mut self, id: u64) {
        self.conditions.retain(|(imposed, _)| *imposed != id);
    }

    pub fn is_cut(&self, from: Host, to: Host) -> bool {
        self.conditions.iter().any(|(_, condition)| match condition {
            Condition::Partition { groups, one_way } => match (groups.get(&from), groups.get(&to)) {
                (Some(from), Some(to)) => from < to || (from > to && !one_way),
                _ => false,
            },
            _ => false,
        })
    }

    /// When a packet that is sent now arrives, if it does.
    pub fn carry(&mut self, from: Host, to: Host, now: Duration) -> Option<Duration> {
        if from == to {
            return Some(now);
        }
        let ((least, most), loss) = self.quality();
        if self.is_cut(from, to) || self.happens(loss) {
            return None;
        }
        if least >= most {
            return Some(now.saturating_add(least));
        }
        let spread = u64::try_from((most - least).as_nanos()).unwrap_or(u64::MAX);
        Some(now.saturating_add(least + Duration::from_nanos(self.random.random_range(0..=spread))))
    }

    /// A link that loses datagrams also repeats some, a quarter as often.
    pub fn duplicates(&mut self, from: Host, to: Host) -> bool {
        from != to && self.happens(self.quality().1 / 4.0)
    }

    fn quality(&self) -> ((Duration, Duration), f64) {
        self.conditions.iter().fold((self.latency, self.loss), |(latency, loss), (_, condition)| match *condition {
            Condition::Latency(least, most) => ((least, most), loss),
            Condition::Loss(share) => (latency, share),
            Condition::Partition { .. } => (latency, loss),
        })
    }

    fn happens(&mut self, chance: f64) -> bool {
        chance > 0.0 && self.random.random_bool(chance.min(1.0))
    }
}
