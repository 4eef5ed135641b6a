//! What every kind of store does, in terms that know no draft.

use std::sync::Arc;

use async_trait::async_trait;

use crate::runtime::limits::{Budget, Exceeded, Limit};

/// About how many keys one listing returns.
pub(super) const PAGE: usize = 1000;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    /// The guest asked for something that cannot be done.
    #[error("{0}")]
    Request(&'static str),
    #[error(transparent)]
    Limit(#[from] Exceeded),
    /// The store cannot be used. The message names it.
    #[error("{0}")]
    Store(String),
}

pub(super) type Outcome<T> = Result<T, Refusal>;

pub(super) const NOT_A_COUNTER: Refusal = Refusal::Request("the value is not a counter: a 64-bit integer in decimal");
pub(super) const OVERFLOW: Refusal = Refusal::Request("the counter would leave the range of a signed 64-bit integer");
pub(super) const NEGATIVE: Refusal = Refusal::Request("the counter is negative, and this draft counts without a sign");

pub(super) struct Page {
    pub keys: Vec<String>,
    /// Where the next page starts.
    pub cursor: Option<u64>,
}

#[derive(Clone, Copy)]
pub(super) struct Increment {
    pub delta: i64,
    /// Whether the caller can be told a negative result.
    pub signed: bool,
}

impl Increment {
    /// The rules are Redis's, so that all stores agree: an integer has exactly one spelling.
    pub fn apply(self, stored: Option<&[u8]>) -> Outcome<i64> {
        let text = stored.unwrap_or(b"0");
        if !self.signed && text.starts_with(b"-") {
            return Err(NEGATIVE);
        }
        let count = str::from_utf8(text).ok().and_then(|text| text.parse::<i64>().ok());
        let count = count.filter(|count| count.to_string().as_bytes() == text).ok_or(NOT_A_COUNTER)?;
        count.checked_add(self.delta).ok_or(OVERFLOW)
    }
}

/// Who calls, and in which bucket.
#[derive(Clone)]
pub(super) struct Scope {
    pub bucket: Arc<str>,
    pub budget: Arc<Budget>,
}

impl Scope {
    /// The most bytes of values in one answer. A short list of keys can ask for one large value many times.
    pub fn largest_answer(&self) -> u64 {
        self.budget.limits.get(Limit::KeyValue)
    }

    pub fn answer_too_large(&self) -> Refusal {
        self.budget.refuse(Limit::KeyValue).into()
    }

    /// Reads each key, until the answer grows too large.
    pub fn gather<E: From<Refusal>>(
        &self,
        keys: &[String],
        mut read: impl FnMut(&str) -> Result<Option<Vec<u8>>, E>,
    ) -> Result<Vec<Option<Vec<u8>>>, E> {
        let mut room = self.largest_answer();
        let within_room = |key: &String| {
            let value = read(key)?;
            let size = value.as_ref().map_or(0, Vec::len) as u64;
            room = room.checked_sub(size).ok_or_else(|| self.answer_too_large())?;
            Ok(value)
        };
        keys.iter().map(within_room).collect()
    }
}

/// Each call is atomic with respect to the others, and a bucket exists as soon as it is named.
#[async_trait]
pub(super) trait Store: Send + Sync {
    /// Makes sure that the store can be used.
    async fn connect(&self) -> Outcome<()>;

    async fn get(&self, scope: &Scope, keys: &[String]) -> Outcome<Vec<Option<Vec<u8>>>>;

    async fn exists(&self, scope: &Scope, key: String) -> Outcome<bool>;

    async fn set(&self, scope: &Scope, pairs: Vec<(String, Vec<u8>)>) -> Outcome<()>;

    async fn delete(&self, scope: &Scope, keys: Vec<String>) -> Outcome<()>;

    /// The first page is at zero. No key that exists throughout a listing is missed, whatever else changes.
    async fn keys(&self, scope: &Scope, cursor: u64) -> Outcome<Page>;

    async fn increment(&self, scope: &Scope, key: String, increment: Increment) -> Outcome<i64>;

    /// Sets `key` only if it holds `expected`, and says whether it did.
    async fn swap(&self, scope: &Scope, key: &str, expected: Option<&[u8]>, value: Vec<u8>) -> Outcome<bool>;
}
