//! Lets the adapter remember one descriptor's flags and type, which never change.
//!
//! wasi-libc asks for those of a directory each time that it opens a file there.

use anyhow::{Context, Result};
use wasm_encoder::{
    BlockType, CodeSection, ConstExpr, Function, FunctionSection, GlobalSection, GlobalType, InstructionSink, MemArg,
    ValType,
};

const REPLACED: [&str; 3] =
    ["[method]descriptor.get-flags", "[method]descriptor.get-type", "[resource-drop]descriptor"];
/// Both results are two bytes: a case, and its value.
const RESULT: MemArg = MemArg { offset: 0, align: 0, memory_index: 0 };
/// Marks a result as known, since it may be zero.
const KNOWN: i32 = 1 << 16;

/// Three functions and three globals, which follow the adapter's own.
pub(super) struct Memo {
    /// The index and the type of each import that is replaced.
    imports: Vec<(u32, u32)>,
    first_function: u32,
    first_global: u32,
}

impl Memo {
    /// `imports` has the name and the type of each imported function.
    pub fn new(imports: &[(&str, u32)], functions: u32, globals: u32) -> Result<Memo> {
        let find = |wanted: &&str| {
            let found = (0..).zip(imports).find(|(_, (name, _))| name == wanted);
            found.map(|(index, (_, ty))| (index, *ty)).with_context(|| format!("the adapter has no `{wanted}`"))
        };
        let first_function = imports.len() as u32 + functions;
        Ok(Memo { imports: REPLACED.iter().map(find).collect::<Result<_>>()?, first_function, first_global: globals })
    }

    /// What the adapter calls in place of `function`.
    pub fn callee(&self, function: u32) -> u32 {
        let replaced = self.imports.iter().position(|(import, _)| *import == function);
        replaced.map_or(function, |position| self.first_function + position as u32)
    }

    pub fn add_functions(&self, section: &mut FunctionSection) {
        self.imports.iter().for_each(|(_, ty)| _ = section.function(*ty));
    }

    pub fn add_globals(&self, section: &mut GlobalSection) {
        for _ in REPLACED {
            section
                .global(GlobalType { val_type: ValType::I32, mutable: true, shared: false }, &ConstExpr::i32_const(0));
        }
    }

    pub fn add_bodies(&self, section: &mut CodeSection) {
        let [descriptor, flags, kind] = [0, 1, 2].map(|global| self.first_global + global);
        let (handle, address) = (0, 1);
        let is_known = |code: &mut InstructionSink<'_>| _ = code.local_get(handle).global_get(descriptor).i32_eq();
        let forget =
            |code: &mut InstructionSink<'_>| _ = code.i32_const(0).global_set(flags).i32_const(0).global_set(kind);
        for ((import, _), memo) in self.imports.iter().zip([Some(flags), Some(kind), None]) {
            let mut function = Function::new([]);
            let code = &mut function.instructions();
            match memo {
                Some(memo) => {
                    // The type is asked of every new file, so only the flags choose which descriptor is remembered.
                    if memo == flags {
                        is_known(code);
                        forget(code.i32_eqz().if_(BlockType::Empty));
                        code.local_get(handle).global_set(descriptor).end();
                    }
                    is_known(code);
                    code.global_get(memo).i32_const(0).i32_ne().i32_and().if_(BlockType::Empty);
                    code.local_get(address).global_get(memo).i32_store16(RESULT).return_().end();
                    code.local_get(handle).local_get(address).call(*import);
                    is_known(code);
                    code.local_get(address).i32_load8_u(RESULT).i32_eqz().i32_and().if_(BlockType::Empty);
                    code.local_get(address).i32_load16_u(RESULT).i32_const(KNOWN).i32_or().global_set(memo).end();
                }
                None => {
                    is_known(code);
                    forget(code.if_(BlockType::Empty));
                    code.end().local_get(handle).call(*import);
                }
            }
            code.end();
            section.function(&function);
        }
    }
}
