//! Finds the `build` commands beside components.

use std::path::PathBuf;

use super::description::Location;
use super::field::{Field, Fields};
use super::keys::Grammar;
use super::overlay::Layers;
use super::reader::Reader;
use super::values;
use crate::diagnostic::Span;

/// How to make one component.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct BuildCommand {
    /// A command line, to run in the manifest's folder.
    pub command: String,
    /// The file that it makes, relative to the manifest's folder.
    pub component: PathBuf,
    pub span: Span,
}

/// In manifest order.
pub(super) fn commands(layers: &Layers, grammar: &Grammar, reader: &mut Reader<'_>) -> Vec<BuildCommand> {
    let top = Fields::new(&layers.merged, &grammar.test);
    let overrides = layers.overrides.iter().map(|layer| Fields::new(layer, &grammar.test));
    let mut commands = Vec::new();
    for owner in overrides.chain(top.entries("environments").filter_map(Field::fields)) {
        commands.extend(of_bindings(owner, reader));
    }
    for instance in top.entries("instances").filter_map(Field::fields) {
        let mut bindings = instance.entries("services").filter_map(Field::fields);
        if instance.get("build").is_none() && bindings.all(|binding| binding.get("build").is_none()) {
            continue;
        }
        let replicas: Option<u64> = reader.number(instance, "replicas");
        for number in 1..=replicas.unwrap_or(1) {
            reader.replica = replicas.map(|_| number);
            commands.extend(command(instance, "component", reader));
            commands.extend(of_bindings(instance, reader));
        }
        reader.replica = None;
    }
    commands.sort_by_key(|command| command.span);
    commands
}

fn of_bindings(owner: Fields<'_>, reader: &mut Reader<'_>) -> Vec<BuildCommand> {
    owner.entries("services").filter_map(|binding| command(binding.fields()?, "use", reader)).collect()
}

fn command(fields: Fields<'_>, component_key: &str, reader: &mut Reader<'_>) -> Option<BuildCommand> {
    let build = fields.get("build")?;
    let command = reader.string(build);
    let field = reader.require(fields, component_key)?;
    match reader.spanned(field, values::location)?.value {
        Location::File(path) if component_key == "component" || values::is_component(&path.to_string_lossy()) => {
            Some(BuildCommand { command: command?, component: path, span: build.span() })
        }
        _ => reader.reject(build, format!("`{component_key}` is not a file that a command could make")),
    }
}
