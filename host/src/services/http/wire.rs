//! Our connections as hyper and rustls want them.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use hyper::rt::ReadBufCursor;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::services::sockets::Connection;

/// A connection without TLS.
pub(super) struct Wire(pub Connection);

impl Wire {
    /// No bytes is the end.
    fn poll_bytes(&self, most: usize, cx: &mut Context<'_>) -> Poll<io::Result<Bytes>> {
        loop {
            match self.0.stream.read(most).map_err(io::Error::other)? {
                Some(bytes) if bytes.is_empty() && most > 0 => ready!(self.0.stream.poll_readable(cx)),
                bytes => return Poll::Ready(Ok(bytes.unwrap_or_default())),
            }
        }
    }
}

impl AsyncRead for Wire {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        self.poll_bytes(buffer.remaining(), cx).map_ok(|bytes| buffer.put_slice(&bytes))
    }
}

impl AsyncWrite for Wire {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let length = bytes.len().min(ready!(self.0.stream.poll_room(cx)).map_err(io::Error::other)?);
        self.0.stream.write(Bytes::copy_from_slice(&bytes[..length])).map_err(io::Error::other)?;
        Poll::Ready(Ok(length))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.stream.shut_writing();
        Poll::Ready(Ok(()))
    }
}

/// What hyper reads and writes.
pub(super) enum Channel {
    Plain(Wire),
    Secure(Box<tokio_rustls::client::TlsStream<Wire>>),
}

impl Channel {
    fn writer(self: Pin<&mut Self>) -> Pin<&mut (dyn AsyncWrite + Unpin)> {
        match self.get_mut() {
            Channel::Plain(wire) => Pin::new(wire),
            Channel::Secure(stream) => Pin::new(&mut **stream),
        }
    }
}

impl hyper::rt::Read for Channel {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, mut cursor: ReadBufCursor<'_>) -> Poll<io::Result<()>> {
        const LARGEST_TLS_RECORD: usize = 16 << 10;
        match self.get_mut() {
            Channel::Plain(wire) => cursor.put_slice(&ready!(wire.poll_bytes(cursor.remaining(), cx))?),
            Channel::Secure(stream) => {
                let mut space = [0; LARGEST_TLS_RECORD];
                let mut buffer = ReadBuf::new(&mut space[..cursor.remaining().min(LARGEST_TLS_RECORD)]);
                ready!(Pin::new(stream).poll_read(cx, &mut buffer))?;
                cursor.put_slice(buffer.filled());
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl hyper::rt::Write for Channel {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.writer().poll_write(cx, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.writer().poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.writer().poll_shutdown(cx)
    }
}
