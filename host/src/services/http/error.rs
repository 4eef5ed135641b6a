//! Why an exchange failed.

use std::io;

use tokio_rustls::rustls;

/// Every version has the same cases, so the oldest one's type stands for all.
pub(super) use super::p2::wasi::http::types::ErrorCode;
use super::p2::wasi::http::types::{DnsErrorPayload, TlsAlertReceivedPayload};
use crate::net::Error;
use crate::runtime::limits::Exceeded;

impl From<Error> for ErrorCode {
    fn from(error: Error) -> ErrorCode {
        match error {
            Error::AccessDenied => ErrorCode::HttpRequestDenied,
            Error::UnknownName => {
                ErrorCode::DnsError(DnsErrorPayload { rcode: Some("NXDOMAIN".to_owned()), info_code: None })
            }
            Error::InvalidArgument => ErrorCode::DestinationIpProhibited,
            Error::Unreachable | Error::NotSupported | Error::NotBindable => ErrorCode::DestinationIpUnroutable,
            Error::Refused => ErrorCode::ConnectionRefused,
            Error::TimedOut => ErrorCode::ConnectionTimeout,
            Error::Broken | Error::Reset | Error::Aborted => ErrorCode::ConnectionTerminated,
            Error::TooManySockets | Error::AddressInUse => ErrorCode::ConnectionLimitReached,
            Error::InvalidState | Error::OutOfMemory | Error::TooLarge | Error::Other(_) => internal(error),
        }
    }
}

impl From<Exceeded> for ErrorCode {
    fn from(exceeded: Exceeded) -> ErrorCode {
        internal(exceeded)
    }
}

impl From<&io::Error> for ErrorCode {
    fn from(error: &io::Error) -> ErrorCode {
        let inner = error.get_ref();
        if let Some(error) = inner.and_then(|inner| inner.downcast_ref::<Error>()) {
            return (*error).into();
        }
        match inner.and_then(|inner| inner.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(_)) => ErrorCode::TlsCertificateError,
            Some(rustls::Error::AlertReceived(alert)) => ErrorCode::TlsAlertReceived(TlsAlertReceivedPayload {
                alert_id: Some((*alert).into()),
                alert_message: alert.as_str().map(str::to_owned),
            }),
            Some(_) => ErrorCode::TlsProtocolError,
            None if error.kind() == io::ErrorKind::UnexpectedEof => ErrorCode::ConnectionTerminated,
            None => ErrorCode::HttpProtocolError,
        }
    }
}

impl From<hyper::Error> for ErrorCode {
    fn from(error: hyper::Error) -> ErrorCode {
        let mut causes = std::iter::successors(std::error::Error::source(&error), |cause| cause.source());
        let known = causes.find_map(|cause| {
            cause.downcast_ref::<ErrorCode>().cloned().or_else(|| cause.downcast_ref::<io::Error>().map(Into::into))
        });
        known.unwrap_or(match () {
            _ if error.is_parse_too_large() => ErrorCode::HttpResponseHeaderSectionSize(None),
            _ if error.is_incomplete_message() => ErrorCode::HttpResponseIncomplete,
            _ if error.is_canceled() || error.is_closed() => ErrorCode::ConnectionTerminated,
            _ => ErrorCode::HttpProtocolError,
        })
    }
}

pub(super) fn internal(reason: impl ToString) -> ErrorCode {
    ErrorCode::InternalError(Some(reason.to_string()))
}
