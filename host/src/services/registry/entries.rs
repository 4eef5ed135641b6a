//! An ordered map in which each entry is charged to whoever wrote it last.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use crate::runtime::limits::{Budget, Charge, Exceeded, Limit};

/// About what the map itself spends on an entry, so that empty entries are not free.
const OVERHEAD: usize = 128;

pub(crate) struct Entries<V> {
    limit: Limit,
    map: BTreeMap<String, Entry<V>>,
}

struct Entry<V> {
    value: V,
    payer: Arc<Budget>,
    charge: Charge,
}

impl<V: AsRef<[u8]>> Entries<V> {
    pub fn new(limit: Limit) -> Entries<V> {
        Entries { limit, map: BTreeMap::new() }
    }

    pub fn get(&self, key: &str) -> Option<&V> {
        self.map.get(key).map(|entry| &entry.value)
    }

    /// Returns the value that it replaces. A refusal changes nothing.
    pub fn insert(&mut self, key: String, value: V, payer: &Arc<Budget>) -> Result<Option<V>, Exceeded> {
        let size = (OVERHEAD + key.len() + value.as_ref().len()) as u64;
        if let Some(entry) = self.map.get_mut(&key).filter(|entry| Arc::ptr_eq(&entry.payer, payer)) {
            entry.charge.resize(size)?;
            return Ok(Some(std::mem::replace(&mut entry.value, value)));
        }
        let entry = Entry { value, payer: payer.clone(), charge: payer.charge(self.limit, size)? };
        Ok(self.map.insert(key, entry).map(|replaced| replaced.value))
    }

    pub fn remove(&mut self, key: &str) -> Option<V> {
        self.map.remove(key).map(|entry| entry.value)
    }

    /// The keys from `start` on, in order.
    pub fn keys_from(&self, start: Bound<&str>) -> impl Iterator<Item = &String> {
        self.map.range::<str, _>((start, Bound::Unbounded)).map(|(key, _)| key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::limits::Limits;

    fn budget(owner: &str) -> Arc<Budget> {
        let mut limits = Limits::default();
        limits.set(Limit::Registry, OVERHEAD as u64 + 5);
        Budget::new(owner.into(), limits)
    }

    #[test]
    fn a_full_budget_can_replace_a_value_but_not_grow_it() {
        let (mut entries, payer) = (Entries::new(Limit::Registry), budget("a"));
        assert_eq!(entries.insert("k".into(), "1234", &payer).unwrap(), None);
        assert_eq!(entries.insert("k".into(), "abcd", &payer).unwrap(), Some("1234"));
        assert!(entries.insert("k".into(), "12345", &payer).is_err());
        assert_eq!(entries.get("k"), Some(&"abcd"));
    }

    #[test]
    fn overwriting_or_removing_an_entry_frees_its_writers_budget() {
        let (mut entries, first, second) = (Entries::new(Limit::Registry), budget("a"), budget("b"));
        entries.insert("k".into(), "", &first).unwrap();
        assert!(entries.insert("l".into(), "", &first).is_err());
        entries.insert("k".into(), "", &second).unwrap();
        entries.insert("l".into(), "", &first).unwrap();
        assert!(entries.insert("m".into(), "", &second).is_err());
        entries.remove("k");
        entries.insert("m".into(), "", &second).unwrap();
    }
}
