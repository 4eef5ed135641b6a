//! Finds the fewest faults that still make a seed fail.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{chaos, simulate};
use crate::manifest::scenario::Fault;
use crate::runtime::prepare::Prepared;
use crate::runtime::run::Conditions;

/// Enough to try every three of the most faults that chaos picks.
const MOST_RUNS: usize = 400;

pub(crate) struct Shrunk {
    /// The scenario's own faults, which expectations may count on, and then what is left of chaos.
    pub faults: Vec<Fault>,
    /// How many faults chaos picked, and how many of those are left.
    pub picked: usize,
    pub left: usize,
}

/// `seed` must fail under `conditions`, whose faults and observers are not used.
pub(crate) fn shrink(prepared: &Arc<Prepared>, seed: u64, conditions: &Conditions) -> Shrunk {
    let all = chaos::faults(prepared, seed);
    let (own, picked) = all.split_at(prepared.plan.description.scenario.faults.len());
    let with = |kept: &[usize]| own.iter().chain(kept.iter().map(|index| &picked[*index])).cloned().collect();
    let kept = fewest(picked.len(), |kept| {
        let conditions = Conditions { faults: with(kept), observers: Vec::new(), ..conditions.clone() };
        let outcome = simulate(prepared, seed, conditions);
        !outcome.was_interrupted && !outcome.succeeded()
    });
    Shrunk { faults: with(&kept), picked: picked.len(), left: kept.len() }
}

/// A small subset of `0..count` that fails, given that the whole does.
fn fewest(count: usize, mut fails: impl FnMut(&[usize]) -> bool) -> Vec<usize> {
    let mut tried = BTreeSet::new();
    let mut newly_fails = |kept: &[usize]| tried.len() < MOST_RUNS && tried.insert(kept.to_vec()) && fails(kept);
    if newly_fails(&[]) {
        return Vec::new();
    }
    let mut kept: Vec<usize> = (0..count).collect();
    loop {
        let mut smaller = (0..kept.len()).rev().map(|gone| [&kept[..gone], &kept[gone + 1..]].concat());
        let Some(smaller) = smaller.find(|smaller| newly_fails(smaller)) else { break };
        kept = smaller;
    }
    // Dropping one fault moves all that follows, so a smaller set may fail although no step towards it does.
    let mut subsets: Vec<Vec<usize>> = vec![Vec::new()];
    for _ in 1..kept.len() {
        let grown = subsets.iter().flat_map(|subset| {
            (subset.last().map_or(0, |last| last + 1)..count).map(|next| [subset.as_slice(), &[next]].concat())
        });
        subsets = grown.take(MOST_RUNS).collect();
        if let Some(subset) = subsets.iter().find(|subset| newly_fails(subset)) {
            return subset.clone();
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_faults_that_matter_are_kept() {
        assert_eq!(fewest(12, |kept| [2, 5, 11].iter().all(|needed| kept.contains(needed))), [2, 5, 11]);
        assert_eq!(fewest(12, |_| true), [0; 0]);
    }

    #[test]
    fn a_small_set_is_found_although_every_step_towards_it_passes() {
        assert_eq!(fewest(12, |kept| kept.len() == 12 || kept == [7, 9, 11]), [7, 9, 11]);
    }

    #[test]
    fn a_failure_that_needs_every_fault_costs_a_bounded_number_of_runs() {
        let mut runs = 0;
        let kept = fewest(12, |kept| {
            runs += 1;
            kept.len() == 12
        });
        assert_eq!((kept.len(), runs), (12, MOST_RUNS));
    }
}
