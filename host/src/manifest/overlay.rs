//! Lays a profile and a test over a manifest.

use std::collections::HashMap;

use super::keys::{Grammar, Record, SETTINGS, Shape};
use super::options::{Entry, Table, Value};
use super::syntax::bound_twice;
use super::values;
use crate::diagnostic::{Problem, Spanned};
use crate::manifest::description::ROOT;
use crate::types::ServiceKey;

/// A manifest with a selection applied, and nothing expanded yet.
pub(super) struct Layers {
    pub merged: Table,
    /// For each layer that has `services`, a table with only that key. Lowest first.
    pub overrides: Vec<Table>,
}

impl Layers {
    pub fn new<'a>(manifest: &Table, layers: impl Iterator<Item = &'a Table>, grammar: &Grammar) -> Layers {
        let mut merged = filtered(manifest, |key| grammar.test.key(key).is_some());
        let mut overrides = Vec::new();
        for layer in layers {
            merge_record(&mut merged, filtered(layer, |key| key != "services"), &grammar.test);
            if layer.0.contains_key("services") {
                overrides.push(filtered(layer, |key| key == "services"));
            }
        }
        Layers { merged, overrides }
    }
}

fn filtered(table: &Table, keep: impl Fn(&str) -> bool) -> Table {
    Table(table.0.iter().filter(|(key, _)| keep(key)).map(|(key, entry)| (key.clone(), entry.clone())).collect())
}

/// `[services]` is short for `[environments.root.services]`, and a manifest may have both.
pub(super) fn move_services_to_root(manifest: &mut Table, problems: &mut Vec<Problem>) {
    let Some(Entry { key_span, value }) = manifest.0.shift_remove("services") else { return };
    let mut root = manifest;
    for key in ["environments", ROOT, "services"] {
        let empty = Entry { key_span, value: Spanned::new(Value::Table(Table::default()), value.span) };
        let entry = root.0.entry(key.to_owned()).or_insert(empty);
        if matches!(value.value, Value::Unknown) && key == "services" {
            entry.value.value = Value::Unknown;
        }
        let Value::Table(inner) = &mut entry.value.value else { return };
        root = inner;
    }
    let Value::Table(services) = value.value else { return };
    for (service, entry) in services.0 {
        let span = entry.key_span;
        if let Some(other) = root.0.insert(service.clone(), entry) {
            problems.push(bound_twice(&service, span.min(other.key_span), span.max(other.key_span)));
        }
    }
    root.0.sort_by(|_, one, _, other| one.key_span.cmp(&other.key_span));
}

fn merge_record(old: &mut Table, new: Table, record: &Record) {
    // A command that built the old component says nothing of the new one.
    if new.0.contains_key("component") && record.key("component").is_some() {
        old.0.shift_remove("build");
    }
    for (key, entry) in new.0 {
        let shape = record.key(&key).map_or(&Shape::Any, |known| &known.shape);
        merge_entry(old, key, entry, shape);
    }
}

fn merge_entry(table: &mut Table, key: String, new: Entry, shape: &Shape) {
    match (table.0.get_mut(&key).map(|old| &mut old.value.value), new.value.value) {
        (Some(Value::Table(old)), Value::Table(new)) => merge_table(old, new, shape),
        // Half of a table would look as if it lacked keys.
        (Some(Value::Unknown), Value::Table(_)) => {}
        (_, value) => {
            table.0.insert(key, Entry { key_span: new.key_span, value: Spanned::new(value, new.value.span) });
        }
    }
}

fn merge_table(old: &mut Table, new: Table, shape: &Shape) {
    match shape {
        Shape::Record(record) => merge_record(old, new, record),
        Shape::Binding(record) => {
            if let Some(provider) = new.0.get("use") {
                let keeps_settings = may_be_component(&provider.value);
                old.0.retain(|key, _| match key.as_str() {
                    "shared" | "wrap" | "only" => true,
                    key => keeps_settings && (key == "name" || SETTINGS.contains(&key)),
                });
            }
            merge_record(old, new, record);
        }
        Shape::Map(value) if matches!(**value, Shape::Binding(_)) => merge_services(old, new, value),
        Shape::Map(value) => new.0.into_iter().for_each(|(key, entry)| merge_entry(old, key, entry, value)),
        _ => new.0.into_iter().for_each(|(key, entry)| merge_entry(old, key, entry, shape)),
    }
}

/// `wasi:http@0.2` in a profile changes the manifest's `wasi:http@0.2.0`.
fn merge_services(old: &mut Table, new: Table, binding: &Shape) {
    let mut spellings: HashMap<ServiceKey, String> =
        old.0.keys().filter_map(|text| Some((text.parse().ok()?, text.clone()))).collect();
    for (text, entry) in new.0 {
        let spelling = text.parse().ok().and_then(|key: ServiceKey| spellings.remove(&key));
        merge_entry(old, spelling.unwrap_or(text), entry, binding);
    }
}

/// Whether a `use` that is not expanded yet can turn out to be a component.
pub(super) fn may_be_component(provider: &Value) -> bool {
    !matches!(provider, Value::String(text) if !text.contains("${") && !values::is_component(text))
}
