//! Seeded damage to a manifest never panics the reader, and each error points at real text.
//!
//! `ENVHOST_FUZZ_SEEDS=100000 cargo test --lib mutation` searches further.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use super::{EVERY_KEY, attempt, parse};
use crate::diagnostic::Problems;
use crate::manifest::Variables;
use crate::manifest::decode::decode;

const FRAGMENTS: [&str; 24] = [
    "${",
    "$${",
    "}",
    ":-",
    "${replica}",
    "${SET}",
    "\\",
    "\\u0000",
    "..",
    "-",
    ".",
    ":",
    "@",
    "#",
    "é",
    "\r",
    "\n",
    "[",
    "]",
    "{",
    "'",
    "=",
    "\"",
    "99999999999999999999",
];

const VALUES: [&str; 16] = [
    "0",
    "-1",
    "9223372036854775807",
    "nan",
    "true",
    "[]",
    "[[], 1]",
    "{}",
    "[{}]",
    "''",
    "'${UNSET}'",
    "1979-05-27",
    "'18446744073709551615s 1000ms'",
    "'18446744073709551615.9s'",
    "'9999-12-31T23:59:59Z'",
    "'-0.000000001TiB'",
];

fn mutate(bytes: &mut Vec<u8>, random: &mut ChaCha8Rng) {
    let mut below = |bound: usize| random.next_u32() as usize % bound;
    let at = below(bytes.len());
    let line_around = |at: usize| {
        let start = bytes[..at].iter().rposition(|byte| *byte == b'\n').map_or(0, |end| end + 1);
        start..bytes[at..].iter().position(|byte| *byte == b'\n').map_or(bytes.len(), |length| at + length)
    };
    let line = line_around(at);
    let (range, replacement) = match below(8) {
        0 => (at..at + 1, vec![below(256) as u8]),
        1 => (line, Vec::new()),
        2 => (line.start..line.start, [&bytes[line_around(below(bytes.len()))], b"\n"].concat()),
        3..=5 => (at..at, FRAGMENTS[below(FRAGMENTS.len())].into()),
        _ => match bytes[line.clone()].iter().position(|byte| *byte == b'=') {
            Some(equals) => (line.start + equals + 1..line.end, VALUES[below(VALUES.len())].into()),
            None => return,
        },
    };
    bytes.splice(range, replacement);
}

#[test]
fn a_damaged_manifest_is_read_or_refused() {
    let seeds = std::env::var("ENVHOST_FUZZ_SEEDS").map_or(1000, |count| count.parse().unwrap());
    let variables = Variables::from_iter([("SET", "é${")]);
    let (mut right, mut wrong, mut unreadable) = (0, 0, 0);
    for seed in 0..seeds {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut bytes = EVERY_KEY.as_bytes().to_vec();
        (0..=seed % 3).for_each(|_| mutate(&mut bytes, &mut random));
        let problems = match decode("envhost.toml", &bytes).map_err(Problems::from).and_then(|text| parse(&text)) {
            Ok(manifest) => {
                let (description, mut problems) = attempt(&manifest, &variables);
                assert_eq!(description.incomplete, !problems.is_empty(), "seed {seed}");
                *if problems.is_empty() { &mut right } else { &mut wrong } += 1;
                problems.extend(manifest.build_commands(&variables).err().into_iter().flat_map(|more| more.list));
                Problems::new(manifest.source(), problems)
            }
            Err(problems) => {
                assert!(!problems.list.is_empty(), "seed {seed}");
                unreadable += 1;
                problems
            }
        };
        for problem in &problems.list {
            assert!(!problem.message.contains(char::is_control), "seed {seed}: {problem:?}");
            for (span, _) in &problem.labels {
                let text = span.range().and_then(|range| problems.source.text.get(range));
                assert!(text.is_some(), "seed {seed}: {problem:?}");
            }
        }
        assert_eq!(problems.to_string().is_empty(), problems.list.is_empty(), "seed {seed}");
    }
    assert!([right, wrong, unreadable].iter().all(|count| *count > seeds / 20), "{right}, {wrong}, {unreadable}");
}
