//! Why a socket operation failed.

use std::io;

use rustix::io::Errno;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Error {
    #[error("access denied")]
    AccessDenied,
    #[error("not supported")]
    NotSupported,
    #[error("invalid argument")]
    InvalidArgument,
    #[error("not possible in this state of the socket")]
    InvalidState,
    #[error("out of buffer space")]
    OutOfMemory,
    #[error("too many sockets")]
    TooManySockets,
    #[error("the address is not this host's")]
    NotBindable,
    #[error("address in use")]
    AddressInUse,
    #[error("no route to the host")]
    Unreachable,
    #[error("connection refused")]
    Refused,
    #[error("connection timed out")]
    TimedOut,
    #[error("broken pipe")]
    Broken,
    #[error("connection reset")]
    Reset,
    #[error("connection aborted")]
    Aborted,
    #[error("the datagram is too large")]
    TooLarge,
    #[error("no host has that name")]
    UnknownName,
    #[error("{0}")]
    Other(io::ErrorKind),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Error {
        use io::ErrorKind as Kind;
        match (error.kind(), Errno::from_io_error(&error)) {
            (Kind::PermissionDenied, _) => Error::AccessDenied,
            (Kind::Unsupported, _) | (_, Some(Errno::AFNOSUPPORT | Errno::PROTONOSUPPORT)) => Error::NotSupported,
            (Kind::InvalidInput, _) => Error::InvalidArgument,
            (Kind::NotConnected, _) => Error::InvalidState,
            (Kind::OutOfMemory, _) | (_, Some(Errno::NOBUFS)) => Error::OutOfMemory,
            (_, Some(Errno::MFILE | Errno::NFILE)) => Error::TooManySockets,
            (Kind::AddrNotAvailable, _) => Error::NotBindable,
            (Kind::AddrInUse, _) => Error::AddressInUse,
            (Kind::HostUnreachable | Kind::NetworkUnreachable | Kind::NetworkDown, _) => Error::Unreachable,
            (Kind::ConnectionRefused, _) => Error::Refused,
            (Kind::TimedOut, _) => Error::TimedOut,
            (Kind::BrokenPipe, _) => Error::Broken,
            (Kind::ConnectionReset, _) => Error::Reset,
            (Kind::ConnectionAborted, _) => Error::Aborted,
            (_, Some(Errno::MSGSIZE)) => Error::TooLarge,
            (kind, _) => Error::Other(kind),
        }
    }
}
