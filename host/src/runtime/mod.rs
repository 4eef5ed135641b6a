//! The engine, the compile cache and the life of an instance.

pub(crate) mod guest;
pub(crate) mod handle;
pub(crate) mod limits;
pub(crate) mod table;
pub(crate) mod world;
