//! From a guest's core values and memory to a [`Raw`]. Nothing that the guest says is trusted.

use wasmtime::component::__internal::wasmtime_environ::component::TypeResourceTableIndex;
use wasmtime::component::__internal::{ComponentTypes, InterfaceType, LiftContext};
use wasmtime::component::{Lift, ResourceAny};
use wasmtime::{Result, ValRaw, bail, ensure};

use super::{Layout, Raw, RawHandle, flat_count, out_of_bounds};

pub(super) fn from_flat(cx: &mut LiftContext<'_>, ty: InterfaceType, source: &[ValRaw]) -> Result<Raw> {
    let bytes = Vec::with_capacity(size_of::<u64>() * source.len().min(super::MOST_FLAT / 2));
    let mut lifter = Lifter { types: cx.types, cx, raw: Raw { bytes, handles: Vec::new() } };
    lifter.flat(ty, source)?;
    Ok(lifter.raw)
}

pub(super) fn from_memory(cx: &mut LiftContext<'_>, ty: InterfaceType, address: usize) -> Result<Raw> {
    let mut lifter = Lifter { types: cx.types, cx, raw: Raw::default() };
    let bytes = lifter.elements(ty, address, 1)?;
    lifter.stored(ty, bytes)?;
    Ok(lifter.raw)
}

struct Lifter<'a, 'cx> {
    cx: &'a mut LiftContext<'cx>,
    types: &'cx ComponentTypes,
    raw: Raw,
}

fn little_endian(bytes: &[u8]) -> u32 {
    bytes.iter().rev().fold(0, |value, byte| value << 8 | u32::from(*byte))
}

impl<'cx> Lifter<'_, 'cx> {
    fn flat(&mut self, ty: InterfaceType, source: &[ValRaw]) -> Result<()> {
        match Layout::of(self.types, ty)? {
            Layout::Number { size, .. } => self.number(size, source[0]),
            Layout::String => self.string(source[0].get_u32(), source[1].get_u32())?,
            Layout::List(element) => self.list(element, source[0].get_u32(), source[1].get_u32())?,
            Layout::Fields(fields) => {
                let mut rest = source;
                for field in fields {
                    // Most arguments are plain numbers, which are not worth a call each.
                    if let Layout::Number { size, .. } = Layout::of(self.types, field)? {
                        self.number(size, rest[0]);
                        rest = &rest[1..];
                        continue;
                    }
                    self.flat(field, rest)?;
                    rest = &rest[flat_count(self.types, field).unwrap_or(0)..];
                }
            }
            Layout::Cases(cases) => {
                let case = source[0].get_u32();
                self.word(case);
                cases.payload(case)?.map(|payload| self.flat(payload, &source[1..])).transpose()?;
            }
            single => self.single(single, ty, source[0].get_u32())?,
        }
        Ok(())
    }

    #[inline]
    fn number(&mut self, size: usize, value: ValRaw) {
        match size {
            8 => self.raw.bytes.extend_from_slice(&value.get_u64().to_le_bytes()),
            4 => self.raw.bytes.extend_from_slice(&value.get_u32().to_le_bytes()),
            _ => self.raw.bytes.extend_from_slice(&value.get_u32().to_le_bytes()[..size]),
        }
    }

    /// `bytes` starts at the value, and is at least as long.
    fn stored(&mut self, ty: InterfaceType, bytes: &[u8]) -> Result<()> {
        match Layout::of(self.types, ty)? {
            Layout::Number { size, .. } => self.raw.bytes.extend(&bytes[..size]),
            Layout::String => self.string(little_endian(&bytes[..4]), little_endian(&bytes[4..8]))?,
            Layout::List(element) => self.list(element, little_endian(&bytes[..4]), little_endian(&bytes[4..8]))?,
            Layout::Fields(fields) => {
                let mut end = 0;
                for field in fields {
                    let start = self.types.canonical_abi(&field).next_field32_size(&mut end);
                    self.stored(field, &bytes[start..])?;
                }
            }
            Layout::Cases(cases) => {
                let case = little_endian(&bytes[..cases.case_size()]);
                self.word(case);
                cases
                    .payload(case)?
                    .map(|payload| self.stored(payload, &bytes[cases.info.payload_offset32 as usize..]))
                    .transpose()?;
            }
            single => {
                self.single(single, ty, little_endian(&bytes[..self.types.canonical_abi(&ty).size32 as usize]))?
            }
        }
        Ok(())
    }

    /// A value that is one `u32` in a register and at most that in memory.
    fn single(&mut self, layout: Layout<'_>, ty: InterfaceType, value: u32) -> Result<()> {
        match layout {
            Layout::Char => {
                ensure!(char::from_u32(value).is_some(), "{value:#x} is not a valid `char`");
                self.word(value);
            }
            Layout::Flags { count } => self.word(value & u32::MAX.unbounded_shr(32u32.saturating_sub(count as u32))),
            Layout::Handle { table, owned } => self.handle(ty, table, owned, value)?,
            Layout::Channel => bail!("a stream or a future cannot leave its store"),
            _ => self.raw.bytes.push(u8::from(value != 0)),
        }
        Ok(())
    }

    fn word(&mut self, value: u32) {
        self.raw.bytes.extend(value.to_le_bytes());
    }

    fn handle(&mut self, ty: InterfaceType, table: TypeResourceTableIndex, owned: bool, index: u32) -> Result<()> {
        let is_defined_here = self.cx.instance_mut().dtor_and_instance(table).1.is_some();
        self.raw.handles.push(match (is_defined_here, owned) {
            (true, _) => RawHandle::Defined(ResourceAny::linear_lift_from_flat(self.cx, ty, &ValRaw::u32(index))?),
            (false, true) => RawHandle::Own(self.cx.guest_resource_lift_own(table, index)?.0),
            (false, false) => RawHandle::Borrow(self.cx.guest_resource_lift_borrow(table, index)?),
        });
        Ok(())
    }

    fn string(&mut self, address: u32, length: u32) -> Result<()> {
        let text = String::linear_lift_from_flat(
            self.cx,
            InterfaceType::String,
            &[ValRaw::u32(address), ValRaw::u32(length)],
        )?;
        self.word(u32::try_from(text.len())?);
        self.raw.bytes.extend(text.as_bytes());
        Ok(())
    }

    fn list(&mut self, element: InterfaceType, address: u32, length: u32) -> Result<()> {
        let size = self.types.canonical_abi(&element).size32 as usize;
        // Lists may overlap in a guest's memory, so its size is no bound on ours.
        self.cx.consume_fuel_array(length as usize, size)?;
        let bytes = self.elements(element, address as usize, length as usize)?;
        self.word(length);
        match Layout::of(self.types, element)? {
            Layout::Number { .. } => self.raw.bytes.extend_from_slice(bytes),
            _ => bytes.chunks_exact(size.max(1)).try_for_each(|item| self.stored(element, item))?,
        }
        Ok(())
    }

    fn elements(&self, ty: InterfaceType, address: usize, count: usize) -> Result<&'cx [u8]> {
        let abi = self.types.canonical_abi(&ty);
        ensure!(address.is_multiple_of(abi.align32 as usize), "a value is not aligned in the guest's memory");
        let size = count.checked_mul(abi.size32 as usize);
        size.and_then(|size| self.cx.memory().get(address..)?.get(..size)).ok_or_else(out_of_bounds)
    }
}
