//! What components and host services need and offer.

mod name;

pub(crate) use name::{ServiceKey, ServiceName};
