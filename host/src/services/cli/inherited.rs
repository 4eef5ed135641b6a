//! The host's own standard streams, for a program that runs with no manifest.

use std::io::{self, BufRead, ErrorKind, Read, Write};
use std::sync::{Arc, Weak, mpsc};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;

use crate::runtime::world::World;
use crate::services::io::{InputStream, MOST_BYTES_A_CALL, OutputStream, Ready, StreamError, Waiters};
use crate::trace::event::Stream;

const READ_SIZE: usize = 64 << 10;

/// Repeats `attempt` until it blocks no more. A parent process may have made the stream non-blocking.
fn patiently<T>(mut attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match attempt() {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => std::thread::sleep(Duration::from_millis(1)),
            result => return result,
        }
    }
}

fn failed(error: io::Error) -> StreamError {
    StreamError::Failed(error.into())
}

/// Writes in place, so that nothing is still on its way when the guest exits.
pub(super) struct HostOutput(pub Stream);

fn write_through(mut sink: impl Write, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match patiently(|| sink.write(bytes))? {
            0 => return Err(ErrorKind::WriteZero.into()),
            written => bytes = &bytes[written..],
        }
    }
    patiently(|| sink.flush())
}

impl Ready for HostOutput {
    fn poll_ready(&self, _: &mut Context<'_>) -> Poll<()> {
        Poll::Ready(())
    }

    fn describe(&self) -> String {
        "room in the host's output".to_owned()
    }
}

impl OutputStream for HostOutput {
    fn check_write(&self) -> Result<usize, StreamError> {
        Ok(MOST_BYTES_A_CALL)
    }

    fn write(&self, bytes: Bytes) -> Result<(), StreamError> {
        match self.0 {
            Stream::Stdout => write_through(io::stdout().lock(), &bytes).map_err(failed),
            Stream::Stderr => write_through(io::stderr().lock(), &bytes).map_err(failed),
        }
    }
}

pub(super) fn stdin(world: &World) -> Arc<dyn InputStream> {
    match world.runtime.is_simulated() {
        true => Arc::new(SimulatedInput),
        false => world.states.get_or(HostInput::default),
    }
}

/// Reads in place while simulated time stands still, and by whole lines, so that a pipe's timing changes no run.
struct SimulatedInput;

impl Ready for SimulatedInput {
    fn poll_ready(&self, _: &mut Context<'_>) -> Poll<()> {
        Poll::Ready(())
    }

    fn describe(&self) -> String {
        "a line of standard input".to_owned()
    }
}

impl InputStream for SimulatedInput {
    fn read(&self, most: usize) -> Result<Bytes, StreamError> {
        let (mut line, mut input) = (Vec::new(), io::stdin().lock().take(most as u64));
        patiently(|| input.read_until(b'\n', &mut line)).map_err(failed)?;
        if line.is_empty() && most > 0 { Err(StreamError::Closed) } else { Ok(line.into()) }
    }
}

/// Reads only when a guest asks, on a thread that nobody joins, because a read of stdin cannot be cancelled.
#[derive(Default)]
struct HostInput(Arc<Mutex<Arrivals>>);

#[derive(Default)]
struct Arrivals {
    bytes: Bytes,
    error: Option<io::Error>,
    ended: bool,
    asked: bool,
    reader: Option<mpsc::Sender<()>>,
    waiters: Waiters,
}

impl Arrivals {
    fn deliver(&mut self, read: io::Result<&[u8]>) {
        self.ended = !read.as_ref().is_ok_and(|bytes| !bytes.is_empty());
        match read {
            Ok(bytes) => self.bytes = Bytes::copy_from_slice(bytes),
            Err(error) => self.error = Some(error),
        }
        self.asked = false;
        self.waiters.wake();
    }
}

fn start_reader(arrivals: Weak<Mutex<Arrivals>>) -> io::Result<mpsc::Sender<()>> {
    let (reader, requests) = mpsc::channel();
    std::thread::Builder::new().name("stdin".to_owned()).spawn(move || {
        let mut buffer = vec![0; READ_SIZE];
        for () in requests {
            let read = patiently(|| io::stdin().read(&mut buffer));
            let Some(arrivals) = arrivals.upgrade() else { break };
            arrivals.lock().deliver(read.map(|length| &buffer[..length]));
        }
    })?;
    Ok(reader)
}

impl HostInput {
    /// Whether there is something to report. If not, a read is under way when this returns.
    fn has_news(&self, arrivals: &mut Arrivals) -> bool {
        if arrivals.bytes.is_empty() && !arrivals.ended && !arrivals.asked {
            match arrivals.reader.take().map_or_else(|| start_reader(Arc::downgrade(&self.0)), Ok) {
                Ok(reader) => arrivals.asked = arrivals.reader.insert(reader).send(()).is_ok(),
                Err(error) => arrivals.deliver(Err(error)),
            }
        }
        !arrivals.asked
    }
}

impl Ready for HostInput {
    fn poll_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        let mut arrivals = self.0.lock();
        if self.has_news(&mut arrivals) {
            return Poll::Ready(());
        }
        arrivals.waiters.add(cx);
        Poll::Pending
    }

    fn describe(&self) -> String {
        "standard input".to_owned()
    }
}

impl InputStream for HostInput {
    fn read(&self, most: usize) -> Result<Bytes, StreamError> {
        let mut arrivals = self.0.lock();
        if most > 0 {
            self.has_news(&mut arrivals);
        }
        if arrivals.ended {
            return Err(arrivals.error.take().map_or(StreamError::Closed, failed));
        }
        let length = most.min(arrivals.bytes.len());
        Ok(arrivals.bytes.split_to(length))
    }
}
