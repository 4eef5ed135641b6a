//! Runs a seed twice, and finds the first event that differs.

use std::sync::Arc;

use parking_lot::Mutex;

use super::simulate;
use crate::diagnostic::Problem;
use crate::runtime::prepare::Prepared;
use crate::runtime::run::{Conditions, Outcome};
use crate::trace::{Event, EventKind, Observer};

/// Later events of a run are compared only by their digest.
const MOST_KEPT_BYTES: usize = 64 << 20;

/// The first run's outcome, and how the second differs from it. Only the first is observed.
///
/// Calls are compared too if `prepared` is traced.
pub(crate) fn simulate_twice(
    prepared: &Arc<Prepared>,
    seed: u64,
    conditions: Conditions,
) -> (Outcome, Option<Problem>) {
    let record = |mut conditions: Conditions| {
        let recorder = Arc::new(Recorder::default());
        conditions.observers.push(recorder.clone());
        let outcome = simulate(prepared, seed, conditions);
        (outcome, std::mem::take(&mut *recorder.0.lock()))
    };
    let unobserved = Conditions { observers: Vec::new(), ..conditions.clone() };
    let ((mut outcome, first), (repeat, second)) = (record(conditions), record(unobserved));
    outcome.was_interrupted |= repeat.was_interrupted;
    let difference = first.difference(&second).filter(|_| !outcome.was_interrupted);
    let help = "something outside the simulation reaches a guest: a Rust provider, or a real file that changes";
    (outcome, difference.map(|problem| problem.help(help)))
}

#[derive(Default)]
struct Recorder(Mutex<Record>);

#[derive(Default)]
struct Record {
    events: Vec<Event>,
    bytes: usize,
    rest: blake3::Hasher,
}

impl Observer for Recorder {
    fn observe(&self, event: &Event) {
        let mut record = self.0.lock();
        if record.bytes < MOST_KEPT_BYTES {
            record.bytes += size_of::<Event>() + payload_bytes(&event.kind);
            record.events.push(event.clone());
        } else {
            record.rest.update(format!("{event:?}").as_bytes());
        }
    }

    fn wants_detail(&self) -> bool {
        true
    }
}

fn payload_bytes(kind: &EventKind) -> usize {
    match kind {
        EventKind::Output { line: text, .. } | EventKind::Log { message: text, .. } => text.len(),
        EventKind::Call(call) => call.args.len() + call.result.as_ref().map_or_else(String::len, String::len),
        EventKind::Packet(packet) => packet.start.len(),
        EventKind::Request(request) => request.body.len(),
        _ => 0,
    }
}

impl Record {
    fn difference(&self, other: &Record) -> Option<Problem> {
        let same = self.events.iter().zip(&other.events).take_while(|(one, other)| one == other).count();
        let problem = |place: String| Problem::new(format!("not deterministic: two runs of one seed differ {place}"));
        match [self, other].map(|record| record.events.get(same)) {
            [None, None] if self.rest.finalize() == other.rest.finalize() => None,
            [None, None] => Some(problem(format!("after event {same}, which is the last that is kept"))),
            events => {
                let mut shown = events.map(|event| event.map_or("nothing more".to_owned(), Event::to_string));
                if shown[0] == shown[1] {
                    // They differ in what the short form leaves out.
                    shown = events.map(|event| event.map(|event| format!("{event:?}")).unwrap_or_default());
                }
                let problem = problem(format!("first at event {}", same + 1));
                Some(problem.note(format!("first run:  {}", shown[0])).note(format!("second run: {}", shown[1])))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::trace::event::Stream;

    fn record(lines: &[&str]) -> Record {
        let recorder = Recorder::default();
        for line in lines {
            let kind = EventKind::Output { stream: Stream::Stdout, line: (*line).to_owned() };
            recorder.observe(&Event { at: Duration::ZERO, instance: "guest".into(), kind });
        }
        recorder.0.into_inner()
    }

    #[test]
    fn the_first_event_that_differs_is_shown() {
        let first = record(&["same", "heads", "one"]);
        assert_eq!(first.difference(&record(&["same", "heads", "one"])), None);
        let problem = first.difference(&record(&["same", "tails", "two"])).unwrap();
        assert!(problem.message.ends_with("first at event 2"));
        assert!(problem.notes[0].contains("heads") && problem.notes[1].contains("tails"));
        assert_eq!(first.difference(&record(&["same"])).unwrap().notes[1], "second run: nothing more");
    }

    #[test]
    fn a_difference_past_the_kept_events_is_still_found() {
        let huge = "x".repeat(MOST_KEPT_BYTES);
        let problem = record(&[&huge, "heads"]).difference(&record(&[&huge, "tails"])).unwrap();
        assert!(problem.message.contains("after event 1"));
    }
}
