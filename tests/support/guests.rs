//! Builds the guests that tests ask for.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use parking_lot::Mutex;
use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wasi {
    /// A WASI 0.1 core module.
    P1,
    /// A component.
    P2,
}

#[derive(Deserialize)]
struct Workspace {
    packages: Vec<Package>,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    targets: Vec<Target>,
}

#[derive(Deserialize)]
struct Target {
    name: String,
    kind: Vec<String>,
    crate_types: Vec<String>,
}

/// The top of the checkout.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the host crate is inside the checkout")
}

/// The host's target folder.
pub(super) fn target_folder() -> &'static Path {
    Path::new(env!("CARGO_TARGET_TMPDIR")).parent().expect("cargo's tmp folder is inside the target folder")
}

/// The bytes of the guest with this target or package name, brought up to date once in each test process.
pub fn built_guest(name: &str, wasi: Wasi) -> Vec<u8> {
    static BUILT: Mutex<BTreeMap<(String, Wasi), Vec<u8>>> = Mutex::new(BTreeMap::new());
    BUILT.lock().entry((name.to_owned(), wasi)).or_insert_with(|| build(name, wasi)).clone()
}

fn build(name: &str, wasi: Wasi) -> Vec<u8> {
    let (package, target) = find(name);
    let (wasi_options, triple): (&[&str], &str) = match wasi {
        Wasi::P1 => (&["--wasip1"], "wasm32-wasip1"),
        Wasi::P2 => (&[], "wasm32-wasip2"),
    };
    let stem = if target.crate_types == ["bin"] { target.name.clone() } else { target.name.replace('-', "_") };
    let (selector, file): (&[&str], PathBuf) = match target.kind[0].as_str() {
        "bin" => (&["--bin", &target.name], format!("{stem}.wasm").into()),
        "example" => (&["--example", &target.name], format!("examples/{stem}.wasm").into()),
        _ => (&["--lib"], format!("{stem}.wasm").into()),
    };
    let _lock = build_guests(&[wasi_options, &[&package.name, "--"], selector].concat());
    let path = target_folder().join("guests").join(triple).join("release").join(file);
    fs::read(&path).unwrap_or_else(|error| panic!("cannot read {}: {error}", path.display()))
}

/// Runs tools/build-guests. Until the returned lock is dropped, no other test replaces what it built.
pub(super) fn build_guests(args: &[&str]) -> File {
    let lock = File::create(target_folder().join("guests.lock")).expect("the target folder is writable");
    lock.lock().expect("the target folder supports file locks");
    succeed(Command::new(repository().join("tools/build-guests")).env("CARGO_TARGET_DIR", target_folder()).args(args));
    lock
}

fn find(name: &str) -> (&'static Package, &'static Target) {
    static WORKSPACE: LazyLock<Workspace> = LazyLock::new(|| {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["metadata", "--no-deps", "--format-version=1"]).current_dir(repository().join("guests"));
        serde_json::from_slice(&succeed(&mut cargo)).expect("cargo prints its metadata as JSON")
    });
    let guests = WORKSPACE
        .packages
        .iter()
        .flat_map(|package| package.targets.iter().map(move |target| (package, target)))
        .filter(|(_, target)| target.kind != ["custom-build"])
        .filter(|(_, target)| target.crate_types.iter().any(|kind| kind == "bin" || kind == "cdylib"));
    let mut found: Vec<_> =
        guests.clone().filter(|(_, target)| target.name.replace('_', "-") == name.replace('_', "-")).collect();
    if found.is_empty() {
        found = guests.filter(|(package, _)| package.name == name).collect();
    }
    assert_eq!(found.len(), 1, "`{name}` should name exactly one guest in guests/");
    found[0]
}

pub(super) fn succeed(command: &mut Command) -> Vec<u8> {
    let output = command.output().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
    assert!(output.status.success(), "{command:?} failed:\n{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}
