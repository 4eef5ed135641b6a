//! A result that also writes to the guest's memory.
//!
//! To return a list, the host must call the guest's allocator, which costs as much as the call that returns it.

use std::mem::MaybeUninit;

use bytes::Bytes;
use wasmtime::Result;
use wasmtime::component::__internal::{CanonicalAbiInfo, InstanceType, InterfaceType, LowerContext};
use wasmtime::component::{ComponentType, Lower};

use super::out_of_bounds;

/// To the guest it is `result`. Its function must be lowered with a memory.
pub(crate) struct Filled {
    pub result: u64,
    pub address: u32,
    pub bytes: Bytes,
}

impl Filled {
    fn fill<T>(&self, cx: &mut LowerContext<'_, T>) -> Result<()> {
        let target =
            cx.as_slice_mut().get_mut(self.address as usize..).and_then(|rest| rest.get_mut(..self.bytes.len()));
        target.ok_or_else(out_of_bounds).map(|target| target.copy_from_slice(&self.bytes))
    }
}

// SAFETY: its layout, its type and its lowering are those of `u64`.
unsafe impl ComponentType for Filled {
    type Lower = <u64 as ComponentType>::Lower;

    const ABI: CanonicalAbiInfo = u64::ABI;

    fn typecheck(ty: &InterfaceType, types: &InstanceType<'_>) -> Result<()> {
        u64::typecheck(ty, types)
    }
}

// SAFETY: see `ComponentType`.
unsafe impl Lower for Filled {
    fn linear_lower_to_flat<T>(
        &self,
        cx: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        target: &mut MaybeUninit<Self::Lower>,
    ) -> Result<()> {
        self.fill(cx).and_then(|()| self.result.linear_lower_to_flat(cx, ty, target))
    }

    fn linear_lower_to_memory<T>(&self, cx: &mut LowerContext<'_, T>, ty: InterfaceType, address: usize) -> Result<()> {
        self.fill(cx).and_then(|()| self.result.linear_lower_to_memory(cx, ty, address))
    }
}
