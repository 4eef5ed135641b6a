//! A store that lasts as long as its run.

use std::ops::Bound;

use async_trait::async_trait;
use parking_lot::Mutex;

use super::store::{Increment, Outcome, PAGE, Page, Scope, Store};
use crate::runtime::limits::Limit;
use crate::services::registry::entries::Entries;

const POSITION_DIGITS: usize = 16;

/// An entry is filed under its bucket, a hash of its key, and then its key.
/// The hash is its position in a listing, so a cursor is a number that no write makes stale.
pub(super) struct Memory(Mutex<Entries<Vec<u8>>>);

impl Memory {
    pub fn new() -> Memory {
        Memory(Mutex::new(Entries::new(Limit::KeyValue)))
    }
}

fn slot_at(Scope { bucket, .. }: &Scope, position: u64, key: &str) -> String {
    format!("{}:{bucket}{position:0POSITION_DIGITS$x}{key}", bucket.len())
}

fn position(key: &str) -> u64 {
    let hash = blake3::hash(key.as_bytes());
    u64::from_le_bytes(std::array::from_fn(|index| hash.as_bytes()[index]))
}

fn slot(scope: &Scope, key: &str) -> String {
    slot_at(scope, position(key), key)
}

#[async_trait]
impl Store for Memory {
    async fn connect(&self) -> Outcome<()> {
        Ok(())
    }

    async fn get(&self, scope: &Scope, keys: &[String]) -> Outcome<Vec<Option<Vec<u8>>>> {
        let entries = self.0.lock();
        scope.gather(keys, |key| Ok(entries.get(&slot(scope, key)).cloned()))
    }

    async fn exists(&self, scope: &Scope, key: String) -> Outcome<bool> {
        Ok(self.0.lock().get(&slot(scope, &key)).is_some())
    }

    async fn set(&self, scope: &Scope, pairs: Vec<(String, Vec<u8>)>) -> Outcome<()> {
        let mut entries = self.0.lock();
        for (key, value) in pairs {
            entries.insert(slot(scope, &key), value, &scope.budget)?;
        }
        Ok(())
    }

    async fn delete(&self, scope: &Scope, keys: Vec<String>) -> Outcome<()> {
        let mut entries = self.0.lock();
        for key in keys {
            entries.remove(&slot(scope, &key));
        }
        Ok(())
    }

    async fn keys(&self, scope: &Scope, cursor: u64) -> Outcome<Page> {
        let start = slot_at(scope, cursor, "");
        let bucket = &start[..start.len() - POSITION_DIGITS];
        let entries = self.0.lock();
        let slots = entries.keys_from(Bound::Included(&start)).take_while(|slot| slot.starts_with(bucket));
        let mut keys = slots.map(|slot| &slot[start.len()..]);
        Ok(Page { keys: keys.by_ref().take(PAGE).map(str::to_owned).collect(), cursor: keys.next().map(position) })
    }

    async fn increment(&self, scope: &Scope, key: String, increment: Increment) -> Outcome<i64> {
        let (slot, mut entries) = (slot(scope, &key), self.0.lock());
        let count = increment.apply(entries.get(&slot).map(Vec::as_slice))?;
        entries.insert(slot, count.to_string().into(), &scope.budget)?;
        Ok(count)
    }

    async fn swap(&self, scope: &Scope, key: &str, expected: Option<&[u8]>, value: Vec<u8>) -> Outcome<bool> {
        let (slot, mut entries) = (slot(scope, key), self.0.lock());
        let unchanged = entries.get(&slot).map(Vec::as_slice) == expected;
        if unchanged {
            entries.insert(slot, value, &scope.budget)?;
        }
        Ok(unchanged)
    }
}
