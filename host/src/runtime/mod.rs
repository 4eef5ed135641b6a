//! The engine, the compile cache and the life of an instance.

pub(crate) mod cache;
pub(crate) mod compiler;
pub(crate) mod control;
pub(crate) mod descriptors;
pub(crate) mod engine;
pub(crate) mod guest;
pub(crate) mod handle;
pub(crate) mod heritage;
pub(crate) mod instance;
pub(crate) mod limits;
mod meter;
mod pace;
mod pool;
pub(crate) mod prepare;
mod restart;
pub(crate) mod run;
pub(crate) mod shared;
mod stall;
pub(crate) mod system;
pub(crate) mod table;
pub(crate) mod world;
