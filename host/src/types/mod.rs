//! What components and host services need and offer.

pub(crate) mod compare;
mod component;
mod model;
mod name;
pub(crate) mod print;
mod storage;
pub(crate) mod wit;

pub(crate) use component::Component;
pub(crate) use model::{Definition, Function, Interface, ResourceName, Shape, Side, Type};
pub(crate) use name::{ServiceKey, ServiceName};
pub(crate) use storage::Storage;
