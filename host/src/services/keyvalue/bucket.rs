//! The calls that both drafts have in common.

use std::sync::Arc;

use parking_lot::Mutex;
use wasmtime::Result;
use wasmtime::component::Resource;

use super::store::{Increment, Outcome, Page, Refusal, Scope, Store};
use crate::runtime::guest::Guest;
use crate::runtime::limits::{Charge, Limit};
use crate::runtime::world::Member;
use crate::trace::EventKind;

// These bound what a handle and a page of keys make the host hold.
const LONGEST_NAME: usize = 1 << 10;
const LONGEST_KEY: usize = 64 << 10;

pub(crate) struct Provider {
    store: Arc<dyn Store>,
    last_notice: Mutex<String>,
}

impl Provider {
    pub(super) fn new(store: Arc<dyn Store>) -> Provider {
        Provider { store, last_notice: Mutex::default() }
    }
}

/// The object behind a `bucket`.
pub struct Bucket {
    provider: Arc<Provider>,
    name: Arc<str>,
}

/// The object behind a `cas`: a key, and the value that it had.
pub struct Snapshot {
    pub(super) bucket: Arc<Bucket>,
    pub(super) key: String,
    pub(super) value: Option<Vec<u8>>,
    _charge: Charge,
}

/// One guest's call on a bucket. Its errors are the messages that the guest gets.
pub(super) struct Call {
    bucket: Arc<Bucket>,
    member: Arc<Member>,
    scope: Scope,
}

pub(super) type Answer<T> = Result<T, String>;

pub(super) async fn open(guest: &mut Guest, interface: &str, name: String) -> Result<Answer<Resource<Bucket>>> {
    if name.len() > LONGEST_NAME {
        return Ok(Err(format!("a bucket's name may have at most {LONGEST_NAME} bytes")));
    }
    let bucket = Arc::new(Bucket { provider: guest.share_provider(interface)?, name: name.into() });
    let call = Call::on(guest, bucket.clone()).await;
    match call.answer(call.store().connect().await) {
        Ok(()) => guest.table.push_shared(bucket).map(Ok),
        Err(message) => Ok(Err(message)),
    }
}

pub(super) async fn call(guest: &mut Guest, bucket: &Resource<Bucket>) -> Result<Call> {
    let bucket = guest.table.share(bucket)?;
    Ok(Call::on(guest, bucket).await)
}

fn check_key(key: &str) -> Answer<()> {
    if key.len() > LONGEST_KEY { Err(format!("a key may have at most {LONGEST_KEY} bytes")) } else { Ok(()) }
}

impl Call {
    pub async fn on(guest: &mut Guest, bucket: Arc<Bucket>) -> Call {
        guest.pace().await;
        let member = guest.member.clone();
        let scope = Scope { bucket: bucket.name.clone(), budget: member.budget.clone() };
        Call { bucket, member, scope }
    }

    fn store(&self) -> &dyn Store {
        &*self.bucket.provider.store
    }

    /// A guest may hide the error, so the user is told of a store's trouble too, though not of each repetition.
    fn answer<T>(&self, outcome: Outcome<T>) -> Answer<T> {
        if let Err(Refusal::Store(message)) = &outcome
            && std::mem::replace(&mut *self.bucket.provider.last_notice.lock(), message.clone()) != *message
        {
            self.member.emit(EventKind::Notice(message.clone()));
        }
        outcome.map_err(|refusal| refusal.to_string())
    }

    pub async fn get(&self, key: &String) -> Answer<Option<Vec<u8>>> {
        Ok(self.answer(self.store().get(&self.scope, std::slice::from_ref(key)).await)?.pop().flatten())
    }

    pub async fn get_many(&self, keys: Vec<String>) -> Answer<impl Iterator<Item = (String, Option<Vec<u8>>)> + use<>> {
        let values = self.answer(self.store().get(&self.scope, &keys).await)?;
        Ok(keys.into_iter().zip(values))
    }

    pub async fn exists(&self, key: String) -> Answer<bool> {
        self.answer(self.store().exists(&self.scope, key).await)
    }

    pub async fn set(&self, pairs: Vec<(String, Vec<u8>)>) -> Answer<()> {
        pairs.iter().try_for_each(|(key, _)| check_key(key))?;
        self.answer(self.store().set(&self.scope, pairs).await)
    }

    pub async fn delete(&self, keys: Vec<String>) -> Answer<()> {
        self.answer(self.store().delete(&self.scope, keys).await)
    }

    /// Each page is sorted, so that a small bucket lists alike in every store.
    pub async fn keys(&self, cursor: Option<u64>) -> Answer<Page> {
        let mut page = self.answer(self.store().keys(&self.scope, cursor.unwrap_or(0)).await)?;
        page.keys.sort_unstable();
        Ok(page)
    }

    pub async fn increment(&self, key: String, increment: Increment) -> Answer<i64> {
        check_key(&key)?;
        self.answer(self.store().increment(&self.scope, key, increment).await)
    }

    pub async fn snapshot(&self, key: String) -> Answer<Snapshot> {
        check_key(&key)?;
        let value = self.get(&key).await?;
        let size = key.len() + value.as_ref().map_or(0, Vec::len);
        let charge = self.scope.budget.charge(Limit::KeyValue, size as u64).map_err(|limit| limit.to_string())?;
        Ok(Snapshot { bucket: self.bucket.clone(), key, value, _charge: charge })
    }

    pub async fn swap(&self, seen: &Snapshot, value: Vec<u8>) -> Answer<bool> {
        self.answer(self.store().swap(&self.scope, &seen.key, seen.value.as_deref(), value).await)
    }
}
