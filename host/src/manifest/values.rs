//! The small languages inside strings. No error quotes its text, which may have come from a secret.

use std::net::SocketAddr;
use std::time::Duration;

use super::bounds;
use super::description::{Location, Provider};

/// A key or a name as a message shows it: in backticks, on one line, and not too long.
pub(super) fn quoted(text: &str) -> String {
    const MOST_SHOWN: usize = 100;
    let shown = text.chars().take(MOST_SHOWN);
    let shown: String = shown.map(|c| if c.is_control() { c.escape_debug().to_string() } else { c.into() }).collect();
    format!("`{shown}{}`", if text.chars().nth(MOST_SHOWN).is_some() { "…" } else { "" })
}

pub(super) fn duration(text: &str) -> Result<Duration, String> {
    const SECONDS_A_YEAR: u64 = 31_557_600;
    let too_long = || format!("longer than the limit of {} years", bounds::DURATION_YEARS);
    let mut total = Duration::ZERO;
    let mut rest = text.trim();
    // One term at a time, because humantime panics when its own sum overflows.
    loop {
        let unit = rest.find(char::is_alphabetic).unwrap_or(rest.len());
        let end = rest[unit..].find(|c: char| !c.is_alphabetic()).map_or(rest.len(), |length| unit + length);
        if &rest[unit..end] == "M" {
            return Err("`M` could be minutes or months; write `m` for minutes".to_owned());
        }
        total = total.saturating_add(humantime::parse_duration(&rest[..end]).map_err(|error| match error {
            humantime::DurationError::NumberOverflow if !rest[..end].contains('.') => too_long(),
            _ => "expected a duration, such as \"250ms\"".to_owned(),
        })?);
        rest = rest[end..].trim_start();
        if total > Duration::from_secs(bounds::DURATION_YEARS * SECONDS_A_YEAR) {
            return Err(too_long());
        } else if rest.is_empty() {
            return Ok(total);
        }
    }
}

pub(super) fn timeout(text: &str) -> Result<Duration, String> {
    Some(duration(text)?).filter(|duration| !duration.is_zero()).ok_or_else(|| "a timeout cannot be zero".to_owned())
}

pub(crate) fn signed_nanoseconds(text: &str) -> Result<i64, String> {
    let (sign, magnitude) = match text.strip_prefix('-') {
        Some(magnitude) => (-1, magnitude),
        None => (1, text.strip_prefix('+').unwrap_or(text)),
    };
    Ok(sign * duration(magnitude)?.as_nanos() as i64)
}

pub(super) fn latency(text: &str) -> Result<(Duration, Duration), String> {
    let (least, most) = text.split_once("..").unwrap_or((text, text));
    let end = |text| duration(text).map_err(|reason| format!("{reason}; a range is \"1ms..20ms\""));
    let (least, most) = (end(least)?, end(most)?);
    if least > most {
        return Err("this range is backwards: the shorter delay goes first".to_owned());
    }
    Ok((least, most))
}

/// Time since the Unix epoch.
pub(super) fn time(text: &str) -> Result<Duration, String> {
    const START_OF_2262: i64 = 9_214_646_400;
    let time: jiff::Timestamp =
        text.parse().map_err(|_| "expected a real date, a time and an offset, such as \"2024-02-29T23:59:50Z\"")?;
    let since_epoch = Duration::try_from(time.as_duration()).ok().filter(|_| time.as_second() < START_OF_2262);
    since_epoch.ok_or_else(|| "expected a year from 1970 to 2261".to_owned())
}

pub(super) fn size(text: &str) -> Result<u64, String> {
    const EXPECTED: &str = "expected a size, such as \"64MiB\", in B, KiB, MiB, GiB, TiB, kB, MB, GB or TB";
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let unit: u64 = match unit.trim_start().to_ascii_lowercase().as_str() {
        "" | "b" => 1,
        "kib" => 1 << 10,
        "mib" => 1 << 20,
        "gib" => 1 << 30,
        "tib" => 1 << 40,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "tb" => 1_000_000_000_000,
        _ => return Err(EXPECTED.to_owned()),
    };
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if whole.is_empty() || fraction.contains('.') || fraction.len() > 9 || (unit == 1 && !fraction.is_empty()) {
        return Err(EXPECTED.to_owned());
    }
    let digits = format!("{whole}{fraction}").parse::<u128>().ok();
    let bytes =
        digits.and_then(|digits| digits.checked_mul(unit.into())).map(|n| n / 10u128.pow(fraction.len() as u32));
    // The bound is that of a TOML integer, so that both ways to write a size have one range.
    bytes.filter(|bytes| *bytes <= i64::MAX as u128).map(|bytes| bytes as u64).ok_or_else(|| "too large".to_owned())
}

/// A path with `/` for separators.
pub(super) fn path(text: &str) -> Result<String, String> {
    if text.is_empty() {
        Err("a path cannot be empty".to_owned())
    } else if text.contains(char::is_control) {
        Err("a backslash here makes a control character; write the path with `/`, or in single quotes".to_owned())
    } else {
        Ok(text.replace('\\', "/"))
    }
}

pub(super) fn is_component(text: &str) -> bool {
    let extension = text.rsplit_once('.').map_or("", |(_, extension)| extension);
    text.starts_with("oci://") || extension.eq_ignore_ascii_case("wasm") || extension.eq_ignore_ascii_case("wat")
}

pub(super) fn location(text: &str) -> Result<Location, String> {
    match text.split_once("://") {
        None => Ok(Location::File(path(text)?.into())),
        Some(("oci", rest)) if !rest.is_empty() => Ok(Location::Oci(text.to_owned())),
        Some(_) => Err("expected a path, or a reference such as \"oci://ghcr.io/team/app:1.0\"".to_owned()),
    }
}

pub(super) fn provider(text: &str) -> Result<Provider, String> {
    if is_component(text) {
        location(text).map(Provider::Component)
    } else if !text.is_empty() && text.chars().all(is_name_character) {
        Ok(Provider::Named(text.to_owned()))
    } else {
        Err("expected a provider's name, a path that ends in `.wasm` or `.wat`, or an `oci://` reference".to_owned())
    }
}

fn is_name_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '-' || c == '_'
}

fn dns_label(text: &str) -> Result<(), String> {
    let flaw = if text.is_empty() || !text.chars().all(is_name_character) {
        "a name has only ASCII letters, digits, `-` and `_`"
    } else if text.starts_with('-') || text.ends_with('-') {
        "a name cannot start or end with `-`"
    } else if text.len() > 63 {
        "a name has at most 63 characters"
    } else {
        return Ok(());
    };
    Err(flaw.to_owned())
}

/// The name of an instance, an environment or a shared component: one label of a host name.
pub(super) fn name(text: &str) -> Result<String, String> {
    dns_label(text)?;
    host_name(text).map(|_| text.to_owned())
}

/// In lower case, and without a final dot.
pub(super) fn host_name(text: &str) -> Result<String, String> {
    let name = text.strip_suffix('.').unwrap_or(text).to_ascii_lowercase();
    name.split('.').try_for_each(dns_label)?;
    let flaw = if name.len() > 253 {
        "a host name has at most 253 characters"
    } else if name == "localhost" {
        "each instance is its own `localhost`"
    } else if name.chars().all(|c| c.is_ascii_digit() || c == '.') {
        "this would be read as an address"
    } else {
        return Ok(name);
    };
    Err(flaw.to_owned())
}

pub(super) fn virtual_port(text: &str) -> Result<(String, u16), String> {
    let parts = text.rsplit_once(':').and_then(|(host, port)| Some((host.to_owned(), port.parse::<u16>().ok()?)));
    parts
        .filter(|(host, port)| !host.is_empty() && *port != 0)
        .ok_or_else(|| "expected an instance and a port from 1 to 65535, such as \"login:7000\"".to_owned())
}

pub(super) fn real_address(text: &str) -> Result<SocketAddr, String> {
    let text = text.strip_prefix("localhost:").map_or_else(|| text.to_owned(), |port| format!("127.0.0.1:{port}"));
    text.parse().map_err(|_| "expected an IP address and a port, such as \"127.0.0.1:7000\"".to_owned())
}

pub(super) fn call(text: &str) -> Result<String, String> {
    let well_formed = match text.split_once('#') {
        Some((interface, function)) => !interface.is_empty() && !function.is_empty(),
        // A world may import a function that is in no interface.
        None => !text.is_empty() && !text.contains([':', '/']),
    };
    if !well_formed || text.contains(|c: char| c.is_whitespace() || c.is_control()) {
        return Err("expected an interface and a function, such as \"game:world/database#get\"".to_owned());
    }
    Ok(text.to_owned())
}

/// The method, in upper case, and the URL as written.
pub(super) fn request(text: &str) -> Result<(String, String), String> {
    let is_http = |url: &str| url::Url::parse(url).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
    match text.split_whitespace().collect::<Vec<_>>()[..] {
        [method, url] if method.parse::<http::Method>().is_ok() && url.contains("://") && is_http(url) => {
            Ok((method.to_ascii_uppercase(), url.to_owned()))
        }
        _ => Err("expected a method and a whole URL, such as \"GET https://example.com/\"".to_owned()),
    }
}
