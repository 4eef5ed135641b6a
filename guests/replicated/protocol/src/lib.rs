//! What the replicas and their client say to each other: one line of text in each UDP datagram.

mod message;
mod socket;

pub use message::{KEYS, Message, Request, Snapshot, Version, numbers};
pub use socket::{Socket, resolve};
