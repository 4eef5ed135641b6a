//! Headers and trailers.

use std::sync::Arc;

use http::header::{CONTENT_LENGTH, HeaderMap, HeaderName, HeaderValue};
use parking_lot::Mutex;

use crate::runtime::limits::{Budget, Charge, Exceeded, Limit};

/// The most that a guest may put in one set of fields.
const LARGEST_SECTION: usize = 256 << 10;
/// What the host spends on a field beyond its name and value.
const FIELD_OVERHEAD: usize = 96;

/// These describe one connection, which is the host's business. The list is wasmtime's, so guests expect it.
const FORBIDDEN: [&str; 9] = [
    "connection",
    "host",
    "http2-settings",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "transfer-encoding",
    "upgrade",
];

pub(super) enum FieldError {
    InvalidSyntax,
    Forbidden,
    Immutable,
    TooLarge,
}

/// The object behind `fields`.
pub struct Fields(Mutex<Section>);

struct Section {
    map: HeaderMap,
    charge: Charge,
    is_frozen: bool,
}

fn cost(name: &HeaderName, value: &HeaderValue) -> usize {
    name.as_str().len() + value.len() + FIELD_OVERHEAD
}

fn parse_name(name: &str) -> Result<HeaderName, FieldError> {
    let name = HeaderName::from_bytes(name.as_bytes()).map_err(|_| FieldError::InvalidSyntax)?;
    if FORBIDDEN.contains(&name.as_str()) { Err(FieldError::Forbidden) } else { Ok(name) }
}

fn parse_length(value: &HeaderValue) -> Option<u64> {
    value.to_str().ok().filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()))?.parse().ok()
}

pub(super) fn content_length(headers: &HeaderMap) -> Option<u64> {
    headers.get(CONTENT_LENGTH).and_then(parse_length)
}

fn values_of(map: &HeaderMap, name: &str) -> Vec<Vec<u8>> {
    map.get_all(name).iter().map(|value| value.as_bytes().to_vec()).collect()
}

impl Fields {
    pub(super) fn new(map: HeaderMap, budget: &Arc<Budget>) -> Result<Fields, Exceeded> {
        let size: usize = map.iter().map(|(name, value)| cost(name, value)).sum();
        let charge = budget.charge(Limit::SocketBuffers, size as u64)?;
        Ok(Fields(Mutex::new(Section { map, charge, is_frozen: false })))
    }

    /// What came over a connection, less what is about that connection.
    pub(super) fn received(mut map: HeaderMap, budget: &Arc<Budget>) -> Result<Arc<Fields>, Exceeded> {
        for name in FORBIDDEN {
            map.remove(name);
        }
        Ok(Arc::new(Fields::new(map, budget)?).freeze())
    }

    pub(super) fn freeze(self: Arc<Self>) -> Arc<Fields> {
        self.0.lock().is_frozen = true;
        self
    }

    pub(super) fn to_map(&self) -> HeaderMap {
        self.0.lock().map.clone()
    }

    pub(super) fn content_length(&self) -> Option<u64> {
        content_length(&self.0.lock().map)
    }

    pub(super) fn get(&self, name: &str) -> Vec<Vec<u8>> {
        values_of(&self.0.lock().map, name)
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.0.lock().map.contains_key(name)
    }

    pub(super) fn entries(&self) -> Vec<(String, Vec<u8>)> {
        self.0.lock().map.iter().map(|(name, value)| (name.to_string(), value.as_bytes().to_vec())).collect()
    }

    pub(super) fn append(&self, name: &str, value: Vec<u8>) -> Result<(), FieldError> {
        self.change(name, false, &[value]).map(drop)
    }

    /// Returns the values that it had. With no `values`, this deletes the field.
    pub(super) fn replace(&self, name: &str, values: &[Vec<u8>]) -> Result<Vec<Vec<u8>>, FieldError> {
        self.change(name, true, values)
    }

    /// Changes nothing unless it succeeds.
    fn change(&self, name: &str, replaces: bool, values: &[Vec<u8>]) -> Result<Vec<Vec<u8>>, FieldError> {
        let Section { map, charge, is_frozen } = &mut *self.0.lock();
        if *is_frozen {
            return Err(FieldError::Immutable);
        }
        let name = parse_name(name)?;
        let freed: usize = if replaces { map.get_all(&name).iter().map(|value| cost(&name, value)).sum() } else { 0 };
        let added = values.iter().map(|value| name.as_str().len() + value.len() + FIELD_OVERHEAD);
        let size = added.fold(charge.amount() as usize - freed, usize::saturating_add);
        if size > LARGEST_SECTION.max(charge.amount() as usize) {
            return Err(FieldError::TooLarge);
        }
        let values = values.iter().map(|value| HeaderValue::from_bytes(value).map_err(|_| FieldError::InvalidSyntax));
        let values: Vec<HeaderValue> = values.collect::<Result<_, _>>()?;
        // Two lengths, or a vague one, would let the two ends disagree on where a message stops.
        let count = values.len() + usize::from(!replaces && map.contains_key(&name));
        if name == CONTENT_LENGTH && (count > 1 || values.iter().any(|value| parse_length(value).is_none())) {
            return Err(FieldError::InvalidSyntax);
        }
        charge.resize(size as u64).map_err(|_| FieldError::TooLarge)?;
        let replaced = if replaces { values_of(map, name.as_str()) } else { Vec::new() };
        if replaces {
            map.remove(&name);
        }
        for value in values {
            map.try_append(&name, value).map_err(|_| FieldError::TooLarge)?;
        }
        Ok(replaced)
    }
}
