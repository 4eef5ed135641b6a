//! Compiles each module and each composition once.
#![allow(unsafe_code)]

use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use anyhow::Result;
use parking_lot::Mutex;
use wasmtime::component::Component;
use wasmtime::{Engine, Module};

use super::cache::Cache;
use super::engine::{EngineKind, new_engine};

/// Told `Some((name, size))` when a compilation begins, and `None` when it ends.
pub(crate) type Progress = Arc<dyn Fn(Option<(&str, usize)>) + Send + Sync>;

pub(crate) struct Compiler {
    pub engine: Engine,
    /// Changes with the engine's version, its settings and the processor.
    fingerprint: [u8; 8],
    cache: Cache,
    progress: Option<Progress>,
    modules: Mutex<HashMap<blake3::Hash, Module>>,
    components: Mutex<HashMap<blake3::Hash, Component>>,
}

impl Compiler {
    pub fn new(kind: EngineKind, cache: Cache, progress: Option<Progress>) -> Result<Compiler> {
        let engine = new_engine(kind)?;
        let mut hasher = std::hash::DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut hasher);
        Ok(Compiler {
            engine,
            fingerprint: hasher.finish().to_le_bytes(),
            cache,
            progress,
            modules: Mutex::default(),
            components: Mutex::default(),
        })
    }

    pub fn module(&self, name: &str, wasm: &[u8]) -> Result<Module> {
        // SAFETY: see `get`.
        self.get(&self.modules, name, wasm, Engine::precompile_module, |code| unsafe {
            Module::deserialize(&self.engine, code)
        })
    }

    pub fn component(&self, name: &str, wasm: &[u8]) -> Result<Component> {
        // SAFETY: see `get`.
        self.get(&self.components, name, wasm, Engine::precompile_component, |code| unsafe {
            Component::deserialize(&self.engine, code)
        })
    }

    /// `load` gets only what `compile` made: now, or earlier by way of the cache, which only this user can
    /// write and which checks each entry's hash. That is what loading native code needs to be sound. It is
    /// worth it because compiling takes hundreds of times longer than loading.
    fn get<T: Clone>(
        &self,
        known: &Mutex<HashMap<blake3::Hash, T>>,
        name: &str,
        wasm: &[u8],
        compile: fn(&Engine, &[u8]) -> wasmtime::Result<Vec<u8>>,
        load: impl Fn(&[u8]) -> wasmtime::Result<T>,
    ) -> Result<T> {
        let key = blake3::Hasher::new().update(&self.fingerprint).update(wasm).finalize();
        if let Some(loaded) = known.lock().get(&key) {
            return Ok(loaded.clone());
        }
        let loaded = match self.cache.get(&key).and_then(|code| load(&code).ok()) {
            Some(loaded) => loaded,
            None => {
                self.progress.iter().for_each(|progress| progress(Some((name, wasm.len()))));
                let code = compile(&self.engine, wasm);
                self.progress.iter().for_each(|progress| progress(None));
                load(&code.inspect(|code| self.cache.put(&key, code))?)?
            }
        };
        known.lock().insert(key, loaded.clone());
        Ok(loaded)
    }
}
