//! Child processes that cannot hang a test or outlive it.

use std::ffi::OsStr;
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, kill_process};

use super::{Output, PATIENCE, Signal};

const STDOUT: usize = 0;
const STDERR: usize = 1;

/// Some bytes of one output stream.
type Chunk = (usize, Vec<u8>);

/// A program that has not started yet.
pub struct Invocation {
    command: Command,
    input: Vec<u8>,
}

impl Invocation {
    pub(super) fn new(program: &str, args: &[&str], folder: &Path) -> Invocation {
        let mut command = Command::new(program);
        command.args(args).current_dir(folder).env_remove("RUST_BACKTRACE");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        Invocation { command, input: Vec::new() }
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Invocation {
        self.command.env(name, value);
        self
    }

    /// What the program reads before the end of its input. The default is nothing.
    pub fn stdin(mut self, input: impl AsRef<[u8]>) -> Invocation {
        self.input = input.as_ref().to_vec();
        self
    }

    /// Runs it to its end.
    #[track_caller]
    pub fn output(self) -> Output {
        self.spawn().finish()
    }

    /// Starts it in the background.
    #[track_caller]
    pub fn spawn(mut self) -> Running {
        let mut child = self.command.spawn().unwrap_or_else(|error| panic!("cannot start {:?}: {error}", self.command));
        let mut stdin = child.stdin.take().expect("stdin is piped");
        thread::spawn(move || stdin.write_all(&self.input));
        let (sender, chunks) = mpsc::channel();
        forward(child.stdout.take().expect("stdout is piped"), STDOUT, sender.clone());
        forward(child.stderr.take().expect("stderr is piped"), STDERR, sender);
        Running { child, chunks, streams: Default::default(), searched: [0; 2] }
    }
}

fn forward(mut pipe: impl Read + Send + 'static, stream: usize, sender: Sender<Chunk>) {
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(length @ 1..) = pipe.read(&mut buffer) {
            if sender.send((stream, buffer[..length].to_vec())).is_err() {
                break;
            }
        }
    });
}

/// A program in the background. Dropping it kills it.
pub struct Running {
    child: Child,
    chunks: Receiver<Chunk>,
    streams: [Vec<u8>; 2],
    /// Where in each stream the next `wait_for` starts.
    searched: [usize; 2],
}

impl Running {
    /// Waits for a line that contains `text`, on either stream, and returns it.
    /// Within a stream, each call looks only past the line that the last one found.
    #[track_caller]
    pub fn wait_for(&mut self, text: &str) -> String {
        self.next_line_with(text).unwrap_or_else(|| panic!("it ended without printing {text:?}\n{}", self.so_far()))
    }

    /// As `wait_for`, but `None` if the program ends first.
    #[track_caller]
    pub(super) fn next_line_with(&mut self, text: &str) -> Option<String> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Some(line) = self.search(STDOUT, text).or_else(|| self.search(STDERR, text)) {
                return Some(line);
            }
            if !self.receive(deadline, &format!("{text:?}")) {
                return None;
            }
        }
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).expect("a child that was not waited for takes signals");
    }

    /// Waits for its end.
    #[track_caller]
    pub fn finish(mut self) -> Output {
        let deadline = Instant::now() + PATIENCE;
        while self.receive(deadline, "its end") {}
        loop {
            if let Some(status) = self.child.try_wait().expect("the child can be waited for") {
                return Output { code: status.code(), ..self.so_far() };
            }
            assert!(Instant::now() < deadline, "it closed its streams but did not end\n{}", self.so_far());
            thread::sleep(Duration::from_millis(2));
        }
    }

    fn search(&mut self, stream: usize, text: &str) -> Option<String> {
        let mut end = self.searched[stream];
        for line in self.streams[stream][end..].split_inclusive(|&byte| byte == b'\n') {
            end += line.len();
            let line = String::from_utf8_lossy(line.strip_suffix(b"\n")?);
            if line.contains(text) {
                self.searched[stream] = end;
                return Some(line.into_owned());
            }
        }
        None
    }

    /// Takes in more output. False once both streams have closed.
    #[track_caller]
    fn receive(&mut self, deadline: Instant, awaited: &str) -> bool {
        let next = match deadline.checked_duration_since(Instant::now()) {
            Some(left) => self.chunks.recv_timeout(left),
            None => Err(RecvTimeoutError::Timeout),
        };
        match next {
            Ok((stream, bytes)) => self.streams[stream].extend(bytes),
            Err(RecvTimeoutError::Disconnected) => return false,
            Err(RecvTimeoutError::Timeout) => panic!("waited {PATIENCE:?} for {awaited}\n{}", self.so_far()),
        }
        true
    }

    fn so_far(&self) -> Output {
        let [stdout, stderr] = self.streams.each_ref().map(|bytes| String::from_utf8_lossy(bytes).into_owned());
        Output { code: None, stdout, stderr, stdout_bytes: self.streams[STDOUT].clone() }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // Both fail only if it has already ended.
        self.child.kill().ok();
        self.child.wait().ok();
    }
}
