//! Keeps the adapter's two pages out of a module's sight.
//!
//! Left alone, the adapter grows the module's memory to get them. An allocator that takes all
//! memory up to `memory.size` for its own, as AssemblyScript's does, then overwrites them. So they
//! are always the last two pages: `memory.size` leaves them out, and `memory.grow` moves them up.

use anyhow::Result;
use wasm_encoder::reencode::{Reencode, RoundtripReencoder};
use wasm_encoder::{
    BlockType, CodeSection, Encode, Function, FunctionSection, InstructionSink, MemorySection, Module, RawSection,
    TypeSection, ValType,
};
use wasmparser::{FunctionBody, MemoryType, Operator, Parser, Payload, TypeRef};

/// The adapter's state, and then its stack.
pub(super) const PAGES: i32 = 2;
pub(super) const PAGE: i32 = 1 << 16;
const MOST_PAGES: u64 = 1 << 16;

/// `None` if the module is better left as it is.
pub(super) fn with_hidden_pages(module: &[u8]) -> Result<Option<Vec<u8>>> {
    let mut rewritten = Module::new();
    let (mut grow_type, mut grow, mut has_memory) = (0, 0, false);
    for payload in Parser::new(0).parse_all(module) {
        match payload? {
            Payload::TypeSection(section) => {
                for group in section.clone() {
                    grow_type += group?.types().len() as u32;
                }
                let mut types = TypeSection::new();
                RoundtripReencoder.parse_type_section(&mut types, section)?;
                types.ty().function([ValType::I32], [ValType::I32]);
                rewritten.section(&types);
            }
            Payload::FunctionSection(section) => {
                grow += section.count();
                let mut functions = FunctionSection::new();
                RoundtripReencoder.parse_function_section(&mut functions, section)?;
                rewritten.section(functions.function(grow_type));
            }
            Payload::MemorySection(section) => {
                let memories = section.into_iter().collect::<Result<Vec<_>, _>>()?;
                let Some(memory) = enlarged(&memories) else { return Ok(None) };
                rewritten.section(MemorySection::new().memory(RoundtripReencoder.memory_type(memory)?));
                has_memory = true;
            }
            Payload::CodeSectionStart { range, .. } => {
                let bytes = wasmparser::BinaryReader::new(slice(module, &range)?, range.start);
                let mut code = CodeSection::new();
                for body in wasmparser::CodeSectionReader::new(bytes)? {
                    code.raw(&redirected(&body?, grow)?);
                }
                rewritten.section(code.function(&grow_function()));
            }
            // Moving code would falsify its line numbers, and wasi-libc's allocator needs no help.
            Payload::CustomSection(section) if section.name() == ".debug_line" => return Ok(None),
            payload => {
                match &payload {
                    Payload::ImportSection(section) => {
                        for import in section.clone().into_imports() {
                            grow += u32::from(matches!(import?.ty, TypeRef::Func(_)));
                        }
                    }
                    // The adapter asks such a module for its pages.
                    Payload::ExportSection(section)
                        if section
                            .clone()
                            .into_iter()
                            .flatten()
                            .any(|export| export.name.starts_with("cabi_realloc")) =>
                    {
                        return Ok(None);
                    }
                    _ => {}
                }
                if let Some((id, range)) = payload.as_section() {
                    rewritten.section(&RawSection { id, data: slice(module, &range)? });
                }
            }
        }
    }
    Ok(has_memory.then(|| rewritten.finish()))
}

fn slice<'a>(module: &'a [u8], range: &std::ops::Range<u64>) -> Result<&'a [u8]> {
    module.get(range.start as usize..range.end as usize).ok_or_else(|| anyhow::anyhow!("it is truncated"))
}

fn enlarged(memories: &[MemoryType]) -> Option<MemoryType> {
    let &[memory @ MemoryType { memory64: false, shared: false, page_size_log2: None, .. }] = memories else {
        return None;
    };
    let more = |pages: u64| pages.saturating_add(PAGES as u64);
    let maximum = memory.maximum.map(|pages| more(pages).min(MOST_PAGES));
    Some(MemoryType { initial: more(memory.initial), maximum, ..memory }).filter(|memory| memory.initial <= MOST_PAGES)
}

/// `body`, with the function `grow` in place of `memory.grow`, and a `memory.size` that hides the pages.
fn redirected(body: &FunctionBody<'_>, grow: u32) -> Result<Vec<u8>> {
    let (bytes, start) = (body.as_bytes(), body.range().start);
    let (mut rewritten, mut copied) = (Vec::with_capacity(bytes.len()), 0);
    let mut operators = body.get_operators_reader()?;
    while !operators.eof() {
        let at = (operators.original_position() - start) as usize;
        let operator = operators.read()?;
        if let Operator::MemorySize { .. } | Operator::MemoryGrow { .. } = operator {
            rewritten.extend_from_slice(&bytes[copied..at]);
            copied = (operators.original_position() - start) as usize;
            match operator {
                Operator::MemorySize { .. } => visible_size(&mut InstructionSink::new(&mut rewritten)),
                _ => wasm_encoder::Instruction::Call(grow).encode(&mut rewritten),
            }
        }
    }
    rewritten.extend_from_slice(&bytes[copied..]);
    Ok(rewritten)
}

fn visible_size(code: &mut InstructionSink<'_>) {
    code.memory_size(0).i32_const(PAGES).i32_sub();
}

/// Pushes the address of the first hidden page.
pub(super) fn hidden_address(code: &mut InstructionSink<'_>) {
    visible_size(code);
    code.i32_const(PAGE).i32_mul();
}

/// The stack is empty between two calls to the adapter, so only the state moves.
fn grow_function() -> Function {
    let (more, old_size, old_address) = (0, 1, 2);
    let mut function = Function::new([(2, ValType::I32)]);
    let code = &mut function.instructions();
    visible_size(code);
    code.local_tee(old_size).i32_const(PAGE).i32_mul().local_set(old_address);
    code.local_get(more).if_(BlockType::Empty);
    code.local_get(more).memory_grow(0).i32_const(-1).i32_eq().if_(BlockType::Empty).i32_const(-1).return_().end();
    hidden_address(code);
    code.local_get(old_address).i32_const(PAGE).memory_copy(0, 0);
    // New pages must be zero. After growing by one, the second old page already holds the state.
    code.local_get(old_address).i32_const(0);
    code.i32_const(PAGE).i32_const(PAGES * PAGE).local_get(more).i32_const(1).i32_eq().select().memory_fill(0);
    code.end().local_get(old_size).end();
    function
}
