//! One replica of a store of counters, written with only `std::net` and `std::fs`.

mod journal;
mod replica;

use std::env;
use std::error::Error;

use journal::Journal;
use replica::Replica;
use replicated_protocol::{Socket, resolve};

const USAGE: &str =
    "usage: store --bug none|ack-before-sync|retry-applies-twice|stale-leader NUMBER-FROM-1 HOST:PORT...";

/// A mistake planted for a simulation to find. None of them shows while nothing fails.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Bug {
    /// The journal is synced only now and then, so a replica acknowledges what a crash can take back.
    AckBeforeSync,
    /// A new primary does not know which request its predecessor applied last.
    RetryAppliesTwice,
    /// A primary answers a read without checking that it still is the primary.
    StaleLeader,
}

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = env::args().collect();
    let [_, flag, bug, number, names @ ..] = args.as_slice() else { return Err(USAGE.into()) };
    let bug = match (flag.as_str(), bug.as_str()) {
        ("--bug", "none") => None,
        ("--bug", "ack-before-sync") => Some(Bug::AckBeforeSync),
        ("--bug", "retry-applies-twice") => Some(Bug::RetryAppliesTwice),
        ("--bug", "stale-leader") => Some(Bug::StaleLeader),
        _ => return Err(USAGE.into()),
    };
    let index = number.parse::<usize>()?.checked_sub(1).filter(|&index| index < names.len()).ok_or(USAGE)?;

    let mut peers = resolve(names)?;
    let socket = Socket::bind(peers.remove(index).port())?;
    let mut replica = Replica::new(index, peers, &socket, Journal::open(bug)?, bug);
    while let Some((from, message)) = socket.receive()? {
        // Nothing is promised unless it was saved, so to the others a full disk looks like a lost message.
        if let Err(error) = replica.handle(from, message) {
            eprintln!("cannot save: {error}");
        }
    }
    Ok(())
}
