//! Providers that an embedder writes in Rust, without a [`Service`](crate::Service).

use std::any::Any;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use wasmtime::Result;
use wasmtime::component::LinkerInstance;

use super::message::Message;
use super::route::Route;
use crate::plan::Target;
use crate::runtime::guest::Guest;
use crate::runtime::world::Member;

pub(crate) type Closure = Arc<dyn Fn(&Route, &Member, &Message) -> Result<Message> + Send + Sync>;
type Define = dyn Fn(&mut LinkerInstance<'_, Guest>) -> Result<()> + Send + Sync;
/// The `add_to_linker_instance` that `bindgen!` writes.
pub(crate) type AddToLinker<T> = fn(&mut LinkerInstance<'_, Guest>, fn(&mut Guest) -> &mut T) -> Result<()>;
type Make<T> = Arc<dyn Fn(&str) -> T + Send + Sync>;

/// What a [`Target::Closure`] stands for.
#[derive(Clone)]
pub(crate) enum Embedded {
    Closure(Closure),
    Typed(Typed),
}

impl Embedded {
    pub fn typed(all: &[Embedded], target: Target) -> Option<&Typed> {
        match target {
            Target::Closure(index) if let Some(Embedded::Typed(typed)) = all.get(index) => Some(typed),
            _ => None,
        }
    }
}

/// A Rust type behind `bindgen!`'s bindings, which the linker calls directly.
#[derive(Clone)]
pub(crate) struct Typed {
    pub define: Arc<Define>,
    make: Arc<dyn Any + Send + Sync>,
}

impl Typed {
    pub fn new<T: Send + 'static>(make: Make<T>, add_to_linker: AddToLinker<T>) -> Typed {
        Typed { define: Arc::new(move |linker| add_to_linker(linker, value_of::<T>)), make: Arc::new(make) }
    }
}

/// The bindings take a plain function, so the value is found by its type.
fn value_of<T: Send + 'static>(guest: &mut Guest) -> &mut T {
    struct Own<T>(T);
    let wiring = guest.links.as_ref().map(|links| links.wiring.clone());
    let make = |member: &Arc<Member>| {
        let mut typed = wiring.iter().flat_map(|wiring| &wiring.typed);
        let make: &Make<T> =
            typed.find_map(|typed| typed.make.downcast_ref()).expect("only its own bindings ask for it");
        Own(make(&member.name))
    };
    &mut guest.local(make).0
}

impl PartialEq for Typed {
    fn eq(&self, other: &Typed) -> bool {
        Arc::ptr_eq(&self.define, &other.define)
    }
}

impl Eq for Typed {}

impl Hash for Typed {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.define).addr().hash(state);
    }
}
