//! Keeps what a run prints, in bounded memory.

use std::collections::VecDeque;

use parking_lot::Mutex;

use crate::trace::console::Lines;
use crate::trace::{Event, Observer};

/// The start says how a run was set up, and the end how it failed.
const FIRST_BYTES: usize = 256 << 10;
const LAST_BYTES: usize = 768 << 10;

pub(super) struct Capture {
    lines: Lines,
    kept: Mutex<Kept>,
}

#[derive(Default)]
struct Kept {
    first: String,
    last: VecDeque<u8>,
    lines_left_out: usize,
}

impl Capture {
    pub fn new(lines: Lines) -> Capture {
        Capture { lines, kept: Mutex::default() }
    }

    pub fn take(&self) -> String {
        let Kept { mut first, mut last, lines_left_out } = std::mem::take(&mut *self.kept.lock());
        if lines_left_out > 0 {
            first += &self.lines.own("envhost", &format!("{lines_left_out} lines are left out here"));
        }
        first + &String::from_utf8_lossy(last.make_contiguous())
    }
}

impl Observer for Capture {
    fn observe(&self, event: &Event) {
        let Some((_, text)) = self.lines.of(event) else { return };
        let mut kept = self.kept.lock();
        if kept.last.is_empty() && kept.lines_left_out == 0 && kept.first.len() + text.len() <= FIRST_BYTES {
            return kept.first.push_str(&text);
        }
        kept.last.extend(text.as_bytes());
        while kept.last.len() > LAST_BYTES {
            let length = kept.last.iter().position(|byte| *byte == b'\n').map_or(kept.last.len(), |end| end + 1);
            kept.last.drain(..length);
            kept.lines_left_out += 1;
        }
    }
}
