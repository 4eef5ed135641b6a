//! The objects behind a guest's handles.

use std::any::{Any, type_name};
use std::sync::Arc;

use slab::Slab;
use wasmtime::component::Resource;
use wasmtime::{Result, format_err};

use super::limits::{Budget, Charge, Limit};

/// Counted and thread-safe, so a handle to it can cross to another store.
pub(crate) type Object = Arc<dyn Any + Send + Sync>;

/// The host objects that one guest has handles to.
///
/// A handle may be lent or given to a shared component, so objects are shared:
/// one that changes keeps its state behind a lock. Every error here is a trap.
pub struct Table {
    objects: Slab<Object>,
    /// All the stores of an HTTP handler share one limit.
    charge: Charge,
}

impl Table {
    pub(crate) fn new(budget: &Arc<Budget>) -> Table {
        Table { objects: Slab::new(), charge: budget.empty_charge(Limit::Handles) }
    }

    /// Makes a handle to `value`.
    pub fn push<T: Send + Sync + 'static>(&mut self, value: T) -> Result<Resource<T>> {
        self.push_shared(Arc::new(value))
    }

    /// The object behind `handle`.
    pub fn get<T: 'static>(&self, handle: &Resource<T>) -> Result<&T> {
        self.object(handle.rep())?.downcast_ref().ok_or_else(wrong_type::<T>)
    }

    /// Closes `handle`. A resource's `drop` calls this.
    pub fn remove<T: 'static>(&mut self, handle: Resource<T>) -> Result<()> {
        self.remove_object(handle.rep()).map(drop)
    }

    pub(crate) fn push_shared<T: Send + Sync + 'static>(&mut self, value: Arc<T>) -> Result<Resource<T>> {
        self.push_object(value).map(Resource::new_own)
    }

    /// The object behind `handle`, to keep.
    pub(crate) fn share<T: Send + Sync + 'static>(&self, handle: &Resource<T>) -> Result<Arc<T>> {
        self.object(handle.rep())?.clone().downcast().map_err(|_| wrong_type::<T>())
    }

    /// Closes `handle`, and returns its object.
    pub(crate) fn take<T: Send + Sync + 'static>(&mut self, handle: Resource<T>) -> Result<Arc<T>> {
        self.remove_object(handle.rep())?.downcast().map_err(|_| wrong_type::<T>())
    }

    pub(crate) fn push_object(&mut self, object: Object) -> Result<u32> {
        self.charge.resize(self.objects.len() as u64 + 1)?;
        Ok(u32::try_from(self.objects.insert(object))?)
    }

    pub(crate) fn object(&self, rep: u32) -> Result<&Object> {
        self.objects.get(rep as usize).ok_or_else(|| unknown(rep))
    }

    pub(crate) fn remove_object(&mut self, rep: u32) -> Result<Object> {
        let object = self.objects.try_remove(rep as usize).ok_or_else(|| unknown(rep))?;
        self.charge.resize(self.objects.len() as u64)?;
        Ok(object)
    }
}

fn unknown(rep: u32) -> wasmtime::Error {
    format_err!("handle {rep} is not open")
}

fn wrong_type<T>() -> wasmtime::Error {
    let name = type_name::<T>().rsplit("::").next().unwrap_or_default();
    format_err!("the handle is not a real {name}; a double or another provider made it")
}
