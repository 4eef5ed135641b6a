//! How the canonical ABI lays a value out, and the code that moves one between core values and memory.

use crate::types::Type;

/// Where core values rest on their way to or from memory, eight bytes apart.
const CELLS: u32 = 256;
/// Eight bytes for a hook to return a list through.
pub(super) const SCRATCH: u32 = 384;

pub(super) enum Form<'a> {
    /// Of this many bytes.
    Scalar(u32),
    /// A handle, a stream or a future.
    Slot,
    List(&'a Type),
    Fields(Vec<&'a Type>),
    Cases(Vec<Option<&'a Type>>),
}

impl Form<'_> {
    pub fn of(ty: &Type) -> Form<'_> {
        match ty {
            Type::Bool | Type::S8 | Type::U8 => Form::Scalar(1),
            Type::S16 | Type::U16 => Form::Scalar(2),
            Type::S32 | Type::U32 | Type::F32 | Type::Char => Form::Scalar(4),
            Type::S64 | Type::U64 | Type::F64 => Form::Scalar(8),
            Type::Flags(names) => Form::Scalar((names.len() as u32).div_ceil(8).next_power_of_two()),
            Type::Own(_) | Type::Borrow(_) | Type::Future(_) | Type::Stream(_) => Form::Slot,
            Type::String => Form::List(&Type::U8),
            Type::List(element) => Form::List(element),
            Type::Tuple(_) | Type::Record(_) => Form::Fields(ty.children()),
            Type::Variant(cases) => Form::Cases(cases.iter().map(|(_, payload)| payload.as_ref()).collect()),
            Type::Enum(names) => Form::Cases(vec![None; names.len()]),
            Type::Option(inner) => Form::Cases(vec![None, Some(inner)]),
            Type::Result(ok, err) => Form::Cases(vec![ok.as_deref(), err.as_deref()]),
        }
    }
}

fn case_size(cases: &[Option<&Type>]) -> u32 {
    match cases.len() {
        ..=0x100 => 1,
        0x101..=0x1_0000 => 2,
        _ => 4,
    }
}

fn alignment(ty: &Type) -> u32 {
    match Form::of(ty) {
        Form::Scalar(size) => size,
        Form::Slot | Form::List(_) => 4,
        Form::Fields(fields) => fields.into_iter().map(alignment).fold(1, u32::max),
        Form::Cases(cases) => cases.iter().flatten().map(|case| alignment(case)).fold(case_size(&cases), u32::max),
    }
}

pub(super) fn size(ty: &Type) -> u32 {
    let end = match Form::of(ty) {
        Form::Scalar(size) => size,
        Form::Slot => 4,
        Form::List(_) => 8,
        Form::Fields(fields) => {
            fields.into_iter().fold(0, |end: u32, field| end.next_multiple_of(alignment(field)) + size(field))
        }
        // A payload starts at the alignment of the whole.
        Form::Cases(_) => alignment(ty) + ty.children().into_iter().map(size).max().unwrap_or(0),
    };
    end.next_multiple_of(alignment(ty))
}

/// Code for each field of the value at `offset` past the local `$at`, or for the case that it has.
/// `code` gets the part, its offset, and how many core values come before it.
pub(super) fn for_parts(ty: &Type, offset: u32, mut code: impl FnMut(&Type, u32, u32) -> String) -> String {
    let mut text = String::new();
    match Form::of(ty) {
        Form::Fields(fields) => {
            let (mut end, mut flat) = (0u32, 0);
            for field in fields {
                let start = end.next_multiple_of(alignment(field));
                text += &code(field, offset + start, flat);
                (end, flat) = (start + size(field), flat + field.flat_count() as u32);
            }
        }
        Form::Cases(cases) => {
            let (case, start) = (load(case_size(&cases), offset), offset + alignment(ty));
            for (index, payload) in cases.iter().enumerate() {
                if let Some(code) = payload.map(|payload| code(payload, start, 1)).filter(|code| !code.is_empty()) {
                    text += &format!("(if (i64.eq {case} (i64.const {index})) (then {code}))\n");
                }
            }
        }
        Form::Scalar(_) | Form::Slot | Form::List(_) => {}
    }
    text
}

fn load(size: u32, offset: u32) -> String {
    let bits = if size == 8 { String::new() } else { format!("{}_u", 8 * size) };
    format!("(i64.load{bits} offset={offset} (local.get $at))")
}

/// The core types of a value.
pub(super) fn flatten(ty: &Type) -> Vec<&'static str> {
    match (ty, Form::of(ty)) {
        (Type::F32, _) => vec!["f32"],
        (Type::F64, _) => vec!["f64"],
        (_, Form::Scalar(8)) => vec!["i64"],
        (_, Form::Scalar(_) | Form::Slot) => vec!["i32"],
        (_, Form::List(_)) => vec!["i32", "i32"],
        (_, Form::Fields(fields)) => fields.into_iter().flat_map(flatten).collect(),
        (_, Form::Cases(cases)) => {
            let mut joined = vec!["i32"];
            for (index, core) in cases.into_iter().flatten().flat_map(|case| (1..).zip(flatten(case))) {
                match joined.get_mut(index) {
                    None => joined.push(core),
                    Some(shared) if *shared == core => {}
                    Some(shared) if shared.ends_with("32") && core.ends_with("32") => *shared = "i32",
                    Some(shared) => *shared = "i64",
                }
            }
            joined
        }
    }
}

/// Code that stores a value at `offset` past `$at`. `core_value` gives the code for each of its core values.
pub(super) fn store(ty: &Type, offset: u32, core_value: impl Fn(usize) -> String) -> String {
    let spill = |(index, core)| format!("({core}.store (i32.const {}) {})\n", cell(index as u32), core_value(index));
    let from_cell = |size: u32, offset, index| {
        let bits = if size == 8 { String::new() } else { (8 * size).to_string() };
        format!("(i64.store{bits} offset={offset} (local.get $at) (i64.load (i32.const {})))\n", cell(index))
    };
    flatten(ty).into_iter().enumerate().map(spill).collect::<String>() + &for_scalars(ty, offset, 0, &from_cell)
}

/// Code that pushes the core values of the value at `offset` past `$at`.
pub(super) fn fetch(ty: &Type, offset: u32) -> String {
    let to_cell = |size, offset, index| format!("(i64.store (i32.const {}) {})\n", cell(index), load(size, offset));
    let push = |(core, index)| format!("({core}.load (i32.const {}))\n", cell(index));
    for_scalars(ty, offset, 0, &to_cell) + &flatten(ty).into_iter().zip(0..).map(push).collect::<String>()
}

/// Whatever core types the cases of a variant give it, a cell holds a scalar in its low bytes.
fn cell(index: u32) -> u32 {
    CELLS + 8 * index
}

/// `code` gets each scalar's size, offset and cell.
fn for_scalars(ty: &Type, offset: u32, first: u32, code: &dyn Fn(u32, u32, u32) -> String) -> String {
    let own = match Form::of(ty) {
        Form::Scalar(size) => code(size, offset, first),
        Form::Slot => code(4, offset, first),
        Form::List(_) => code(4, offset, first) + &code(4, offset + 4, first + 1),
        Form::Fields(_) => String::new(),
        Form::Cases(cases) => code(case_size(&cases), offset, first),
    };
    own + &for_parts(ty, offset, |part, offset, before| for_scalars(part, offset, first + before, code))
}
