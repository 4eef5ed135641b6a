//! Reads `services` tables, and the settings that a shared component has in common with an instance.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexMap;

use super::description::{Binding, NULL, Provider, Settings};
use super::field::{Field, Fields};
use super::keys::{RESTARTS, SETTINGS};
use super::options::{Entry, Table, Value};
use super::overlay::may_be_component;
use super::reader::Reader;
use super::values::{self, quoted};
use crate::diagnostic::{Problem, Spanned};
use crate::runtime::limits::{Limit, Limits};
use crate::types::ServiceKey;

/// The overrides above the bindings being read. What they replace needs no variable to be set.
#[derive(Default)]
pub(super) struct Overrides<'a>(HashMap<ServiceKey, Vec<Fields<'a>>>);

impl<'a> Overrides<'a> {
    pub fn add(&mut self, layer: Fields<'a>) {
        for entry in layer.entries("services") {
            if let (Ok(key), Some(fields)) = (entry.name.parse(), entry.fields()) {
                self.0.entry(key).or_default().push(fields);
            }
        }
    }

    /// Those that apply to every service that `key` selects.
    fn covering(&self, key: &ServiceKey) -> Vec<Fields<'a>> {
        if self.0.is_empty() {
            return Vec::new();
        }
        let text = key.to_string();
        let version = &text[key.unversioned().len()..];
        let wider = [text.as_str(), key.unversioned(), &format!("{}{version}", key.package()), key.package()]
            .map(|text| text.parse().ok().and_then(|key: ServiceKey| self.0.get(&key)));
        wider.into_iter().flatten().flatten().copied().collect()
    }
}

/// The `services` of `owner`.
pub(super) fn bindings(owner: Fields<'_>, overrides: &Overrides<'_>, reader: &mut Reader<'_>) -> Vec<Binding> {
    let read = |entry: Field<'_>| match entry.name.parse::<ServiceKey>() {
        Ok(key) => {
            let above = overrides.covering(&key);
            let key = Spanned::new(key, entry.key_span);
            let binding = entry.fields().and_then(|fields| binding(key.clone(), fields, &above, reader));
            reader.lacks_provider |= binding.is_none();
            // A stand-in, so that the service's consumers are not reported as having no provider.
            let null = || Spanned::new(Provider::Named(NULL.to_owned()), entry.span());
            Some(binding.unwrap_or_else(|| Binding::new(key, Some(null()))))
        }
        Err(reason) => {
            let reason = reason.replace(char::is_control, " ");
            reader.report(Problem::new(format!("{} is not a service", quoted(entry.name))).at(entry.key_span, reason));
            None
        }
    };
    let bindings: Vec<Binding> = owner.entries("services").filter_map(read).collect();
    reader.lacks_provider |=
        owner.get("services").is_some_and(Field::is_unknown) || bindings.len() < owner.entries("services").count();
    bindings
}

fn binding(
    key: Spanned<ServiceKey>,
    fields: Fields<'_>,
    above: &[Fields<'_>],
    reader: &mut Reader<'_>,
) -> Option<Binding> {
    let replaced = |key: &str| above.iter().any(|fields| fields.get(key).is_some());
    let ends_as_host_service = above.iter().filter_map(|fields| fields.get("use")).any(|u| !may_be_component(u.value));
    let mut binding = Binding::new(key, None);

    reader.overridden_if(replaced("use"), |reader| {
        binding.provider = fields.get("use").and_then(|field| reader.spanned(field, values::provider));
        binding.options = Arc::new(options(fields.others(), reader));
    });
    reader.overridden_if(ends_as_host_service, |reader| {
        binding.name = fields.get("name").and_then(|field| reader.spanned(field, values::name));
        let first_setting = fields.among(&SETTINGS).into_iter().next();
        binding.settings = first_setting.map(|first| Spanned::new(settings(fields, reader), first.key_span));
    });
    binding.wrap = reader.overridden_if(replaced("wrap"), |reader| {
        Some(fields.get("wrap")?.items().filter_map(|item| reader.spanned(item, values::location)).collect())
    });
    let lacks_decorator =
        |wrap: Field<'_>| wrap.is_unknown() || wrap.items().count() > binding.wrap.iter().flatten().count();
    reader.lacks_provider |= !replaced("wrap") && fields.get("wrap").is_some_and(lacks_decorator)
        || !ends_as_host_service && fields.get("name").is_some() && binding.name.is_none();
    binding.only = reader.overridden_if(replaced("only"), |reader| {
        Some(fields.get("only")?.items().filter_map(|item| reader.text(item)).collect())
    });
    let shared = reader.overridden_if(replaced("shared"), |reader| reader.bool(fields, "shared"));
    // When it is not known, sharing is the choice that allows every other key.
    binding.shared = fields.get("shared").map(|field| Spanned::new(shared.unwrap_or(true), field.span()));

    if let Some(field) = fields.get("use").filter(|_| binding.provider.is_none()) {
        if !replaced("use") {
            return None;
        }
        // The override keeps the other keys, so only the provider gets a stand-in.
        binding.provider = Some(Spanned::new(Provider::Named(NULL.to_owned()), field.span()));
        binding.options = Arc::default();
    }
    if let Some(build) = fields.get("build").filter(|_| !fields.get("use").is_some_and(|u| may_be_component(u.value))) {
        let problem =
            Problem::new("`build` has no component to build").at(build.key_span, "needs a component in `use`");
        reader.report(problem);
    }
    Some(binding)
}

/// A provider's own keys, with their variables expanded.
fn options<'t>(entries: impl Iterator<Item = Field<'t>>, reader: &mut Reader<'_>) -> Table {
    let read =
        |field: Field<'_>| (field.name.to_owned(), Entry { key_span: field.key_span, value: option(field, reader) });
    Table(entries.map(read).collect())
}

fn option(field: Field<'_>, reader: &mut Reader<'_>) -> Spanned<Value> {
    let value = match &field.value.value {
        Value::String(_) => reader.string(field).map_or(Value::Unknown, Value::String),
        Value::List(_) => Value::List(field.items().map(|item| option(item, reader)).collect()),
        Value::Table(_) => Value::Table(options(field.entries(), reader)),
        other => other.clone(),
    };
    Spanned::new(value, field.span())
}

pub(super) fn settings(fields: Fields<'_>, reader: &mut Reader<'_>) -> Settings {
    for variable in fields.entries("vars").filter(|var| var.name.is_empty() || var.name.contains(['=', '\0'])) {
        let problem = Problem::new(format!("{} cannot name an environment variable", quoted(variable.name)));
        reader.report(problem.at(variable.key_span, "a name is not empty, and has no `=` or NUL"));
    }
    let mut strings = |key: &str| -> IndexMap<String, String> {
        fields.entries(key).map(|entry| (entry.name.to_owned(), reader.secret(entry).unwrap_or_default())).collect()
    };
    Settings {
        vars: strings("vars"),
        config: strings("config"),
        limits: fields.get("limits").and_then(Field::fields).map(|table| limits(table, reader)).unwrap_or_default(),
        restart: fields.get("restart").and_then(|field| reader.choice(field, &RESTARTS)).unwrap_or_default(),
    }
}

fn limits(fields: Fields<'_>, reader: &mut Reader<'_>) -> Limits {
    let mut limits = Limits::default();
    for limit in Limit::ALL {
        if let Some(value) = reader.number(fields, limit.key()) {
            limits.set(limit, value);
        }
    }
    limits.call_timeout = reader.parse(fields, "call-timeout", values::timeout);
    limits
}
