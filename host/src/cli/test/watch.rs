//! `envhost test --watch`.

use std::collections::HashSet;

use super::Test;
use super::suite::Suite;
use crate::cli::session::{Threads, Watch};
use crate::cli::{INTERRUPTED, Status, terminal};
use crate::runtime::prepare::Workshop;

/// After each change, runs the tests that failed and those that the change can affect.
pub(super) fn repeat(options: &Test, workshop: &Workshop) -> Status {
    let threads = Threads::start()?;
    let mut passed: HashSet<blake3::Hash> = HashSet::new();
    loop {
        let mut watch = Watch::new(&options.manifest);
        let round = Suite::load(options, workshop, Some(&mut watch)).and_then(|mut suite| {
            let current: HashSet<blake3::Hash> = suite.cases.iter().map(|case| case.fingerprint).collect();
            passed.retain(|fingerprint| current.contains(fingerprint));
            // A file that is saved unchanged asks for everything again.
            if passed.len() == current.len() {
                passed.clear();
            }
            suite.cases.retain(|case| !passed.contains(&case.fingerprint));
            passed.extend(options.run(&suite, workshop, &threads)?.iter().map(|case| case.fingerprint));
            Ok(())
        });
        if let Err(problems) = round {
            terminal::report(&problems);
        }
        terminal::print_error("envhost: waiting for a change\n");
        match watch.wait(&threads.interrupt) {
            Some(change) => terminal::print_error(&format!("envhost: {change}\n")),
            None => return Ok(INTERRUPTED),
        }
    }
}
