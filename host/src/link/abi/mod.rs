//! Moves values of any WIT type in and out of a guest, without `Val`.
//!
//! `Val` takes 40 bytes and an allocation's worth of time for each element of a
//! list: 64 KiB there and back takes 10 ms through it and 8 µs through typed
//! bindings, and 16 MiB does not fit at all. So this module implements wasmtime's
//! `Lift` and `Lower` once, by the type that is known at run time. Those traits
//! are `unsafe` and their methods are hidden from its docs, so a new major version
//! of wasmtime needs this module read again.
//!
//! The bytes of a [`Raw`] are little-endian and have no padding. A `bool` is one
//! byte. A `char`, a set of flags, the case of a variant and the length of a list
//! or string are each a `u32`. A handle, a stream or a future takes no bytes: it is
//! next in `handles`.
#![allow(unsafe_code)]

mod fill;
mod lift;
mod lower;

use std::borrow::Borrow;
use std::mem::MaybeUninit;
use std::sync::Arc;

use wasmtime::component::__internal::wasmtime_environ::component::{RecordField, VariantInfo};
use wasmtime::component::__internal::{
    CanonicalAbiInfo, ComponentTypes, InstanceType, InterfaceType, LiftContext, LowerContext,
};
use wasmtime::component::{
    Accessor, ComponentNamedList, ComponentType, Func, Lift, LinkerInstance, Lower, ResourceAny,
};
use wasmtime::{Result, StoreContextMut, ValRaw};

pub(crate) use self::fill::Filled;
use crate::runtime::guest::Guest;
use crate::types::Function;

const MOST_FLAT: usize = 16;

/// The parameters or the result of one call, with handles as one store knows them.
#[derive(Clone, Default)]
pub(crate) struct Raw {
    pub bytes: Vec<u8>,
    pub handles: Vec<RawHandle>,
}

#[derive(Clone)]
pub(crate) enum RawHandle {
    /// To an object in the guest's table.
    Own(u32),
    Borrow(u32),
    /// To a resource that a component of this store defines.
    Defined(ResourceAny),
    /// Of a stream or a future that is yet to be made.
    Contents(Box<[Raw]>),
}

/// A [`Raw`] that wasmtime passes as `N` core values, or through memory if its type takes more.
struct Flat<const N: usize, R = Raw>(R);

// SAFETY: `Lower` is an array of `ValRaw`, as the trait requires. No type check is needed, because
// lifting and lowering follow the function's own type and check every access to guest memory. The
// size is zero so that wasmtime slices nothing for us, and it asserts that `N` values are there.
unsafe impl<const N: usize, R: Send + Sync> ComponentType for Flat<N, R> {
    type Lower = [ValRaw; N];
    const ABI: CanonicalAbiInfo = CanonicalAbiInfo::ZERO;

    fn typecheck(_: &InterfaceType, _: &InstanceType<'_>) -> Result<()> {
        Ok(())
    }
}

// SAFETY: it stands for a whole list of parameters or results, which is always a tuple.
unsafe impl<const N: usize, R: Send + Sync> ComponentNamedList for Flat<N, R> {}

// SAFETY: see `ComponentType`.
unsafe impl<const N: usize> Lift for Flat<N> {
    fn linear_lift_from_flat(cx: &mut LiftContext<'_>, ty: InterfaceType, source: &[ValRaw; N]) -> Result<Self> {
        lift::from_flat(cx, ty, source).map(Flat)
    }

    fn linear_lift_from_memory(cx: &mut LiftContext<'_>, ty: InterfaceType, empty: &[u8]) -> Result<Self> {
        // The slice has our size of zero, so all that it tells is the address.
        let address = empty.as_ptr().addr().wrapping_sub(cx.memory().as_ptr().addr());
        lift::from_memory(cx, ty, address).map(Flat)
    }
}

// SAFETY: see `ComponentType`. All of `target` is written before anything can fail.
unsafe impl<const N: usize, R: Borrow<Raw> + Send + Sync> Lower for Flat<N, R> {
    fn linear_lower_to_flat<T>(
        &self,
        cx: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        target: &mut MaybeUninit<[ValRaw; N]>,
    ) -> Result<()> {
        lower::to_flat(cx, ty, self.0.borrow(), target.write([ValRaw::u64(0); N]))
    }

    fn linear_lower_to_memory<T>(&self, cx: &mut LowerContext<'_, T>, ty: InterfaceType, address: usize) -> Result<()> {
        lower::to_memory(cx, ty, self.0.borrow(), address)
    }

    /// For the items of a stream, which wasmtime would space by our size of zero.
    fn linear_store_list_to_memory<T>(
        cx: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        address: usize,
        items: &[Self],
    ) -> Result<()> {
        let size = cx.types.canonical_abi(&ty).size32 as usize;
        items
            .iter()
            .enumerate()
            .try_for_each(|(index, item)| item.linear_lower_to_memory(cx, ty, address + index * size))
    }
}

/// Runs `$body` with `$n` as a constant equal to `$count`, or to `$beyond` past [`MOST_FLAT`].
macro_rules! with_constant {
    ($n:ident = $count:expr, or $beyond:literal, $body:expr) => {
        with_constant!($n, $count, $beyond, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16)
    };
    ($n:ident, $count:expr, $beyond:literal, $body:expr, $($each:literal)*) => {
        match $count {
            $($each => { const $n: usize = $each; $body })*
            _ => { const $n: usize = $beyond; $body }
        }
    };
}

pub(crate) type Reply<'a> = futures::future::BoxFuture<'a, Result<Raw>>;

/// The host's side of an import of any type.
pub(crate) trait Callee: Send + Sync + 'static {
    /// Answers a plain function, which has the store to itself until it returns.
    fn call<'a>(&self, store: StoreContextMut<'a, Guest>, params: Raw) -> Reply<'a>;

    /// Answers an `async` function, while the store's other tasks go on.
    fn call_concurrently<'a>(&self, store: &'a Accessor<Guest>, params: Raw) -> Reply<'a>;
}

pub(crate) fn define(
    linker: &mut LinkerInstance<'_, Guest>,
    name: &str,
    function: &Function,
    callee: Arc<dyn Callee>,
) -> Result<()> {
    let is_async = function.is_async;
    match function.flat_results() {
        1 => with_constant!(N = function.flat_params(), or 0, define_sized::<N, 1>(linker, name, is_async, callee)),
        _ => with_constant!(N = function.flat_params(), or 0, define_sized::<N, 0>(linker, name, is_async, callee)),
    }
}

fn define_sized<const PARAMS: usize, const RESULTS: usize>(
    linker: &mut LinkerInstance<'_, Guest>,
    name: &str,
    is_async: bool,
    callee: Arc<dyn Callee>,
) -> Result<()> {
    if is_async {
        linker.func_wrap_concurrent(name, move |store, Flat::<PARAMS>(params)| {
            Box::pin(sized::<RESULTS>(callee.call_concurrently(store, params)))
        })
    } else {
        linker.func_wrap_async(name, move |store, Flat::<PARAMS>(params)| {
            Box::new(sized::<RESULTS>(callee.call(store, params)))
        })
    }
}

async fn sized<const N: usize>(reply: Reply<'_>) -> Result<Flat<N>> {
    reply.await.map(Flat)
}

/// How many core values wasmtime hands us for the result of `function`, or more than [`MOST_FLAT`] for an address.
pub(crate) fn result_width(function: &Function) -> usize {
    match function.flat_results() {
        2.. if !function.is_async => MOST_FLAT + 1,
        count => count,
    }
}

/// Calls an export, whose [`result_width`] is `width`.
pub(crate) async fn call(store: StoreContextMut<'_, Guest>, func: Func, width: usize, params: &Raw) -> Result<Raw> {
    match width {
        0 => call_sized::<0>(store, func, params).await,
        1 => call_sized::<1>(store, func, params).await,
        17.. => call_sized::<17>(store, func, params).await,
        _ => call_wide(store, func, width, params).await,
    }
}

/// Only an `async` function has such a result. Inlined, its fifteen cases would slow the common ones.
#[inline(never)]
fn call_wide<'a>(store: StoreContextMut<'a, Guest>, func: Func, width: usize, params: &'a Raw) -> Reply<'a> {
    with_constant!(N = width, or 17, Box::pin(call_sized::<N>(store, func, params)))
}

async fn call_sized<const N: usize>(store: StoreContextMut<'_, Guest>, func: Func, params: &Raw) -> Result<Raw> {
    let typed = func.typed::<Flat<MOST_FLAT, &Raw>, Flat<N>>(&store)?;
    Ok(typed.call_async(store, Flat(params)).await?.0)
}

/// A type, by how the canonical ABI lays it out.
enum Layout<'a> {
    /// An integer or a float of this many bytes.
    Number {
        size: usize,
        signed: bool,
    },
    Bool,
    Char,
    String,
    List(InterfaceType),
    Fields(Fields<'a>),
    Cases(Cases<'a>),
    Flags {
        count: usize,
    },
    Handle {
        table: wasmtime::component::__internal::wasmtime_environ::component::TypeResourceTableIndex,
        owned: bool,
    },
    /// A stream or a future.
    Channel,
}

enum Fields<'a> {
    Record(&'a [RecordField]),
    Tuple(&'a [InterfaceType]),
}

impl Iterator for Fields<'_> {
    type Item = InterfaceType;

    #[inline]
    fn next(&mut self) -> Option<InterfaceType> {
        match self {
            Fields::Record(fields) => fields.split_off_first().map(|field| field.ty),
            Fields::Tuple(types) => types.split_off_first().copied(),
        }
    }
}

/// A variant, an enum, an option or a result.
struct Cases<'a> {
    types: &'a ComponentTypes,
    ty: InterfaceType,
    count: usize,
    info: &'a VariantInfo,
}

impl<'a> Layout<'a> {
    /// Inlined, its `match` and its caller's become one.
    #[inline(always)]
    fn of(types: &'a ComponentTypes, ty: InterfaceType) -> Result<Layout<'a>> {
        use InterfaceType as T;
        let number = |size, signed| Layout::Number { size, signed };
        let cases = |count, info| Layout::Cases(Cases { types, ty, count, info });
        Ok(match ty {
            T::U8 => number(1, false),
            T::S8 => number(1, true),
            T::U16 => number(2, false),
            T::S16 => number(2, true),
            T::U32 | T::S32 | T::Float32 => number(4, false),
            T::U64 | T::S64 | T::Float64 => number(8, false),
            T::Bool => Layout::Bool,
            T::Char => Layout::Char,
            T::String => Layout::String,
            T::List(list) => Layout::List(types[list].element),
            T::Record(record) => Layout::Fields(Fields::Record(&types[record].fields)),
            T::Tuple(tuple) => Layout::Fields(Fields::Tuple(&types[tuple].types)),
            T::Variant(variant) => cases(types[variant].cases.len(), &types[variant].info),
            T::Enum(names) => cases(types[names].names.len(), &types[names].info),
            T::Option(option) => cases(2, &types[option].info),
            T::Result(result) => cases(2, &types[result].info),
            T::Flags(flags) => Layout::Flags { count: types[flags].names.len() },
            T::Own(table) => Layout::Handle { table, owned: true },
            T::Borrow(table) => Layout::Handle { table, owned: false },
            T::Future(_) | T::Stream(_) => Layout::Channel,
            T::ErrorContext(_) | T::Map(_) | T::FixedLengthList(_) => {
                wasmtime::bail!("an experimental type cannot pass through a double or to another store")
            }
        })
    }
}

impl Cases<'_> {
    fn payload(&self, case: u32) -> Result<Option<InterfaceType>> {
        wasmtime::ensure!((case as usize) < self.count, "case {case} of a variant that has {} cases", self.count);
        Ok(match self.ty {
            InterfaceType::Variant(variant) => self.types[variant].cases[case as usize],
            InterfaceType::Option(option) => (case == 1).then_some(self.types[option].ty),
            InterfaceType::Result(result) if case == 0 => self.types[result].ok,
            InterfaceType::Result(result) => self.types[result].err,
            _ => None,
        })
    }

    fn case_size(&self) -> usize {
        self.info.size.byte_size() as usize
    }
}

fn flat_count(types: &ComponentTypes, ty: InterfaceType) -> Option<usize> {
    types.canonical_abi(&ty).flat_count(MOST_FLAT)
}

fn out_of_bounds() -> wasmtime::Error {
    wasmtime::format_err!("a value lies outside the guest's memory")
}
