//! A file as a byte stream. Files never keep a caller waiting, so these are always ready.

use std::task::{Context, Poll};

use bytes::Bytes;
use parking_lot::Mutex;

use super::backend::{Errno, Position};
use super::descriptor::Descriptor;
use crate::services::io::{InputStream, MOST_BYTES_A_CALL, OutputStream, Ready, StreamError};

pub(super) struct FileStream<P> {
    file: Descriptor,
    /// `None` after a failure, which closes the stream.
    position: Mutex<Option<P>>,
}

impl FileStream<u64> {
    pub fn reader(file: &Descriptor, offset: u64) -> Result<Self, Errno> {
        file.check_readable().map(|()| FileStream::new(file, offset))
    }
}

impl FileStream<Position> {
    pub fn writer(file: &Descriptor, position: Position) -> Result<Self, Errno> {
        file.check_writable().map(|()| FileStream::new(file, position))
    }
}

impl<P> FileStream<P> {
    fn new(file: &Descriptor, position: P) -> Self {
        FileStream { file: file.clone(), position: Mutex::new(Some(position)) }
    }

    fn advance<T>(&self, step: impl FnOnce(&mut P) -> Result<T, Errno>) -> Result<T, StreamError> {
        let mut position = self.position.lock();
        step(position.as_mut().ok_or(StreamError::Closed)?).map_err(|errno| {
            *position = None;
            StreamError::Failed(FileError(errno).into())
        })
    }
}

/// Why a file's stream failed.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct FileError(pub Errno);

impl<P: Send + 'static> Ready for FileStream<P> {
    fn poll_ready(&self, _: &mut Context<'_>) -> Poll<()> {
        Poll::Ready(())
    }

    fn describe(&self) -> String {
        "a file".to_owned()
    }
}

impl InputStream for FileStream<u64> {
    fn read(&self, most: usize) -> Result<Bytes, StreamError> {
        let bytes =
            self.advance(|offset| self.file.read(*offset, most as u64).inspect(|bytes| *offset += bytes.len() as u64))?;
        if bytes.is_empty() && most > 0 { Err(StreamError::Closed) } else { Ok(bytes.into()) }
    }
}

impl OutputStream for FileStream<Position> {
    fn check_write(&self) -> Result<usize, StreamError> {
        self.advance(|_| Ok(MOST_BYTES_A_CALL))
    }

    fn write(&self, bytes: Bytes) -> Result<(), StreamError> {
        self.advance(|position| self.file.write_all(position, &bytes))
    }
}
