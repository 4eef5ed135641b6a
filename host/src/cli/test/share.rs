//! Deals out tests and seeds to shards.

use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shard {
    /// From 0.
    index: u64,
    count: u64,
}

/// The seeds of one test that one shard runs.
#[derive(Clone, Copy)]
pub(super) struct Seeds {
    first: u64,
    step: u64,
    pub count: u64,
}

impl Shard {
    pub const WHOLE: Shard = Shard { index: 0, count: 1 };

    /// Seeds are dealt in turn, and each test begins at the next shard, so the shares are even for few tests and for
    /// few seeds. The last of the `count` seeds from `first` must fit in a `u64`.
    pub fn share(self, test: usize, first: u64, count: u64) -> Seeds {
        let begins_at = test as u64 % self.count;
        let skipped = self.index.checked_sub(begins_at).unwrap_or_else(|| self.count - (begins_at - self.index));
        Seeds {
            first: first.saturating_add(skipped),
            step: self.count,
            count: count.saturating_sub(skipped).div_ceil(self.count),
        }
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Shard, &'static str> {
        match text.split_once('/').map(|(index, count)| (index.parse::<u64>(), count.parse::<u64>())) {
            Some((Ok(index @ 1..), Ok(count))) if index <= count => Ok(Shard { index: index - 1, count }),
            Some((Ok(_), Ok(_))) => Err("shards count from 1, so I must be between 1 and N"),
            _ => Err("expected two numbers, such as 2/4"),
        }
    }
}

impl Seeds {
    pub fn iter(self) -> impl Iterator<Item = u64> {
        (0..self.count).map(move |index| self.first + index * self.step)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shards_cover_each_seed_of_each_test_exactly_once() {
        for (shards, test, seeds) in (1..6).flat_map(|n| (0..7).flat_map(move |t| (1..12).map(move |s| (n, t, s)))) {
            for first in [0, 5, u64::MAX - (seeds - 1)] {
                let each = (0..shards).map(|index| Shard { index, count: shards }.share(test, first, seeds));
                let mut covered: Vec<u64> = each.flat_map(Seeds::iter).collect();
                covered.sort_unstable();
                assert_eq!(covered, Vec::from_iter(first..=first + (seeds - 1)));
            }
        }
    }

    #[test]
    fn the_most_shards_do_not_overflow() {
        let last = Shard { index: u64::MAX - 1, count: u64::MAX };
        assert_eq!(Vec::from_iter(last.share(3, 0, u64::MAX).iter()), [u64::MAX - 4]);
    }
}
