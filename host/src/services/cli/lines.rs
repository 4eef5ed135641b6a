//! Turns what a guest writes into events of whole lines.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use bytes::Bytes;
use parking_lot::Mutex;

use crate::runtime::limits::Limit;
use crate::runtime::world::Member;
use crate::services::io::{OutputStream, Ready, StreamError};
use crate::trace::EventKind;
use crate::trace::event::Stream;

/// The most bytes in one UTF-8 character.
const LONGEST_CHARACTER: usize = 4;
/// A guest cannot be preempted inside a write, so a long one is taken in parts of this size.
const ROOM: usize = 4096;
/// After a write of more lines than this, others get a turn.
const MANY_LINES: usize = 256;

pub(super) struct Lines {
    member: Arc<Member>,
    stream: Stream,
    splitter: Mutex<Splitter>,
    must_give_way: AtomicBool,
}

impl Lines {
    pub fn new(member: &Arc<Member>, stream: Stream) -> Arc<Lines> {
        let longest = usize::try_from(member.budget.limits.get(Limit::OutputLine)).unwrap_or(usize::MAX);
        Arc::new(Lines {
            member: member.clone(),
            stream,
            splitter: Mutex::new(Splitter::new(longest)),
            must_give_way: false.into(),
        })
    }

    /// Emits the unfinished line, if there is one.
    pub fn finish(&self) {
        self.splitter.lock().finish(|line| self.emit(line));
    }

    fn emit(&self, line: &[u8]) {
        self.member.emit(EventKind::Output { stream: self.stream, line: String::from_utf8_lossy(line).into_owned() });
    }
}

impl Drop for Lines {
    fn drop(&mut self) {
        self.finish();
    }
}

impl Ready for Lines {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        if self.must_give_way.swap(false, Relaxed) {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(())
    }

    fn describe(&self) -> String {
        "room for its output".to_owned()
    }
}

impl OutputStream for Lines {
    fn check_write(&self) -> Result<usize, StreamError> {
        Ok(if self.must_give_way.load(Relaxed) { 0 } else { ROOM })
    }

    fn write(&self, bytes: Bytes) -> Result<(), StreamError> {
        let mut lines = 0;
        self.splitter.lock().push(&bytes, |line| {
            lines += 1;
            self.emit(line);
        });
        self.must_give_way.store(lines > MANY_LINES && !self.member.world.runtime.is_simulated(), Relaxed);
        Ok(())
    }
}

/// The lines that it finds do not depend on how the bytes were cut into writes.
struct Splitter {
    longest: usize,
    unfinished: Vec<u8>,
}

impl Splitter {
    fn new(longest: usize) -> Splitter {
        Splitter { longest: longest.max(LONGEST_CHARACTER), unfinished: Vec::new() }
    }

    fn push(&mut self, bytes: &[u8], mut emit: impl FnMut(&[u8])) {
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            self.unfinished.extend_from_slice(piece);
            if piece.ends_with(b"\n") {
                self.unfinished.pop();
                self.end_line(&mut emit);
            } else {
                let rest = self.emit_excess(self.text(), &mut emit).len();
                self.unfinished.drain(..self.text().len() - rest);
            }
        }
    }

    fn finish(&mut self, mut emit: impl FnMut(&[u8])) {
        if !self.unfinished.is_empty() {
            self.end_line(&mut emit);
        }
    }

    /// The unfinished line, without a carriage return that may be half of its ending.
    fn text(&self) -> &[u8] {
        self.unfinished.strip_suffix(b"\r").unwrap_or(&self.unfinished)
    }

    fn end_line(&mut self, emit: &mut impl FnMut(&[u8])) {
        let rest = self.emit_excess(self.text(), emit);
        emit(rest);
        self.unfinished.clear();
    }

    /// Cuts lines off `text`, between characters, and returns the rest once that is short enough.
    fn emit_excess<'a>(&self, mut text: &'a [u8], emit: &mut impl FnMut(&[u8])) -> &'a [u8] {
        while text.len() > self.longest {
            let starts_a_character = |index: &usize| text[*index] & 0b1100_0000 != 0b1000_0000;
            let cut = (1..=self.longest).rev().take(LONGEST_CHARACTER).find(starts_a_character);
            let (line, rest) = text.split_at(cut.unwrap_or(self.longest));
            emit(line);
            text = rest;
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use rand::seq::IndexedRandom;
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn lines<'a>(longest: usize, writes: impl IntoIterator<Item = &'a [u8]>) -> Vec<String> {
        let (mut splitter, mut lines) = (Splitter::new(longest), Vec::new());
        let mut emit = |line: &[u8]| lines.push(String::from_utf8_lossy(line).into_owned());
        for bytes in writes {
            splitter.push(bytes, &mut emit);
            assert!(splitter.unfinished.len() <= splitter.longest + 1);
        }
        splitter.finish(emit);
        lines
    }

    #[test]
    fn a_line_ends_at_lf_or_crlf_or_the_end() {
        assert_eq!(lines(80, [&b"a\r\n\nb\rc\n\xffd"[..]]), ["a", "", "b\rc", "\u{fffd}d"]);
    }

    #[test]
    fn a_long_line_is_cut_between_characters() {
        assert_eq!(lines(4, ["abcd\r\nabc€de\n".as_bytes()]), ["abcd", "abc", "€d", "e"]);
        assert_eq!(lines(0, ["🦀🦀".as_bytes()]), ["🦀", "🦀"]);
    }

    #[test]
    fn the_size_of_the_writes_changes_nothing_and_no_character_is_lost() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        for _ in 0..500 {
            let text: String =
                (0..40).map(|_| *["a", "é", "€", "🦀", "\n", "\r\n"].choose(&mut random).unwrap()).collect();
            let longest = random.random_range(4..12);
            let whole = lines(longest, [text.as_bytes()]);
            assert_eq!(lines(longest, text.as_bytes().chunks(random.random_range(1..9))), whole);
            assert_eq!(whole.concat(), text.replace(['\r', '\n'], ""));
            assert!(whole.iter().all(|line| line.len() <= longest));
        }
    }
}
