//! The settings of a wasmtime engine, and the clock that lets it preempt guests.

use std::time::Duration;

use anyhow::Result;
use wasmtime::{Config, Engine, OptLevel, WasmBacktraceDetails};

use super::pool::Pool;

const TICK: Duration = Duration::from_millis(10);
/// A simulation needs ticks only to end a guest that spins, and each costs every instance a call to the host.
pub(super) const SIMULATED_TICK: Duration = Duration::from_millis(200);

/// Wasmtime's default, and one page more. Without that page all memories and stacks lie a multiple of 2 MiB apart,
/// so they compete for the same few entries of the processor's address cache.
const MEMORY_GUARD: u64 = (32 << 20) + 4096;

/// These are engine-wide and change the compiled code, so each combination has an engine of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct EngineKind {
    pub simulated: bool,
    /// The async ABI makes every host call two to three times dearer, so it is on only when a component uses it.
    pub concurrent: bool,
    /// A native debugger can stop in guests, and nothing interrupts them.
    pub debug: bool,
    /// This alone leaves the code as it is.
    pub pool: Option<Pool>,
}

pub(super) fn new_engine(kind: EngineKind) -> Result<Engine> {
    let mut config = Config::new();
    config.wasm_exceptions(true).wasm_gc(true).wasm_function_references(true).wasm_wide_arithmetic(true);
    config.wasm_component_model_async(kind.concurrent).concurrency_support(kind.concurrent);
    config
        .wasm_component_model_more_async_builtins(kind.concurrent)
        .wasm_component_model_async_stackful(kind.concurrent);
    config.cranelift_nan_canonicalization(kind.simulated).relaxed_simd_deterministic(kind.simulated);
    config.wasm_backtrace_details(WasmBacktraceDetails::Enable).epoch_interruption(true);
    config.memory_guard_size(MEMORY_GUARD);
    if kind.debug {
        config.debug_info(true).cranelift_opt_level(OptLevel::None);
    }
    if let Some(pool) = kind.pool {
        config.allocation_strategy(pool.settings());
    }
    // Only native debuggers and profilers read it, and registering it slows every start.
    config.native_unwind_info(kind.debug);
    let engine = Engine::new(&config)?;
    let weak = engine.weak();
    std::thread::Builder::new().name("envhost-ticks".to_owned()).spawn(move || {
        while weak.upgrade().inspect(Engine::increment_epoch).is_some() {
            std::thread::sleep(if kind.simulated { SIMULATED_TICK } else { TICK });
        }
    })?;
    Ok(engine)
}
