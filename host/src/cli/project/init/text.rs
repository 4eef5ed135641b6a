//! A draft as a commented manifest.

use indexmap::IndexSet;

use super::draft::{Draft, Instance, Service};
use crate::cli::session::DEFAULT_MANIFEST;
use crate::trace::event::Ending;

pub(super) const TEST: &str = "first";

/// Host services that give a guest little until they are bound, each with a binding that gives more.
const SUGGESTIONS: [(&str, &str, &str); 4] = [
    ("wasi:filesystem", "has no directories", r#"{ use = "dir", path = "data", read-only = true }"#),
    ("wasi:keyvalue", "is in memory, one for each instance", r#"{ use = "memory", shared = true }"#),
    ("wasi:sockets", "reaches only other instances", r#"{ use = "system", allow = ["127.0.0.1:5432"] }"#),
    ("wasi:http", "reaches only other instances", r#"{ use = "system", allow = ["https://example.com"] }"#),
];

pub(super) fn manifest(draft: &Draft) -> String {
    let mut blocks = vec![
        "# `envhost run` runs this system, `envhost test` tests it, and `envhost graph` shows who gets what."
            .to_owned(),
    ];
    blocks.push(format!("[services]\n{}", bindings(draft).join("\n\n")).trim_end().to_owned());
    blocks.extend(draft.instances.iter().map(|instance| table(draft, instance)));
    blocks.push(format!(
        "# A test is a simulated run, which must succeed and meet each `expect`.\n[tests.{TEST}]\ntimeout = \"10m\""
    ));
    blocks.extend(draft.instances.iter().filter_map(expectation));
    blocks.join("\n\n") + "\n"
}

pub(super) fn summary(draft: &Draft) -> String {
    let mut lines = vec![format!("Wrote {DEFAULT_MANIFEST}. Next, run `envhost test` or `envhost run`.")];
    let nulls = used_services(draft).filter(|service| service.provider.is_none() && !service.is_built_in);
    lines.extend(nulls.map(|service| format!("  nothing provides `{}`, so it is `null`", service.name)));
    lines.extend(draft.instances.iter().filter_map(|instance| match instance.ending.as_ref()? {
        Ending::Stopped if !instance.is_handler => {
            Some(format!("  `{}` did not end, so it is a daemon", instance.name))
        }
        ending if ending.is_failure() => Some(format!(
            "  the test expects that `{}` fails, because it {}",
            instance.name,
            one_line(&ending.summary())
        )),
        _ => None,
    }));
    lines.join("\n") + "\n"
}

fn used_services(draft: &Draft) -> impl Iterator<Item = &Service> {
    let used = draft.used_parts();
    draft.services.values().filter(move |service| service.importers.iter().any(|part| used.contains(part)))
}

fn bindings(draft: &Draft) -> Vec<String> {
    let is_bound =
        |service: &&Service| !service.is_built_in || service.provider.is_some() || !service.decorators.is_empty();
    let mut blocks: Vec<String> =
        used_services(draft).filter(is_bound).map(|service| binding(draft, service)).collect();
    let defaults: IndexSet<&str> =
        used_services(draft).filter(|service| !is_bound(service)).map(|service| service.name.package()).collect();
    for (package, default, binding) in SUGGESTIONS.iter().filter(|(package, ..)| defaults.contains(package)) {
        blocks.push(format!("# By default {package} {default}.\n# \"{package}\" = {binding}"));
    }
    let mut mentioned = draft.used_parts();
    for service in used_services(draft) {
        mentioned.extend(service.twins.iter().chain(service.unfit.iter().map(|(part, _)| part)));
    }
    let unused = (0..draft.parts.len()).filter(|part| !mentioned.contains(part));
    blocks.extend(unused.map(|part| format!("# No program needs what {} exports.", location(draft, part))));
    blocks
}

fn binding(draft: &Draft, service: &Service) -> String {
    let list = |parts: &[usize]| Vec::from_iter(parts.iter().map(|part| location(draft, *part))).join(", ");
    let mut lines = vec![format!("# Imported by {}.", list(&service.importers))];
    lines.extend(
        service.unfit.iter().map(|(part, reason)| format!("# {} exports it, but {reason}.", location(draft, *part))),
    );
    if !service.twins.is_empty() {
        lines.push(format!("# Also exported by {}.", list(&service.twins)));
    }
    let provider = match service.provider {
        Some(part) => {
            lines
                .push("# Each instance gets its own. For one in all, write { use = \"…\", shared = true }.".to_owned());
            Some(location(draft, part))
        }
        None if service.is_built_in => None,
        None => {
            lines.push(
                "# Nothing provides it. `null` does nothing and returns zero values; a test can mock it.".to_owned(),
            );
            Some(quoted("null"))
        }
    };
    let wrap = list(&service.decorators);
    let value = match provider {
        Some(provider) if wrap.is_empty() => provider,
        Some(provider) => format!("{{ use = {provider}, wrap = [{wrap}] }}"),
        None => format!("{{ wrap = [{wrap}] }}"),
    };
    let name = &service.name;
    let versions = draft.services.values().filter(|other| other.name.unversioned() == name.unversioned()).count();
    lines.push(format!("{} = {value}", quoted(if versions > 1 { name.as_str() } else { name.unversioned() })));
    lines.join("\n")
}

fn table(draft: &Draft, instance: &Instance) -> String {
    let name = &instance.name;
    let rest = match instance.ending {
        _ if instance.is_handler => {
            format!(
                "# It serves http://{name}/. To let real clients in, add this table:\n# [network]\n# expose = {{ \"{name}:80\" = \"127.0.0.1:8080\" }}"
            )
        }
        Some(Ending::Stopped) => {
            "# It did not end in a trial run, so a run does not wait for it.\ndaemon = true".to_owned()
        }
        _ => "args = []".to_owned(),
    };
    format!("[instances.{name}]\ncomponent = {}\n{rest}", location(draft, instance.part))
}

fn expectation(instance: &Instance) -> Option<String> {
    let ending = instance.ending.as_ref()?;
    let advice = match ending.code()? {
        0 => "# stdout = \"text that it must print\"".to_owned(),
        _ => format!("# In a trial run it {}\n# Give it what it needs, and expect 0.", one_line(&ending.summary())),
    };
    Some(format!("[[tests.{TEST}.expect]]\ninstance = \"{}\"\nexit = {}\n{advice}", instance.name, ending.code()?))
}

fn location(draft: &Draft, part: usize) -> String {
    quoted(&draft.parts[part].location)
}

/// A JSON string is also a TOML one, and is always on one line.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text.replace("${", "$${")).to_string()
}

fn one_line(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(200).collect()
}
