//! Reads `[[faults]]`.

use std::collections::HashMap;

use super::field::{Field, Fields};
use super::keys::CHAOS;
use super::reader::Reader;
use super::scenario::{Chaos, Fault, FaultKind};
use super::values::{self, quoted};
use crate::diagnostic::{Problem, Spanned};

pub(super) fn read(fields: Fields<'_>, reader: &mut Reader<'_>) -> Option<Fault> {
    let at = reader.parse(fields, "at", values::duration).unwrap_or_default();
    let lasts = reader.parse(fields, "for", values::duration);
    let kinds = CHAOS.map(|(key, _)| key);
    let Some(field) = reader.one_of(fields, &kinds, "a fault does one thing; write another for the other") else {
        let problem = Problem::new("this fault does nothing").at(fields.span, "what goes wrong?");
        reader.report(problem.help(format!("add one of `{}`", kinds.join("`, `"))));
        return None;
    };
    if let Some(one_way) = fields.get("one-way").filter(|_| fields.get("partition").is_none()) {
        reader.conflict(field, one_way, "only a partition can be one-way");
    }
    let kind = match CHAOS.iter().find(|(key, _)| *key == field.name)?.1 {
        Chaos::Partition => {
            let one_way = reader.bool(fields, "one-way").unwrap_or(false);
            FaultKind::Partition { groups: groups(field, reader)?, one_way }
        }
        Chaos::Crash => FaultKind::Crash(reader.instance(field)?),
        Chaos::Pause => FaultKind::Pause(reader.instance(field)?),
        Chaos::DiskFull => FaultKind::DiskFull(reader.instance(field)?),
        Chaos::Latency => {
            let (least, most) = reader.parse(fields, field.name, values::latency)?;
            FaultKind::Latency(least, most)
        }
        Chaos::Loss => FaultKind::Loss(reader.share(fields, field.name)?),
        Chaos::Skew => skew(field.fields()?, reader)?,
    };
    Some(Fault { at, lasts, kind })
}

fn groups(field: Field<'_>, reader: &mut Reader<'_>) -> Option<Vec<Vec<Spanned<String>>>> {
    if field.is_unknown() || field.items().any(Field::is_unknown) {
        return None;
    }
    if field.items().count() < 2 || field.items().any(|group| group.items().next().is_none()) {
        return reader.reject(field, "expected two or more groups of instances, such as [[\"client\"], [\"server\"]]");
    }
    let groups: Vec<Vec<Spanned<String>>> =
        field.items().map(|group| group.items().filter_map(|name| reader.instance(name)).collect()).collect();
    let mut seen = HashMap::new();
    for name in groups.iter().flatten() {
        if let Some(first) = seen.insert(&name.value, name.span) {
            let problem = Problem::new(format!("{} is in a partition twice", quoted(name)));
            reader.report(problem.at(name.span, "again here").at(first, "first here"));
        }
    }
    Some(groups)
}

fn skew(fields: Fields<'_>, reader: &mut Reader<'_>) -> Option<FaultKind> {
    let instance = reader.require(fields, "instance").and_then(|field| reader.instance(field));
    let by = reader.require(fields, "by").and_then(|field| reader.spanned(field, values::signed_nanoseconds));
    Some(FaultKind::Skew { instance: instance?, by: by?.value })
}
