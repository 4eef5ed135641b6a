//! Reads `[network]`.

use std::collections::HashMap;

use indexmap::IndexMap;

use super::description::{Exposure, Instance, Network};
use super::field::{Field, Fields};
use super::reader::Reader;
use super::values::{self, quoted};
use crate::diagnostic::{Problem, Span, Spanned};

pub(super) fn read(fields: Fields<'_>, instances: &IndexMap<String, Instance>, reader: &mut Reader<'_>) -> Network {
    let default = Network::default();
    Network {
        latency: reader.parse(fields, "latency", values::latency),
        loss: reader.share(fields, "loss").unwrap_or(default.loss),
        tcp_timeout: reader.parse(fields, "tcp-timeout", values::timeout).unwrap_or(default.tcp_timeout),
        hosts: hosts(fields, instances, reader),
        expose: expose(fields, reader),
    }
}

/// These keys are strings like any other, so they take variables too.
fn parse_key<T>(
    entry: Field<'_>,
    what: &str,
    parse: fn(&str) -> Result<T, String>,
    reader: &mut Reader<'_>,
) -> Option<T> {
    let problem = |reason| Problem::new(format!("{} is not {what}", quoted(entry.name))).at(entry.key_span, reason);
    parse(&reader.expand(entry.name, entry.key_span)?).map_err(|reason| reader.report(problem(reason))).ok()
}

fn hosts(
    fields: Fields<'_>,
    instances: &IndexMap<String, Instance>,
    reader: &mut Reader<'_>,
) -> IndexMap<String, Spanned<String>> {
    let mut taken: HashMap<String, Span> =
        instances.iter().map(|(name, instance)| (name.to_ascii_lowercase(), instance.span)).collect();
    let mut hosts = IndexMap::new();
    for entry in fields.entries("hosts") {
        let target = reader.instance(entry);
        // A key with bare dots has been reported as a table, and is only the start of a name.
        let name = (!entry.is_unknown()).then(|| parse_key(entry, "a host name", values::host_name, reader)).flatten();
        let (Some(name), Some(target)) = (name, target) else { continue };
        match taken.insert(name.clone(), entry.key_span) {
            Some(first) if !target.eq_ignore_ascii_case(&name) => {
                let problem = Problem::new(format!("the host name {} is taken", quoted(entry.name)));
                reader.report(problem.at(entry.key_span, "wanted here").at(first, "taken here"));
            }
            _ => {
                hosts.insert(name, target);
            }
        }
    }
    hosts
}

fn expose(fields: Fields<'_>, reader: &mut Reader<'_>) -> Vec<Exposure> {
    let mut taken = HashMap::new();
    let mut exposures = Vec::new();
    for entry in fields.entries("expose") {
        let inside = parse_key(entry, "a port of an instance", values::virtual_port, reader);
        let (Some((host, port)), Some(address)) = (inside, reader.spanned(entry, values::real_address)) else {
            continue;
        };
        // Port 0 is whichever port is free, so it cannot clash.
        if let Some(first) = taken.insert(address.value, address.span).filter(|_| address.port() != 0) {
            let problem = Problem::new("two ports are exposed at one real address");
            reader.report(problem.at(address.span, "again here").at(first, "first here"));
        } else if !reader.is_left_out(&host) {
            exposures.push(Exposure { host: Spanned::new(host, entry.key_span), port, address });
        }
    }
    exposures
}
