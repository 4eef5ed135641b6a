//! Lets a seed choose faults.

use std::time::Duration;

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

use super::running;
use crate::diagnostic::Spanned;
use crate::manifest::description::Restart;
use crate::manifest::scenario::{Chaos, Fault, FaultKind};
use crate::plan::{Program, Role};
use crate::runtime::handle::{Random, derive_random};
use crate::runtime::prepare::Prepared;

/// Every chosen fault has healed by then.
const STORM: Duration = Duration::from_secs(10);
const LONGEST_FAULT_MS: u64 = 4_000;

/// The faults of this seed's run: the scenario's own, and then those that its `chaos` picks.
pub(crate) fn faults(prepared: &Prepared, seed: u64) -> Vec<Fault> {
    let scenario = &prepared.plan.description.scenario;
    let mut faults = scenario.faults.clone();
    if !scenario.chaos.is_empty() {
        // At least half of the time allowed is calm.
        let storm = scenario.timeout.map_or(STORM, |timeout| STORM.min(timeout / 2));
        let random = &mut derive_random(&seed.to_le_bytes(), "chaos");
        faults.extend(Targets::of(prepared).choose(&scenario.chaos, storm.as_millis() as u64, random));
    }
    faults
}

/// Whether the scenario asks for chaos, but only of kinds that have nothing to strike.
pub(crate) fn is_idle(prepared: &Prepared) -> bool {
    let kinds = &prepared.plan.description.scenario.chaos;
    !kinds.is_empty() && Targets::of(prepared).possible(kinds).is_empty()
}

struct Targets<'a> {
    running: Vec<&'a str>,
    /// Any other program was not written to start twice.
    crashable: Vec<&'a str>,
}

impl<'a> Targets<'a> {
    fn of(prepared: &'a Prepared) -> Targets<'a> {
        let restarts = |program: &Program| program.settings.restart != Restart::Never;
        let can_crash = |program: &&Program| restarts(program) || program.daemon && program.role != Role::Provider;
        Targets {
            running: running(prepared).map(|program| &*program.name).collect(),
            crashable: running(prepared).filter(can_crash).map(|program| &*program.name).collect(),
        }
    }

    fn possible(&self, kinds: &[Chaos]) -> Vec<Chaos> {
        let is_possible = |kind: &Chaos| match kind {
            Chaos::Partition => self.running.len() > 1,
            Chaos::Crash => !self.crashable.is_empty(),
            _ => !self.running.is_empty(),
        };
        kinds.iter().copied().filter(is_possible).collect()
    }

    /// Times are whole milliseconds, so that a stanza is short and says them exactly.
    fn choose(&self, kinds: &[Chaos], storm_ms: u64, random: &mut Random) -> Vec<Fault> {
        let (kinds, storm_ms) = (self.possible(kinds), storm_ms.max(1));
        let mut faults = Vec::new();
        for index in 0..random.random_range(6..=12u32) {
            // A run may last a few milliseconds or the whole storm, and should meet faults either way.
            let at = match index {
                0 => any_scale(random, 1, storm_ms.min(16)) - 1,
                1..=3 => any_scale(random, 1, storm_ms) - 1,
                _ => random.random_range(0..storm_ms),
            };
            let lasts = match random.random_bool(0.5) {
                true => any_scale(random, 8, LONGEST_FAULT_MS),
                false => random.random_range(1..=LONGEST_FAULT_MS),
            };
            let (at, lasts) = (Duration::from_millis(at), Some(Duration::from_millis(lasts.min(storm_ms - at))));
            let kind = kinds.choose(random).and_then(|kind| self.fault(*kind, random));
            faults.extend(kind.map(|kind| Fault { at, lasts, kind }));
        }
        faults.sort_by_key(|fault| fault.at);
        faults
    }

    fn fault(&self, kind: Chaos, random: &mut Random) -> Option<FaultKind> {
        let mut one_of = |names: &[&str]| names.choose(random).map(|name| Spanned::from((*name).to_owned()));
        Some(match kind {
            Chaos::Partition => self.partition(random),
            Chaos::Crash => FaultKind::Crash(one_of(&self.crashable)?),
            Chaos::Pause => FaultKind::Pause(one_of(&self.running)?),
            Chaos::DiskFull => FaultKind::DiskFull(one_of(&self.running)?),
            Chaos::Latency => {
                let most = any_scale(random, 10, 1_000);
                FaultKind::Latency(
                    Duration::from_millis(random.random_range(1..=most / 2)),
                    Duration::from_millis(most),
                )
            }
            Chaos::Loss => FaultKind::Loss(f64::from(random.random_range(5..=60u32)) / 100.0),
            Chaos::Skew => {
                let instance = one_of(&self.running)?;
                let nanoseconds = any_scale(random, 10, 600_000) as i64 * 1_000_000;
                FaultKind::Skew { instance, by: if random.random_bool(0.5) { nanoseconds } else { -nanoseconds } }
            }
        })
    }

    /// Half of all partitions cut off one host, which is what makes a leader stale.
    fn partition(&self, random: &mut Random) -> FaultKind {
        let mut hosts = self.running.clone();
        hosts.shuffle(random);
        let size = if random.random_bool(0.5) { 1 } else { random.random_range(1..hosts.len()) };
        let rest = hosts.split_off(size);
        let mut groups = [hosts, rest];
        groups.shuffle(random);
        let groups = groups.map(|mut names| {
            names.sort_unstable();
            names.into_iter().map(|name| name.to_owned().into()).collect()
        });
        FaultKind::Partition { groups: groups.into(), one_way: random.random_bool(0.25) }
    }
}

/// A number in `least..=most`, with each power of two as likely as the next. `least` is not zero.
///
/// It uses no floating-point logarithm, whose last bit differs between platforms.
fn any_scale(random: &mut Random, least: u64, most: u64) -> u64 {
    let floor = 1u64 << random.random_range(least.ilog2()..=most.ilog2());
    random.random_range(floor.max(least)..=(2 * floor - 1).min(most))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifest::{Manifest, Selection, Variables};
    use crate::sim::faults::{describe, stanza};

    const KINDS: [Chaos; 7] =
        [Chaos::Partition, Chaos::Crash, Chaos::Pause, Chaos::DiskFull, Chaos::Latency, Chaos::Loss, Chaos::Skew];

    fn chosen(kinds: &[Chaos], storm_ms: u64, seed: u64) -> Vec<Fault> {
        let targets = Targets { running: vec!["client", "server", "spare"], crashable: vec!["server"] };
        targets.choose(kinds, storm_ms, &mut derive_random(&seed.to_le_bytes(), "chaos"))
    }

    #[test]
    fn faults_start_early_and_heal_before_the_calm() {
        for (seed, storm_ms) in (0..300).zip([1, 7, 10_000].into_iter().cycle()) {
            let faults = chosen(&KINDS, storm_ms, seed);
            assert!(faults[0].at < Duration::from_millis(16));
            for fault in faults {
                assert!(fault.at + fault.lasts.unwrap() <= Duration::from_millis(storm_ms), "{fault:?}");
            }
        }
    }

    #[test]
    fn only_the_listed_kinds_strike_and_only_what_can_restart_crashes() {
        let faults = (0..50).flat_map(|seed| chosen(&[Chaos::Crash], 10_000, seed));
        let described: std::collections::BTreeSet<String> = faults.map(|fault| describe(&fault.kind)).collect();
        assert_eq!(Vec::from_iter(described), ["crash of server"]);
    }

    #[test]
    fn a_stanza_reads_back_as_the_same_fault() {
        for seed in 0..50 {
            let mut faults = chosen(&KINDS, 10_000, seed);
            faults.push(Fault { at: Duration::new(90, 1), lasts: None, kind: FaultKind::Loss(1.0) });
            let text: String = faults.iter().map(|fault| stanza("a \"b\".c", fault)).collect();
            let manifest = Manifest::parse("envhost.toml", &text, ".".as_ref()).unwrap();
            let selection = Selection { profile: None, test: Some("a \"b\".c") };
            let (description, problems) = manifest.describe(selection, &Variables::default());
            assert_eq!(problems, [], "{text}");
            let facts = |faults: &[Fault]| -> Vec<_> {
                faults.iter().map(|fault| (fault.at, fault.lasts, describe(&fault.kind))).collect()
            };
            assert_eq!(facts(&description.scenario.faults), facts(&faults));
        }
    }
}
