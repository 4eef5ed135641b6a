//! Reads `instances`, and makes each replica an instance of its own.

use std::collections::HashMap;

use indexmap::IndexMap;

use super::binding::{Overrides, bindings, settings};
use super::bounds;
use super::description::Instance;
use super::field::{Field, Fields};
use super::options::Value;
use super::reader::Reader;
use super::values::{self, quoted};
use crate::diagnostic::{Problem, Span, nearest};

/// One table of `instances`.
struct Group<'a> {
    entry: Field<'a>,
    fields: Fields<'a>,
    replicas: Option<u64>,
}

impl Group<'_> {
    fn name(&self, replica: Option<u64>) -> String {
        replica.map_or_else(|| self.entry.name.to_owned(), |number| format!("{}-{number}", self.entry.name))
    }

    fn each_replica(&self) -> impl Iterator<Item = Option<u64>> {
        (1..=self.replicas.unwrap_or(1)).map(|number| self.replicas.map(|_| number))
    }
}

pub(super) fn read(top: Fields<'_>, overrides: &Overrides<'_>, reader: &mut Reader<'_>) -> IndexMap<String, Instance> {
    let mut groups: Vec<Group<'_>> = top.entries("instances").filter_map(|entry| group(entry, reader)).collect();
    if let Err(problem) = charge(&groups, reader) {
        reader.report(problem);
        reader.left_out.extend(groups.drain(..).map(|group| group.name(None)));
    }
    check_names(&groups, reader);
    let mut instances = IndexMap::new();
    for group in &groups {
        if group.fields.get("component").is_none() {
            report_no_component(group, &groups, reader);
        }
        for replica in group.each_replica() {
            reader.replica = replica;
            match instance(group, overrides, reader) {
                Some(instance) if !reader.left_out.contains(group.entry.name) => {
                    instances.entry(group.name(replica)).or_insert(instance);
                }
                _ => {
                    reader.left_out.insert(group.name(None));
                    break;
                }
            }
        }
    }
    reader.replica = None;
    instances
}

fn group<'a>(entry: Field<'a>, reader: &mut Reader<'_>) -> Option<Group<'a>> {
    let Some(fields) = entry.fields() else {
        reader.left_out.insert(entry.name.to_owned());
        return None;
    };
    let replicas = fields.get("replicas").map(|_| {
        reader.number(fields, "replicas").unwrap_or_else(|| {
            // One copy is still read, for the sake of its other mistakes.
            reader.left_out.insert(entry.name.to_owned());
            1
        })
    });
    Some(Group { entry, fields, replicas })
}

/// Checks the limits before any replica is made.
fn charge(groups: &[Group<'_>], reader: &mut Reader<'_>) -> Result<(), Problem> {
    let mut count = 0;
    for group in groups {
        let copies = group.replicas.unwrap_or(1) as usize;
        let span = group.fields.get("replicas").map_or(group.entry.key_span, Field::span);
        count += copies;
        if count > bounds::INSTANCES {
            return Err(bounds::too_many("instances", bounds::INSTANCES, span));
        }
        let size = weight(group.entry.value).saturating_mul(copies);
        reader.room = reader.room.checked_sub(size).ok_or_else(|| bounds::expands_too_far(span))?;
    }
    Ok(())
}

/// Roughly the bytes that a copy of `value` takes.
fn weight(value: &Value) -> usize {
    const EACH_VALUE: usize = 32;
    EACH_VALUE
        + match value {
            Value::String(text) => text.len(),
            Value::List(items) => items.iter().map(|item| weight(item)).sum(),
            Value::Table(table) => table.0.iter().map(|(key, entry)| key.len() + weight(&entry.value)).sum(),
            _ => 0,
        }
}

fn check_names(groups: &[Group<'_>], reader: &mut Reader<'_>) {
    let mut taken: HashMap<String, (String, Span, &str)> = HashMap::new();
    for group in groups {
        let Field { name, key_span, .. } = group.entry;
        let longest = group.name(group.replicas);
        if let Some((unfit, reason)) = [name, &longest].iter().find_map(|name| Some((name, values::name(name).err()?)))
        {
            let problem = Problem::new(format!("{} cannot name an instance", quoted(unfit))).at(key_span, reason);
            reader.report(problem.note("an instance's name is also its host name on the virtual network"));
            reader.left_out.insert(name.to_owned());
            continue;
        }
        // A group's own name is taken too, because a test can use it to mean all its replicas.
        for replica in [None].into_iter().chain(group.each_replica().filter(Option::is_some)) {
            let name = group.name(replica);
            let role = if replica.is_some() { "one of its replicas" } else { "named here" };
            if let Some(first) = taken.insert(name.to_ascii_lowercase(), (name.clone(), key_span, role)) {
                let problem = Problem::new(format!("two instances are named `{name}`"));
                let problem = problem.at(key_span, role).at(first.1, first.2);
                reader.report(if first.0 == name { problem } else { problem.note("host names ignore case") });
                break;
            }
        }
    }
}

fn report_no_component(group: &Group<'_>, groups: &[Group<'_>], reader: &mut Reader<'_>) {
    /// Each search reads every name, so a flood of mistakes would take quadratic time.
    const MOST_SEARCHES: usize = 20;
    let Field { name, key_span, .. } = group.entry;
    let problem = Problem::new(format!("the instance {} has no `component`", quoted(name)));
    let problem = problem.at(key_span, "which program does it run?");
    let complete = groups.iter().filter(|other| other.fields.get("component").is_some()).map(|other| other.entry.name);
    // A profile that misspells an instance makes a new one, and so does one that names a replica.
    let meant = (reader.problem_count() < MOST_SEARCHES && values::name(name).is_ok()).then(|| nearest(name, complete));
    reader.report(match meant.flatten() {
        Some(meant) => problem.help(format!("add `component = \"FILE.wasm\"`, or did you mean {}?", quoted(meant))),
        None => problem.help("add `component = \"FILE.wasm\"`"),
    });
}

fn instance(group: &Group<'_>, overrides: &Overrides<'_>, reader: &mut Reader<'_>) -> Option<Instance> {
    let fields = group.fields;
    let component = fields.get("component").and_then(|field| reader.spanned(field, values::location));
    let environment = fields.get("environment").map(|field| reader.text(field));
    let bindings = bindings(fields, overrides, reader);
    let daemon = reader.bool(fields, "daemon").unwrap_or(false);
    let args = fields.items("args").map(|item| reader.string(item).unwrap_or_default()).collect();
    let settings = settings(fields, reader);
    if matches!(environment, Some(None)) || fields.get("services").is_some_and(Field::is_unknown) {
        return None;
    }
    Some(Instance {
        span: group.entry.key_span,
        group: group.name(None),
        component: component?,
        environment: environment.flatten(),
        bindings,
        daemon,
        args,
        settings,
    })
}
