//! From a [`Raw`] to a guest's core values and memory.

use std::mem::MaybeUninit;

use wasmtime::component::__internal::{ComponentTypes, InterfaceType, LowerContext};
use wasmtime::component::{FutureReader, Lift, Lower, StreamReader};
use wasmtime::{Result, ValRaw, bail, format_err};

use super::{Flat, Layout, Raw, RawHandle, flat_count, out_of_bounds};
use crate::link::message::Reader;

/// If `ty` takes too many core values, this stores it, and passes its address.
pub(super) fn to_flat<T>(
    cx: &mut LowerContext<'_, T>,
    ty: InterfaceType,
    raw: &Raw,
    target: &mut [ValRaw],
) -> Result<()> {
    let mut lowerer = Lowerer::new(cx, raw);
    if flat_count(lowerer.types, ty).is_some() {
        return lowerer.flat(ty, target);
    }
    let address = lowerer.allocate(ty, 1)?;
    target[0] = ValRaw::u64(address as u64);
    lowerer.store(ty, address)
}

pub(super) fn to_memory<T>(cx: &mut LowerContext<'_, T>, ty: InterfaceType, raw: &Raw, address: usize) -> Result<()> {
    Lowerer::new(cx, raw).store(ty, address)
}

struct Lowerer<'a, 'cx, T: 'static> {
    cx: &'a mut LowerContext<'cx, T>,
    types: &'cx ComponentTypes,
    bytes: Reader<'a>,
    handles: std::slice::Iter<'a, RawHandle>,
}

/// Runs one of wasmtime's own lowerings, which write to what they take for uninitialised.
fn lowered<L: Copy>(zero: L, lower: impl FnOnce(&mut MaybeUninit<L>) -> Result<()>) -> Result<L> {
    let mut target = MaybeUninit::new(zero);
    lower(&mut target)?;
    // SAFETY: it began initialised, and `Lower` requires that a lowering which succeeds leaves it so.
    Ok(unsafe { target.assume_init() })
}

impl<'a, 'cx, T> Lowerer<'a, 'cx, T> {
    fn new(cx: &'a mut LowerContext<'cx, T>, raw: &'a Raw) -> Self {
        Lowerer { types: cx.types, cx, bytes: Reader(&raw.bytes), handles: raw.handles.iter() }
    }

    fn flat(&mut self, ty: InterfaceType, target: &mut [ValRaw]) -> Result<()> {
        match Layout::of(self.types, ty)? {
            Layout::Fields(fields) => {
                let mut start = 0;
                for field in fields {
                    // Most arguments are plain numbers, which are not worth a call each.
                    if let Layout::Number { size: size @ (4 | 8), .. } = Layout::of(self.types, field)? {
                        target[start] = ValRaw::u64(self.bytes.unsigned(size)?);
                        start += 1;
                        continue;
                    }
                    self.flat(field, &mut target[start..])?;
                    start += flat_count(self.types, field).unwrap_or(0);
                }
            }
            Layout::Cases(cases) => {
                let case = self.bytes.word()?;
                target[0] = ValRaw::u64(case.into());
                cases.payload(case)?.map(|payload| self.flat(payload, &mut target[1..])).transpose()?;
            }
            Layout::String => target[..2].copy_from_slice(&self.string()?.map(|part| ValRaw::u64(part.into()))),
            Layout::List(element) => {
                target[..2].copy_from_slice(&self.list(element)?.map(|part| ValRaw::u64(part.into())))
            }
            // Every value is widened with zeroes, as it must be in a slot that a variant's cases share.
            single => target[0] = ValRaw::u64(self.single(single, ty)?),
        }
        Ok(())
    }

    fn store(&mut self, ty: InterfaceType, address: usize) -> Result<()> {
        let pair = |[start, length]: [u32; 2]| u64::from(length) << 32 | u64::from(start);
        let value = match Layout::of(self.types, ty)? {
            Layout::Fields(fields) => {
                let mut end = 0;
                return fields.into_iter().try_for_each(|field| {
                    self.store(field, address + self.types.canonical_abi(&field).next_field32_size(&mut end))
                });
            }
            Layout::Cases(cases) => {
                let case = self.bytes.word()?;
                self.write(address, &case.to_le_bytes()[..cases.case_size()])?;
                return cases
                    .payload(case)?
                    .map_or(Ok(()), |payload| self.store(payload, address + cases.info.payload_offset32 as usize));
            }
            Layout::String => pair(self.string()?),
            Layout::List(element) => pair(self.list(element)?),
            single => self.single(single, ty)?,
        };
        self.write(address, &value.to_le_bytes()[..self.types.canonical_abi(&ty).size32 as usize])
    }

    fn single(&mut self, layout: Layout<'_>, ty: InterfaceType) -> Result<u64> {
        Ok(match layout {
            Layout::Number { size, signed: true } => u64::from(self.bytes.signed(size)? as u32),
            Layout::Number { size, .. } => self.bytes.unsigned(size)?,
            Layout::Bool => self.bytes.unsigned(1)?,
            Layout::Handle { table, owned } => {
                let is_defined_here = self.cx.instance().dtor_and_instance(table).1.is_some();
                u64::from(match self.handles.next().ok_or_else(|| format_err!("a value lacks a handle"))? {
                    RawHandle::Defined(resource) => {
                        lowered(ValRaw::u32(0), |target| resource.linear_lower_to_flat(self.cx, ty, target))?.get_u32()
                    }
                    RawHandle::Contents(_) => bail!("a stream or a future stands where a handle should"),
                    // The component would take our index for one of its own pointers.
                    _ if is_defined_here => bail!("a handle was passed to a provider that did not make it"),
                    RawHandle::Own(rep) | RawHandle::Borrow(rep) if owned => {
                        self.cx.guest_resource_lower_own(table, *rep)?
                    }
                    RawHandle::Own(rep) | RawHandle::Borrow(rep) => self.cx.guest_resource_lower_borrow(table, *rep)?,
                })
            }
            Layout::Channel => self.channel(ty)?.into(),
            _ => self.bytes.word()?.into(),
        })
    }

    /// Makes a stream that ends after its items, or a future that is ready.
    fn channel(&mut self, ty: InterfaceType) -> Result<u32> {
        let Some(RawHandle::Contents(values)) = self.handles.next() else {
            bail!("a value lacks a stream or a future")
        };
        let payload = match ty {
            InterfaceType::Stream(table) => self.types[self.types[table].ty].payload,
            InterfaceType::Future(table) => self.types[self.types[table].ty].payload,
            _ => None,
        };
        match payload {
            None => self.channel_of(ty, vec![(); values.len()]),
            // A host service that is handed the stream takes only items of its own Rust type.
            Some(InterfaceType::U8) => self.channel_of(ty, values.iter().flat_map(|it| &it.bytes).copied().collect()),
            Some(_) => self.channel_of(ty, values.iter().cloned().map(Flat::<0>).collect()),
        }
    }

    fn channel_of<V: Lower + Lift + Unpin + Send + Sync + 'static>(
        &mut self,
        ty: InterfaceType,
        mut values: Vec<V>,
    ) -> Result<u32> {
        let cx = &mut *self.cx;
        let index = lowered(ValRaw::u32(0), |target| match ty {
            InterfaceType::Stream(_) => StreamReader::new(&mut cx.store, values)?.linear_lower_to_flat(cx, ty, target),
            _ => {
                let value = values.pop().ok_or_else(|| format_err!("a future lacks its value"));
                FutureReader::new(&mut cx.store, std::future::ready(value))?.linear_lower_to_flat(cx, ty, target)
            }
        });
        Ok(index?.get_u32())
    }

    fn string(&mut self) -> Result<[u32; 2]> {
        let text = self.bytes.string()?;
        let parts =
            lowered([ValRaw::u32(0); 2], |target| text.linear_lower_to_flat(self.cx, InterfaceType::String, target))?;
        Ok(parts.map(|part| part.get_u32()))
    }

    fn list(&mut self, element: InterfaceType) -> Result<[u32; 2]> {
        let length = self.bytes.word()?;
        let size = self.types.canonical_abi(&element).size32 as usize;
        let address = self.allocate(element, length as usize)?;
        if let Layout::Number { .. } = Layout::of(self.types, element)? {
            let bytes = self.bytes.take(length as usize * size)?;
            self.write(address, bytes)?;
        } else {
            (0..length as usize).try_for_each(|index| self.store(element, address + index * size))?;
        }
        Ok([u32::try_from(address)?, length])
    }

    fn allocate(&mut self, ty: InterfaceType, count: usize) -> Result<usize> {
        let abi = self.types.canonical_abi(&ty);
        self.cx.realloc(0, 0, abi.align32, count.checked_mul(abi.size32 as usize).ok_or_else(out_of_bounds)?)
    }

    fn write(&mut self, address: usize, bytes: &[u8]) -> Result<()> {
        let target = self.cx.as_slice_mut().get_mut(address..).and_then(|rest| rest.get_mut(..bytes.len()));
        target.ok_or_else(out_of_bounds)?.copy_from_slice(bytes);
        Ok(())
    }
}
