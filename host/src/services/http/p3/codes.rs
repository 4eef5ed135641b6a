//! Translates error codes, whose cases are the same in every version.

use super::types as new;
use crate::services::http::p2::wasi::http::types as old;

macro_rules! translate {
    ($from:ident to $to:ident) => {
        translate! {
            $from to $to
            plain: DnsTimeout DestinationNotFound DestinationUnavailable DestinationIpProhibited
                DestinationIpUnroutable ConnectionRefused ConnectionTerminated ConnectionTimeout ConnectionReadTimeout
                ConnectionWriteTimeout ConnectionLimitReached TlsProtocolError TlsCertificateError HttpRequestDenied
                HttpRequestLengthRequired HttpRequestMethodInvalid HttpRequestUriInvalid HttpRequestUriTooLong
                HttpResponseIncomplete HttpResponseTimeout HttpUpgradeFailed HttpProtocolError LoopDetected
                ConfigurationError;
            with a value: HttpRequestBodySize HttpRequestHeaderSectionSize HttpRequestTrailerSectionSize
                HttpResponseHeaderSectionSize HttpResponseBodySize HttpResponseTrailerSectionSize
                HttpResponseTransferCoding HttpResponseContentCoding InternalError;
            with a field: HttpRequestTrailerSize HttpResponseHeaderSize HttpResponseTrailerSize;
        }
    };
    (
        $from:ident to $to:ident
        plain: $($plain:ident)*; with a value: $($valued:ident)*; with a field: $($sized:ident)*;
    ) => {
        impl From<$from::ErrorCode> for $to::ErrorCode {
            fn from(code: $from::ErrorCode) -> Self {
                let field = |$from::FieldSizePayload { field_name, field_size }| {
                    $to::FieldSizePayload { field_name, field_size }
                };
                match code {
                    $($from::ErrorCode::$plain => Self::$plain,)*
                    $($from::ErrorCode::$valued(value) => Self::$valued(value),)*
                    $($from::ErrorCode::$sized(size) => Self::$sized(field(size)),)*
                    $from::ErrorCode::HttpRequestHeaderSize(size) => Self::HttpRequestHeaderSize(size.map(field)),
                    $from::ErrorCode::DnsError($from::DnsErrorPayload { rcode, info_code }) => {
                        Self::DnsError($to::DnsErrorPayload { rcode, info_code })
                    }
                    $from::ErrorCode::TlsAlertReceived($from::TlsAlertReceivedPayload { alert_id, alert_message }) => {
                        Self::TlsAlertReceived($to::TlsAlertReceivedPayload { alert_id, alert_message })
                    }
                }
            }
        }
    };
}

translate!(old to new);
translate!(new to old);
