//! Reads the top of a manifest whose layers are merged.

use indexmap::IndexMap;

use super::binding::{Overrides, bindings};
use super::description::{Description, Environment, NULL};
use super::field::{Field, Fields};
use super::keys::{CHAOS, Grammar};
use super::overlay::Layers;
use super::reader::Reader;
use super::scenario::Scenario;
use super::values::{self, quoted};
use super::{expectations, faults, instances, network};
use crate::diagnostic::{Problem, Spanned};

pub(super) fn read(layers: &Layers, grammar: &Grammar, reader: &mut Reader<'_>) -> Description {
    let mut description = Description::default();
    let mut above = Overrides::default();
    for layer in layers.overrides.iter().rev().map(|layer| Fields::new(layer, &grammar.test)) {
        description.overrides.insert(0, bindings(layer, &above, reader));
        above.add(layer);
    }
    let top = Fields::new(&layers.merged, &grammar.test);
    description.bus = top.get("bus").and_then(|field| reader.text(field));
    description.environments = environments(top, &above, reader);
    description.instances = instances::read(top, &above, reader);
    if top.get("environments").is_some_and(Field::is_unknown) {
        // With no environment to resolve them in, every import would be an error.
        let instances = std::mem::take(&mut description.instances);
        reader.left_out.extend(instances.into_values().map(|instance| instance.group));
    }
    if let Some(fields) = top.get("network").and_then(Field::fields) {
        description.network = network::read(fields, &description.instances, reader);
    }
    description.scenario = scenario(top, reader);
    description.incomplete = reader.has_placeholder;
    description.lacks_components =
        reader.lacks_provider || !reader.left_out.is_empty() || description.instances.is_empty();
    description
}

fn environments(top: Fields<'_>, overrides: &Overrides<'_>, reader: &mut Reader<'_>) -> IndexMap<String, Environment> {
    let mut environments = IndexMap::new();
    for entry in top.entries("environments") {
        let unfit = || Problem::new(format!("{} cannot name an environment", quoted(entry.name)));
        if entry.name == NULL {
            let help = "give it another name, and `extends = \"null\"` if it should start from `null`";
            reader.report(unfit().at(entry.key_span, "`null` is built in").help(help));
            continue;
        }
        if let Err(reason) = values::name(entry.name) {
            reader.report(unfit().at(entry.key_span, reason));
        }
        environments.insert(entry.name.to_owned(), environment(entry, overrides, reader));
    }
    environments
}

fn environment(entry: Field<'_>, overrides: &Overrides<'_>, reader: &mut Reader<'_>) -> Environment {
    let span = entry.key_span;
    // When what it offers is not known, it offers everything, so that no import is reported as missing.
    let everything = Spanned::new(NULL.to_owned(), span);
    let Some(fields) = entry.fields() else {
        reader.lacks_provider = true;
        return Environment { extends: Some(everything), bindings: Vec::new() };
    };
    let mut extends = fields.get("extends").map(|field| reader.text(field).unwrap_or_else(|| everything.clone()));
    reader.lacks_provider |= extends.as_ref().is_some_and(|parent| parent.span == span);
    let bindings = bindings(fields, overrides, reader);
    if fields.get("services").is_some_and(Field::is_unknown) || bindings.len() < fields.entries("services").count() {
        extends.get_or_insert(everything);
    }
    Environment { extends, bindings }
}

fn scenario(top: Fields<'_>, reader: &mut Reader<'_>) -> Scenario {
    let tables = |key: &str| top.items(key).filter_map(Field::fields);
    let simulate = reader.bool(top, "simulate");
    let faults =
        ["faults", "chaos"].into_iter().filter_map(|key| top.get(key)).find(|field| field.items().next().is_some());
    if let (Some(false), Some(key), Some(faults)) = (simulate, top.get("simulate"), faults) {
        reader.conflict(key, faults, "faults and chaos need a simulation");
    }
    Scenario {
        run: top.get("run").filter(|run| !run.is_unknown()).and_then(|run| match run.items().next() {
            Some(_) => Some(run.items().filter_map(|item| reader.instance(item)).collect()),
            None => reader.reject(run, "this runs nothing; leave `run` out to run every instance"),
        }),
        timeout: reader.parse(top, "timeout", values::timeout),
        start_time: reader.parse(top, "start-time", values::time),
        simulate,
        mocks: tables("mocks").filter_map(|fields| expectations::mock(fields, reader)).collect(),
        http: tables("http").filter_map(|fields| expectations::canned_reply(fields, reader)).collect(),
        faults: tables("faults").filter_map(|fields| faults::read(fields, reader)).collect(),
        chaos: top.items("chaos").filter_map(|item| reader.choice(item, &CHAOS)).collect(),
        expect: tables("expect").filter_map(|fields| expectations::expectation(fields, reader)).collect(),
    }
}
