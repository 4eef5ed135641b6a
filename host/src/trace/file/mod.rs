//! Trace files: JSON Lines, with a header first, then one event a line, and last the outcome.

mod filter;
mod header;
mod reader;
mod record;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;

pub(crate) use filter::Filter;
pub(crate) use header::Header;
pub(crate) use reader::Reader;
use record::Record;

use super::{Event, Observer};
use crate::diagnostic::Problem;
use crate::runtime::run::Outcome;

const BUFFER_BYTES: usize = 64 << 10;
/// A killed run loses at most this much of its end.
const FLUSH_PERIOD: Duration = Duration::from_millis(50);

/// Streams a run to disk. Prepare the run with `Mode::traced`, or it has no calls to write.
pub(crate) struct TraceFile {
    path: PathBuf,
    filter: Filter,
    sink: Arc<Mutex<Sink>>,
    /// Nothing is sent: dropping it ends the thread that flushes.
    _flusher: mpsc::Sender<()>,
}

impl TraceFile {
    /// Replaces the file, and makes the folders above it.
    pub fn create(path: &Path, header: Header, filter: Filter) -> Result<Arc<TraceFile>, Problem> {
        let start = || -> io::Result<_> {
            path.parent().map(std::fs::create_dir_all).transpose()?;
            let mut sink = Sink { file: File::create(path)?, buffer: Vec::new(), latest: Duration::ZERO, error: None };
            sink.push(&header.filtered_by(&filter));
            sink.finish()?;
            let sink = Arc::new(Mutex::new(sink));
            Ok((flush_while_quiet(Arc::downgrade(&sink))?, sink))
        };
        let (_flusher, sink) = start().map_err(|error| unwritable(path, &error))?;
        Ok(Arc::new(TraceFile { path: path.to_owned(), filter, sink, _flusher }))
    }

    /// Writes the last line. A write that failed during the run is reported here, so that it does not change the run.
    pub fn finish(&self, outcome: &Outcome) -> Result<(), Problem> {
        let mut sink = self.sink.lock();
        let last = Record::outcome(outcome, sink.latest);
        sink.push(&last);
        sink.finish().map_err(|error| unwritable(&self.path, &error))
    }
}

impl Observer for TraceFile {
    fn observe(&self, event: &Event) {
        if self.filter.keeps(event) {
            let record = Record::of(event);
            let mut sink = self.sink.lock();
            sink.latest = sink.latest.max(event.at);
            sink.push(&record);
        }
    }

    fn wants_detail(&self) -> bool {
        true
    }
}

fn unwritable(path: &Path, error: &io::Error) -> Problem {
    Problem::new(format!("cannot write the trace `{}`: {error}", path.display()))
}

/// The thread decides only when bytes reach the disk, never which, so a simulation may have it too.
fn flush_while_quiet(sink: Weak<Mutex<Sink>>) -> io::Result<mpsc::Sender<()>> {
    let (alive, ended) = mpsc::channel();
    std::thread::Builder::new().name("envhost-trace".to_owned()).spawn(move || {
        while ended.recv_timeout(FLUSH_PERIOD) == Err(RecvTimeoutError::Timeout) {
            sink.upgrade().inspect(|sink| sink.lock().flush());
        }
    })?;
    Ok(alive)
}

/// Writes whole lines only, and nothing after its first error, so the file never has a gap.
struct Sink {
    file: File,
    buffer: Vec<u8>,
    latest: Duration,
    error: Option<io::Error>,
}

impl Sink {
    fn push(&mut self, line: &impl Serialize) {
        if let Err(error) = serde_json::to_writer(&mut self.buffer, line) {
            self.error.get_or_insert(error.into());
        }
        self.buffer.push(b'\n');
        if self.buffer.len() >= BUFFER_BYTES {
            self.flush();
        }
    }

    fn flush(&mut self) {
        if self.error.is_none() {
            self.error = self.file.write_all(&self.buffer).err();
        }
        self.buffer.clear();
    }

    fn finish(&mut self) -> io::Result<()> {
        self.flush();
        self.error.take().map_or(Ok(()), Err)
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        self.flush();
    }
}
