//! End-to-end tests, which drive the binary and the library with real guests.
//!
//! They are one program, because each one that links wasmtime is slow to build.

mod basics;
mod filesystem;
mod game;
mod http;
mod keyvalue;
mod manifest;
mod network;
mod support;
