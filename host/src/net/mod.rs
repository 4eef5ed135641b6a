//! TCP, UDP and name lookup, on the virtual network or the machine's own. Nothing here knows WASI.
//!
//! The virtual network runs no task for a connection or a packet. Data is stamped with the time at
//! which it arrives, and the reader's alarm is set for then. Only what must be decided later (a
//! connection attempt, a retransmission, a datagram's delivery) goes on one agenda for the whole network.

mod agenda;
pub(crate) mod allow;
mod connection;
mod datagram;
mod error;
mod expose;
mod fanout;
mod hosts;
mod lines;
mod links;
mod listener;
mod network;
mod ports;
mod signal;
mod stream;
pub(crate) mod system;
#[cfg(test)]
mod tests;
mod transport;

pub(crate) use error::Error;
pub(crate) use fanout::{Fanout, idle};
pub(crate) use lines::{Line, Lines, Outlook};
pub(crate) use network::Network;
pub(crate) use transport::{Datagram, Datagrams, Family, Listener, Name, Offline, Port, Stream, Transport, Tuning};
