//! Makes components from WIT or from a few lines of text.

use std::sync::LazyLock;

use wit_component::{ComponentEncoder, StringEncoding};
use wit_parser::{LiftLowerAbi, ManglingAndAbi, PackageId, Resolve, WorldId};

use crate::support::repository;

/// Every package of the host, and then worlds.wit.
static WIT: LazyLock<(Resolve, PackageId)> = LazyLock::new(|| {
    const IN_ORDER_OF_USE: [&str; 7] = ["io", "clocks", "random", "filesystem", "sockets", "cli", "http"];
    let folders = ["wit/wasi", "wit/envhost"].map(|folder| repository().join(folder).read_dir().unwrap());
    let mut files: Vec<_> = folders.into_iter().flatten().map(|entry| entry.unwrap().path()).collect();
    files.sort_by_key(|file| {
        let name = file.file_name().unwrap().to_string_lossy();
        (IN_ORDER_OF_USE.iter().position(|first| name.starts_with(first)).unwrap_or(usize::MAX), file.clone())
    });
    let mut resolve = Resolve::default();
    for file in files {
        resolve.push_file(file).unwrap();
    }
    let package = resolve.push_file(repository().join("tests/planning/worlds.wit")).unwrap();
    (resolve, package)
});

fn encode(resolve: &Resolve, world: WorldId) -> Vec<u8> {
    let mut module = wit_component::dummy_module(resolve, world, ManglingAndAbi::Legacy(LiftLowerAbi::Sync));
    wit_component::embed_component_metadata(&mut module, resolve, world, StringEncoding::UTF8).unwrap();
    ComponentEncoder::default().module(&module).unwrap().encode().unwrap()
}

/// The component for a world of worlds.wit.
pub fn world(name: &str) -> Option<Vec<u8>> {
    let (resolve, package) = &*WIT;
    Some(encode(resolve, *resolve.packages[*package].worlds.get(name)?))
}

/// For each version of each package of the host, its name and a command that imports all that the host implements.
pub fn importers_of_the_host() -> Vec<(String, Vec<u8>)> {
    let packages = WIT.0.packages.iter().filter(|(_, package)| ["wasi", "envhost"].contains(&&*package.name.namespace));
    let importer = |package: &wit_parser::Package| {
        let names = package
            .interfaces
            .iter()
            .filter(|(name, _)| !["run", "handler", "incoming-handler", "callbacks", "reactor"].contains(&&***name));
        let imports: String = names.map(|(_, id)| format!("import {};", WIT.0.id_of(*id).unwrap())).collect();
        let exports = "export wasi:cli/run@0.2.12; export envhost:scheduler/callbacks@0.1.0;";
        let mut resolve = WIT.0.clone();
        let id =
            resolve.push_str("all.wit", &format!("package tests:all; world all {{ {imports} {exports} }}")).unwrap();
        encode(&resolve, resolve.packages[id].worlds[0])
    };
    packages.map(|(_, package)| (package.name.to_string(), importer(package))).collect()
}

/// A command that has `items` too, and succeeds.
pub fn command(items: &str) -> String {
    format!(
        r#"(component {items}
            (core module $code (func (export "run") (result i32) i32.const 0))
            (core instance $code (instantiate $code))
            (func $run (result (result)) (canon lift (core func $code "run")))
            (instance $run (export "run" (func $run)))
            (export "wasi:cli/run@0.2.0" (instance $run)))"#
    )
}

pub const MODULE: &str = r#"(module
    (import "wasi_snapshot_preview1" "random_get" (func (param i32 i32) (result i32)))
    (memory (export "memory") 1)
    (func (export "_start")))"#;
