//! The simulation: one seed gives one run, time is virtual, and faults are found and shrunk.

mod chaos;
mod determinism;
mod faults;
mod shortcut;
mod time;

use crate::support::{Output, Sandbox};

/// A sandbox with each guest that `manifest` names as `"NAME.wasm"` or `"NAME.p1.wasm"`.
fn system(manifest: &str) -> Sandbox {
    let names = manifest.split('"').filter_map(|text| text.strip_suffix(".wasm"));
    names.fold(Sandbox::new().manifest(manifest), |sandbox, name| match name.strip_suffix(".p1") {
        Some(name) => sandbox.guest_p1(name),
        None => sandbox.guest(name),
    })
}

/// Runs the manifest's tests, and shows their output.
fn test(manifest: &str) -> Output {
    system(manifest).envhost(&["test", "--show-output"])
}
