//! What a binding names.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use wasmtime::component::Val;

use super::values;
use crate::diagnostic::{Problem, Problems, Spanned};
use crate::doubles::null;
use crate::link::embedded::{AddToLinker, Embedded, Typed};
use crate::link::message::Message;
use crate::link::route::Route;
use crate::manifest::description::{self, Binding, Location, Settings};
use crate::manifest::options::{Table, Value};
use crate::runtime::world::Member;
use crate::types::ServiceKey;

/// What implements a service, with the other keys of its binding.
///
/// Each instance gets one of its own, unless it is [`shared`](Provider::shared).
#[derive(Clone, Default)]
#[must_use]
pub struct Provider {
    kind: Kind,
    shared: Option<bool>,
    wrap: Option<Vec<PathBuf>>,
    only: Option<Vec<String>>,
    settings: Option<Settings>,
    options: Table,
}

#[derive(Clone, Default)]
enum Kind {
    #[default]
    Inherited,
    Described(description::Provider),
    Closure(Arc<dyn Fn() -> Box<Answer> + Send + Sync>),
    Typed(Typed),
}

type Answer = dyn FnMut(&Call<'_>) -> anyhow::Result<Option<Val>> + Send;

/// One call to a [`Provider::closure`].
#[non_exhaustive]
pub struct Call<'a> {
    /// The instance that calls.
    pub instance: &'a str,
    /// The interface, without its version.
    pub service: &'a str,
    /// A method is `resource.method`, and a constructor `resource.new`.
    pub function: &'a str,
    /// A handle is a string, such as `"bucket#3"`.
    pub args: &'a [Val],
}

impl Provider {
    fn of(kind: Kind) -> Provider {
        Provider { kind, ..Provider::default() }
    }

    /// A component's file.
    pub fn component(path: impl Into<PathBuf>) -> Provider {
        Provider::of(Kind::Described(description::Provider::Component(Location::File(path.into()))))
    }

    /// `null`, `deny`, or a provider of a host service, such as `memory`.
    pub fn named(name: &str) -> Provider {
        Provider::of(Kind::Described(description::Provider::Named(name.to_owned())))
    }

    /// Whatever the parent environment provides, to [`wrap`](Provider::wrap) or narrow.
    pub fn inherited() -> Provider {
        Provider::default()
    }

    /// Answers the calls of any WIT. Each run starts from a clone of `answer`, and so does each instance.
    ///
    /// `None` answers as `null` would, and an error traps the caller. To return a
    /// handle, return a string: `"bucket#3"` is then what its methods get.
    /// To return a `stream`, return a list of its items, and for a `future` its value.
    pub fn closure(
        answer: impl FnMut(&Call<'_>) -> anyhow::Result<Option<Val>> + Clone + Send + Sync + 'static,
    ) -> Provider {
        Provider::of(Kind::Closure(Arc::new(move || Box::new(answer.clone()))))
    }

    /// A Rust type behind the bindings of `wasmtime::component::bindgen!`, for one interface.
    ///
    /// `make` gets an instance's name and makes its value, once for each of its stores. To share
    /// state, let the values hold an `Arc`. Pass `add_to_linker_instance::<_, HasSelf<T>>` as `add_to_linker`.
    ///
    /// Its resources stay between it and its instance. Implement [`Service`](crate::Service) for
    /// resources that mocks, spies or other providers must handle.
    pub fn typed<T: Send + 'static>(
        make: impl Fn(&str) -> T + Send + Sync + 'static,
        add_to_linker: AddToLinker<T>,
    ) -> Provider {
        Provider::of(Kind::Typed(Typed::new(Arc::new(make), add_to_linker)))
    }

    /// Makes it one for the environment that binds it and all below.
    pub fn shared(self) -> Provider {
        Provider { shared: Some(true), ..self }
    }

    /// Adds a decorator, inside those added before.
    pub fn wrap(mut self, decorator: impl Into<PathBuf>) -> Provider {
        self.wrap.get_or_insert_default().push(decorator.into());
        self
    }

    /// Denies every function but these.
    pub fn only<'a>(self, functions: impl IntoIterator<Item = &'a str>) -> Provider {
        Provider { only: Some(functions.into_iter().map(str::to_owned).collect()), ..self }
    }

    /// Sets an environment variable of a shared component.
    pub fn var(mut self, name: &str, value: &str) -> Provider {
        self.settings.get_or_insert_default().vars.insert(name.to_owned(), value.to_owned());
        self
    }

    /// Sets a `wasi:config` value of a shared component.
    pub fn config(mut self, key: &str, value: &str) -> Provider {
        self.settings.get_or_insert_default().config.insert(key.to_owned(), value.to_owned());
        self
    }

    /// Sets a key that the host service reads, such as `path`, `read-only` or `allow`.
    pub fn option(mut self, key: &str, value: impl serde::Serialize) -> Provider {
        // A value that TOML cannot hold is reported as one of the wrong type.
        let value = toml::Value::try_from(value).map_or(Value::List(vec![Value::Bool(false).into()]), from_toml);
        self.options = self.options.with(key, value);
        self
    }

    /// Appends to `embedded` what the binding refers to.
    pub(super) fn into_binding(self, key: &str, embedded: &mut Vec<Embedded>) -> Result<Binding, Problems> {
        let key: ServiceKey =
            key.parse().map_err(|reason| Problem::new(format!("`{key}` does not name a service: {reason}")))?;
        let mut embed = |provider| {
            embedded.push(provider);
            description::Provider::Named(crate::plan::closure_name(embedded.len() - 1))
        };
        let provider = match self.kind {
            Kind::Inherited => None,
            Kind::Described(provider) => Some(provider),
            Kind::Closure(make) => Some(embed(closure(make, self.shared == Some(true)))),
            Kind::Typed(_) if self.shared.is_some() => {
                return Err(Problem::new(format!("the typed provider of `{key}` cannot be `shared`"))
                    .help("let its values share an `Arc`")
                    .into());
            }
            Kind::Typed(typed) => Some(embed(Embedded::Typed(typed))),
        };
        Ok(Binding {
            shared: self.shared.map(Spanned::from),
            wrap: self.wrap.map(|paths| paths.into_iter().map(|path| Location::File(path).into()).collect()),
            only: self.only.map(|names| names.into_iter().map(Spanned::from).collect()),
            settings: self.settings.map(Spanned::from),
            options: Arc::new(self.options),
            ..Binding::new(key.into(), provider.map(Spanned::from))
        })
    }
}

fn from_toml(value: toml::Value) -> Value {
    match value {
        toml::Value::String(text) => Value::String(text),
        toml::Value::Integer(number) => Value::Integer(number),
        toml::Value::Float(number) => Value::Float(number),
        toml::Value::Boolean(truth) => Value::Bool(truth),
        toml::Value::Datetime(time) => Value::String(time.to_string()),
        toml::Value::Array(items) => Value::List(items.into_iter().map(|item| from_toml(item).into()).collect()),
        toml::Value::Table(table) => Value::Table(
            table.into_iter().fold(Table::default(), |table, (key, value)| table.with(&key, from_toml(value))),
        ),
    }
}

/// The clones of closures that an instance has, or a run if they are shared, by the address of their maker.
#[derive(Default)]
struct Clones(Mutex<HashMap<usize, Arc<Mutex<Box<Answer>>>>>);

fn closure(make: Arc<dyn Fn() -> Box<Answer> + Send + Sync>, is_shared: bool) -> Embedded {
    Embedded::Closure(Arc::new(move |route: &Route, caller: &Member, params: &Message| {
        let clones = if is_shared { &caller.world.states } else { &caller.states }.get_or(Clones::default);
        let answer =
            clones.0.lock().entry(Arc::as_ptr(&make).addr()).or_insert_with(|| Arc::new(Mutex::new(make()))).clone();
        let args = values::read(route.function.params.iter().map(|(_, ty)| ty), params, caller, |_, _| {})?;
        let call = Call {
            instance: &caller.name,
            service: route.service.unversioned(),
            function: &route.short_name,
            args: &args,
        };
        let result = (answer.lock())(&call).map_err(wasmtime::Error::from_anyhow)?;
        let Some(result) = result else { return null::answer(route) };
        let new_handle = |resource: &_, text: &str| {
            let object = null::inert(resource, route)?;
            crate::doubles::wave::number(
                caller,
                &resource.name,
                &object,
                text.rsplit_once('#').and_then(|(_, number)| number.parse().ok()),
            );
            Ok(object)
        };
        let written = values::write(route.function.result.iter(), &[result], new_handle);
        written.map_err(|error| error.context(format!("the closure for `{}` returned a wrong value", route.name())))
    }))
}
