//! Turns a WASI 0.1 module into a component, so that every provider serves it.

mod adapter;
mod memo;
mod reserve;

use anyhow::{Result, bail, ensure};
use wasi_preview1_component_adapter_provider::{
    WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME as WASI, WASI_SNAPSHOT_PREVIEW1_COMMAND_ADAPTER,
};
use wasm_encoder::reencode::{Reencode, RoundtripReencoder};
use wasmparser::{Parser, Payload};
use wit_component::{ComponentEncoder, StringEncoding};

use crate::runtime::cache::Cache;

/// The adapter turns every failing `proc_exit` into 1, so the module calls this instead.
const EXIT: &str = "wasi:cli/exit@0.2.12";
const EXIT_WORLD: &str = "package envhost:preview1;
    world exact-exit { import wasi:cli/exit@0.2.12; }
    package wasi:cli@0.2.12 { interface exit { exit-with-code: func(status-code: u8); } }";

/// Adapting takes longer than all the rest of a small program's start.
pub(super) fn adapt_once(module: &[u8], cache: &Cache) -> Result<Vec<u8>> {
    // The result depends on this code, which may change while the version does not.
    let recipe: [&[u8]; 5] = [
        include_bytes!("preview1.rs"),
        include_bytes!("preview1/adapter.rs"),
        include_bytes!("preview1/memo.rs"),
        include_bytes!("preview1/reserve.rs"),
        WASI_SNAPSHOT_PREVIEW1_COMMAND_ADAPTER,
    ];
    let mut hasher = blake3::Hasher::new_derive_key(concat!("envhost ", env!("CARGO_PKG_VERSION"), " adapted module"));
    let key = recipe.iter().fold(&mut hasher, |hasher, part| hasher.update(part)).update(module).finalize();
    cache.get(&key).map_or_else(|| adapt(module).inspect(|component| cache.put(&key, component)), Ok)
}

fn adapt(module: &[u8]) -> Result<Vec<u8>> {
    let exact = with_exact_exit(module)?;
    let reserved = reserve::with_hidden_pages(&exact)?;
    let adapter = adapter::adapter(reserved.is_some())?;
    let mut rewritten = reserved.unwrap_or(exact);
    let mut resolve = wit_parser::Resolve::default();
    let package = resolve.push_str("exit.wit", EXIT_WORLD)?;
    let world = resolve.select_world(&[package], None)?;
    wit_component::embed_component_metadata(&mut rewritten, &resolve, world, StringEncoding::UTF8)?;
    ComponentEncoder::default().module(&rewritten)?.adapter(WASI, &adapter)?.encode()
}

fn with_exact_exit(module: &[u8]) -> Result<Vec<u8>> {
    let mut rewritten = wasm_encoder::Module::new();
    let mut exports = Vec::new();
    let mut has_own_world = false;
    let mut foreign_import = None;
    for payload in Parser::new(0).parse_all(module) {
        let payload = payload?;
        match &payload {
            Payload::ImportSection(section) => {
                let mut imports = wasm_encoder::ImportSection::new();
                for import in section.clone().into_imports() {
                    let import = import?;
                    let ty = RoundtripReencoder.entity_type(import.ty)?;
                    match (import.module, import.name) {
                        (WASI, "proc_exit") => imports.import(EXIT, "exit-with-code", ty),
                        (module, name) => imports.import(module, name, ty),
                    };
                    foreign_import = foreign_import.or((import.module != WASI).then_some(import));
                }
                rewritten.section(&imports);
                continue;
            }
            Payload::ExportSection(section) => {
                exports.extend(section.clone().into_iter().flatten().map(|export| export.name))
            }
            Payload::CustomSection(section) => has_own_world |= section.name().starts_with("component-type"),
            _ => {}
        }
        if let Some((id, range)) = payload.as_section() {
            let Some(data) = module.get(range.start as usize..range.end as usize) else { bail!("it is truncated") };
            rewritten.section(&wasm_encoder::RawSection { id, data });
        }
    }
    ensure!(exports.contains(&"_start"), "it exports no `_start`");
    if let Some(import) = foreign_import.filter(|_| !has_own_world) {
        bail!("it imports `{}` from `{}`, which is not WASI 0.1", import.name, import.module);
    }
    ensure!(exports.contains(&"memory"), "it exports no `memory`");
    Ok(rewritten.finish())
}
