//! The arguments or the result of a call, on their way between stores.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use parking_lot::Mutex;
use wasmtime::component::ResourceAny;
use wasmtime::{Result, bail, format_err};

use super::abi::{Raw, RawHandle};
use crate::runtime::guest::Guest;
use crate::runtime::table::Object;

/// Values in the encoding that [`super::abi`] describes, with handles that belong to no store.
#[derive(Clone, Default)]
pub(crate) struct Message {
    pub bytes: Vec<u8>,
    pub handles: Vec<Held>,
}

#[derive(Clone)]
pub(crate) struct Held {
    pub object: Object,
    pub owned: bool,
}

/// All that a double's stream holds, or the one value of its future.
pub(crate) struct Contents(pub Vec<Message>);

impl From<Contents> for Held {
    fn from(contents: Contents) -> Held {
        Held { object: Arc::new(contents), owned: true }
    }
}

/// Where the resources of one store's components come back to, to be destroyed.
pub(crate) struct Home {
    /// The name of the instance or shared component.
    pub owner: Arc<str>,
    /// Its index, if it is a shared component.
    pub shared: Option<usize>,
    pub dropped: Dropped,
}

/// Resources that wait for their destructors.
#[derive(Default)]
pub(crate) struct Dropped {
    resources: Mutex<Vec<ResourceAny>>,
    /// Changed under the lock, and read without it before every call.
    has_any: AtomicBool,
    pub added: tokio::sync::Notify,
}

impl Dropped {
    fn push(&self, resource: ResourceAny) {
        let mut resources = self.resources.lock();
        resources.push(resource);
        self.has_any.store(true, Release);
        drop(resources);
        self.added.notify_one();
    }

    pub fn is_empty(&self) -> bool {
        !self.has_any.load(Acquire)
    }

    pub fn take(&self) -> Vec<ResourceAny> {
        let mut resources = self.resources.lock();
        self.has_any.store(false, Release);
        std::mem::take(&mut resources)
    }
}

/// A resource that a component defines, held outside that component's store.
pub(crate) struct Foreign {
    pub home: Arc<Home>,
    /// `None` once it has been given back.
    resource: Mutex<Option<ResourceAny>>,
}

impl Drop for Foreign {
    fn drop(&mut self) {
        if let Some(resource) = self.resource.get_mut().take() {
            self.home.dropped.push(resource);
        }
    }
}

impl Message {
    /// Takes what the guest passed out.
    #[inline]
    pub fn from_raw(raw: Raw, guest: &mut Guest) -> Result<Message> {
        match raw.handles.is_empty() {
            true => Ok(Message { bytes: raw.bytes, handles: Vec::new() }),
            false => Message::with_handles_from(raw, guest),
        }
    }

    fn with_handles_from(raw: Raw, guest: &mut Guest) -> Result<Message> {
        let mut handles = Vec::with_capacity(raw.handles.len());
        for handle in raw.handles {
            handles.push(match handle {
                RawHandle::Own(rep) => Held { object: guest.table.remove_object(rep)?, owned: true },
                RawHandle::Borrow(rep) => Held { object: guest.table.object(rep)?.clone(), owned: false },
                RawHandle::Defined(resource) => {
                    let foreign = Foreign { home: guest.links()?.home.clone(), resource: Mutex::new(Some(resource)) };
                    Held { object: Arc::new(foreign), owned: true }
                }
                RawHandle::Contents(_) => bail!("a guest's stream or future cannot leave its store"),
            });
        }
        Ok(Message { bytes: raw.bytes, handles })
    }

    /// Readies it for the guest. The caller keeps `loan` until the call is over, and then ends it.
    #[inline]
    pub fn into_raw(self, guest: &mut Guest, loan: &mut Loan) -> Result<Raw> {
        match self.handles.is_empty() {
            true => Ok(Raw { bytes: self.bytes, handles: Vec::new() }),
            false => self.into_raw_with_handles(guest, loan),
        }
    }

    fn into_raw_with_handles(self, guest: &mut Guest, loan: &mut Loan) -> Result<Raw> {
        let mut handles = Vec::with_capacity(self.handles.len());
        for Held { object, owned } in self.handles {
            let home = &guest.links()?.home;
            handles.push(match object.downcast_ref::<Foreign>().filter(|foreign| Arc::ptr_eq(&foreign.home, home)) {
                Some(foreign) => {
                    let resource = if owned { foreign.resource.lock().take() } else { *foreign.resource.lock() };
                    loan.objects.push(object.clone());
                    RawHandle::Defined(
                        resource.ok_or_else(|| format_err!("a handle was used after it was given away"))?,
                    )
                }
                None if let Some(Contents(values)) = object.downcast_ref() => {
                    let values = values.iter().map(|value| value.clone().into_raw(guest, loan));
                    RawHandle::Contents(values.collect::<Result<_>>()?)
                }
                None if owned => RawHandle::Own(guest.table.push_object(object)?),
                None => {
                    let rep = guest.table.push_object(object)?;
                    loan.reps.push(rep);
                    RawHandle::Borrow(rep)
                }
            });
        }
        Ok(Raw { bytes: self.bytes, handles })
    }

    pub fn push_word(&mut self, word: u32) {
        self.bytes.extend(word.to_le_bytes());
    }

    pub fn push_string(&mut self, text: &str) {
        self.push_word(text.len() as u32);
        self.bytes.extend(text.as_bytes());
    }
}

/// What a callee borrows for one call.
#[derive(Default)]
pub(crate) struct Loan {
    reps: Vec<u32>,
    objects: Vec<Object>,
}

impl Loan {
    pub fn end(self, guest: &mut Guest) {
        for rep in self.reps {
            drop(guest.table.remove_object(rep));
        }
    }
}

/// Reads the bytes of a message in order.
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(|| format_err!("a value is shorter than its type says"))
    }

    #[inline]
    pub fn unsigned(&mut self, size: usize) -> Result<u64> {
        let bytes = self.take(size)?;
        Ok(match bytes.try_into() {
            Ok(all) => u64::from_le_bytes(all),
            Err(_) => bytes.iter().rev().fold(0, |value, byte| value << 8 | u64::from(*byte)),
        })
    }

    pub fn signed(&mut self, size: usize) -> Result<i64> {
        let unused = 64 - 8 * size;
        Ok((self.unsigned(size)? << unused) as i64 >> unused)
    }

    pub fn word(&mut self) -> Result<u32> {
        Ok(self.unsigned(4)? as u32)
    }

    pub fn string(&mut self) -> Result<&'a str> {
        let length = self.word()?;
        Ok(std::str::from_utf8(self.take(length as usize)?)?)
    }
}
