//! The virtual network.
