//! Runs a whole system of WebAssembly components in one process, each with its own environment.
//!
//! Describe a [`System`] in Rust, or load a manifest and change part of it. A [`Host`] runs it
//! for real or from a seed, and its [`Report`] holds the output and what the spies saw.
//!
//! ```no_run
//! use envhost::{Host, Provider, System};
//!
//! let mut system = System::load("guests/game/envhost.toml")?;
//! system.replace("game:world/purse", Provider::component("build/purse.wasm").shared())?;
//! system.mock("game:world/database#get").instance("login").returns("err(unavailable)").times(2);
//! system.spy("game:world/purse#deposit");
//!
//! let report = Host::new().simulate(&system, 7)?;
//! assert_eq!(report.assert_success().calls("game:world/purse#deposit").len(), 4);
//! # Ok::<(), envhost::Problems>(())
//! ```
//!
//! A [`Session`] calls a component's exports, and a [`Provider`] may be Rust:
//!
//! ```
//! use envhost::wasmtime::component::Val;
//! use envhost::{Host, Provider, System};
//!
//! # let folder = tempfile::tempdir()?;
//! # let doubler = folder.path().join("doubler.wat");
//! # std::fs::write(&doubler, r#"(component
//! #   (import "price" (func $price (result u32)))
//! #   (core func $price (canon lower (func $price)))
//! #   (core module $m (import "" "price" (func $price (result i32)))
//! #     (func (export "f") (result i32) call $price i32.const 2 i32.mul))
//! #   (core instance $i (instantiate $m (with "" (instance (export "price" (func $price))))))
//! #   (func (export "double-price") (result u32) (canon lift (core func $i "f"))))"#)?;
//! // world doubler { import price: func() -> u32; export double-price: func() -> u32; }
//! let mut system = System::new();
//! system.root().bind("price", Provider::closure(|_| Ok(Some(Val::U32(21)))))?;
//! system.add("doubler", doubler)?;
//! assert!(system.root().bind("price", Provider::named("null")).is_err());
//!
//! let mut session = Host::with_cache(None).start(&system)?;
//! assert_eq!(session.call("doubler", "double-price", &[])?, Some(Val::U32(42)));
//! session.stop().assert_success();
//! # Ok::<(), anyhow::Error>(())
//! ```
//!
//! The built-in host services implement [`Service`], and so can yours.

#![deny(missing_docs, unsafe_code)]

mod api;
mod bus;
#[doc(hidden)]
pub mod cli;
mod diagnostic;
mod doubles;
mod link;
mod manifest;
mod net;
mod oci;
mod plan;
mod runtime;
mod services;
mod sim;
mod trace;
mod types;

pub use api::{Call, Environment, Host, Instance, Mock, Provider, Report, Session, Spied, System};
pub use diagnostic::Problems;
pub use manifest::options::Options;
pub use runtime::guest::Guest;
pub use runtime::table::Table;
pub use services::{About, Context, Link, Service};
/// The engine, at the version that [`Service`] and [`Provider::typed`] need.
pub use wasmtime;
