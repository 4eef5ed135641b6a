//! Wasmtime's WASI 0.1 adapter, changed where it departs from the wasmtime command.

use std::collections::BTreeMap;
use std::convert::Infallible;

use anyhow::{Context as _, Result};
use wasi_preview1_component_adapter_provider::WASI_SNAPSHOT_PREVIEW1_COMMAND_ADAPTER as ADAPTER;
use wasm_encoder::reencode::{self, Reencode};
use wasm_encoder::{
    BlockType, CodeSection, FunctionSection, GlobalSection, InstructionSink, MemArg, Module, NameSection,
};
use wasmparser::{ExternalKind, FunctionBody, KnownCustom, Name, Operator, Parser, Payload, TypeRef};

use super::memo::Memo;
use super::reserve::{PAGE, PAGES, hidden_address};
use crate::services::io::MOST_BYTES_A_CALL;

/// The value of its global `allocation_state` once it has a stack.
const HAS_STACK: i32 = 2;

/// With `hidden_pages`, it lives in the pages that [`super::reserve`] keeps for it.
pub(super) fn adapter(hidden_pages: bool) -> Result<Vec<u8>> {
    let (mut exports, mut globals, mut imports) = (BTreeMap::new(), BTreeMap::new(), Vec::new());
    let (mut writer, mut function_count, mut global_count) = (None, 0, 0);
    for payload in Parser::new(0).parse_all(ADAPTER) {
        match payload? {
            Payload::ImportSection(section) => {
                for import in section.into_imports().flatten() {
                    match import.ty {
                        TypeRef::Func(ty) => imports.push((import.name, ty)),
                        TypeRef::Global(_) => global_count += 1,
                        _ => {}
                    }
                }
            }
            Payload::FunctionSection(section) => function_count = section.count(),
            Payload::GlobalSection(section) => global_count += section.count(),
            Payload::ExportSection(section) => {
                let functions = section.into_iter().flatten().filter(|export| export.kind == ExternalKind::Func);
                exports.extend(functions.map(|export| (export.index, export.name)));
            }
            Payload::CustomSection(section) => {
                let KnownCustom::Name(names) = section.as_known() else { continue };
                for names in names {
                    match names? {
                        Name::Global(names) => {
                            globals.extend(names.into_iter().flatten().map(|global| (global.name, global.index)))
                        }
                        Name::Function(names) => {
                            writer = names
                                .into_iter()
                                .flatten()
                                .find(|function| function.name.ends_with("BlockingMode5write"))
                        }
                        _ => {}
                    }
                }
            }
            _ => {}
        }
    }
    let global = |name: &str| globals.get(name).copied().with_context(|| format!("the adapter has no `{name}`"));
    let mut patch = Patch {
        hidden_pages,
        exports,
        memo: Memo::new(&imports, function_count, global_count)?,
        function: imports.len() as u32,
        realloc: imports.iter().position(|(name, _)| *name == "cabi_realloc").context("the adapter never allocates")?
            as u32,
        writer: writer.context("the adapter has no function that writes")?.index,
        stack: global("__stack_pointer")?,
        state: global("internal_state_ptr")?,
        progress: global("allocation_state")?,
    };
    let mut module = Module::new();
    patch.parse_core_module(&mut module, Parser::new(0), ADAPTER)?;
    Ok(module.finish())
}

struct Patch {
    hidden_pages: bool,
    exports: BTreeMap<u32, &'static str>,
    memo: Memo,
    /// The index of the next body.
    function: u32,
    realloc: u32,
    writer: u32,
    stack: u32,
    state: u32,
    progress: u32,
}

impl Patch {
    /// The pages may have moved since the last call.
    fn find_pages(&self, code: &mut InstructionSink<'_>) {
        hidden_address(code);
        code.i32_const(PAGES * PAGE).i32_add().global_set(self.stack);
        code.global_get(self.state).if_(BlockType::Empty);
        hidden_address(code);
        code.global_set(self.state).else_().i32_const(HAS_STACK).global_set(self.progress).end();
    }

    /// A write of no buffers would succeed on any descriptor, so it gets one empty buffer, deep in the unused stack.
    fn write_something(&self, code: &mut InstructionSink<'_>) {
        let (buffers, count) = (1, 2);
        code.local_get(count).i32_eqz().global_get(self.progress).i32_const(HAS_STACK).i32_ge_u().i32_and();
        code.if_(BlockType::Empty).i32_const(1).local_set(count);
        code.global_get(self.stack).i32_const(PAGE / 2).i32_sub().local_tee(buffers);
        // Its address is 1, as it must not be null, and its length 0.
        code.i64_const(1).i64_store(MemArg { offset: 0, align: 2, memory_index: 0 }).end();
    }
}

impl Reencode for Patch {
    type Error = Infallible;

    fn parse_function_section(
        &mut self,
        functions: &mut FunctionSection,
        section: wasmparser::FunctionSectionReader<'_>,
    ) -> Result<(), reencode::Error> {
        reencode::utils::parse_function_section(self, functions, section).map(|()| self.memo.add_functions(functions))
    }

    fn parse_global_section(
        &mut self,
        globals: &mut GlobalSection,
        section: wasmparser::GlobalSectionReader<'_>,
    ) -> Result<(), reencode::Error> {
        reencode::utils::parse_global_section(self, globals, section).map(|()| self.memo.add_globals(globals))
    }

    fn parse_code_section(
        &mut self,
        code: &mut CodeSection,
        section: wasmparser::CodeSectionReader<'_>,
    ) -> Result<(), reencode::Error> {
        reencode::utils::parse_code_section(self, code, section).map(|()| self.memo.add_bodies(code))
    }

    fn parse_function_body(
        &mut self,
        section: &mut CodeSection,
        body: FunctionBody<'_>,
    ) -> Result<(), reencode::Error> {
        let mut function = self.new_function_with_parsed_locals(&body)?;
        let export = self.exports.get(&self.function);
        let is_writer = self.function == self.writer;
        self.function += 1;
        // The host calls `cabi_import_realloc` while another function is using the stack.
        if self.hidden_pages && export.is_some_and(|name| !name.starts_with("cabi_")) {
            self.find_pages(&mut function.instructions());
        }
        if let Some(&"fd_write" | &"fd_pwrite") = export {
            self.write_something(&mut function.instructions());
        }
        for operator in body.get_operators_reader()? {
            match operator? {
                Operator::Call { function_index } if self.hidden_pages && function_index == self.realloc => {
                    hidden_address(function.instructions().drop().drop().drop().drop());
                }
                Operator::Call { function_index } => _ = function.instructions().call(self.memo.callee(function_index)),
                // It cuts a write into the pieces that any host must take, and ours takes far more.
                Operator::I32Const { value: 4096 } if is_writer => {
                    _ = function.instructions().i32_const(MOST_BYTES_A_CALL as i32)
                }
                operator => _ = function.instruction(&self.instruction(operator)?),
            }
        }
        section.function(&function);
        Ok(())
    }

    /// wit-component allocates a stack if it finds the name of a stack pointer.
    fn parse_custom_name_subsection(&mut self, names: &mut NameSection, name: Name<'_>) -> Result<(), reencode::Error> {
        match name {
            Name::Global(_) if self.hidden_pages => Ok(()),
            name => reencode::utils::parse_custom_name_subsection(self, names, name),
        }
    }
}
