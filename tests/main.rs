//! End-to-end tests, which drive the binary and the library with real guests.
//!
//! They are one program, because each one that links wasmtime is slow to build.

mod basics;
mod bus;
mod doubles;
mod filesystem;
mod game;
mod http;
mod isolation;
mod keyvalue;
mod languages;
mod library;
mod linking;
mod manifest;
mod network;
mod planning;
mod project;
mod simulation;
mod support;
mod testing;
mod tracing;
