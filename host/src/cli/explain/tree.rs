//! Draws a graph as text: a tree for each instance, then who shares what.

use std::collections::HashSet;

use indexmap::IndexSet;

use super::graph::{Graph, Import, Kind, Provider};

pub(super) fn draw(graph: &Graph<'_>) -> String {
    let mut sections = Vec::new();
    for instance in &graph.instances {
        let daemon = if instance.daemon { "daemon " } else { "" };
        let text = format!(
            "{}: {} ({daemon}{} in {})\n",
            instance.name, instance.component, instance.role, instance.environment
        );
        let mut tree = Tree { graph, text, drawn: HashSet::new() };
        tree.branches(&instance.imports, "");
        sections.push(tree.text);
    }
    let shared = graph.providers.iter().filter_map(|provider| {
        let (name, environment) = provider.name.zip(provider.shared_in)?;
        Some(format!("  {name} ({}, in {environment}): {}\n", provider.r#use, provider.used_by.join(", ")))
    });
    let shared: String = shared.collect();
    sections.push(if shared.is_empty() { "nothing is shared\n".to_owned() } else { format!("shared:\n{shared}") });
    sections.join("\n")
}

struct Tree<'a> {
    graph: &'a Graph<'a>,
    text: String,
    /// The providers whose imports this instance's tree already has.
    drawn: HashSet<usize>,
}

impl Tree<'_> {
    fn branches(&mut self, imports: &[Import<'_>], indent: &str) {
        let providers = &self.graph.providers;
        let (ambient, mut imports): (Vec<_>, Vec<_>) = imports.iter().partition(|import| import.is_ambient);
        // What a manifest had to decide comes before what the host offers anyway.
        imports.sort_by_key(|import| (providers[import.provider].kind == Kind::Host, import.service));
        for (index, import) in imports.iter().enumerate() {
            let is_last = index + 1 == imports.len() && ambient.is_empty();
            let (branch, trunk) = if is_last { ("└─", "   ") } else { ("├─", "│  ") };
            let provider = &providers[import.provider];
            let is_new = self.drawn.insert(provider.id);
            let again = if is_new || provider.imports.is_empty() { "" } else { ", as above" };
            let facts = facts(import, provider);
            self.text += &format!("{indent}{branch} {} ← {} ({facts}{again})\n", import.service, provider.r#use);
            if is_new {
                self.branches(&provider.imports, &format!("{indent}{trunk}"));
            }
        }
        let mut packages: IndexSet<&str> =
            ambient.iter().filter_map(|import| providers[import.provider].name).collect();
        if !packages.is_empty() {
            packages.sort_unstable();
            self.text += &format!("{indent}└─ {} ← builtin\n", Vec::from_iter(packages).join(", "));
        }
    }
}

fn facts(import: &Import<'_>, provider: &Provider<'_>) -> String {
    let mut facts = Vec::new();
    facts.extend((provider.kind == Kind::Decorator).then(|| "decorator".to_owned()));
    facts.push(import.bound_in.map_or("default".to_owned(), |environment| format!("bound in {environment}")));
    facts.extend(match (provider.kind, provider.name, provider.shared_in) {
        (Kind::Double, ..) => None,
        (Kind::Host, _, Some(environment)) => Some(format!("shared in {environment}")),
        (_, Some(name), Some(_)) => Some(format!("shared as {name}")),
        _ => provider.owner.map(|owner| format!("private to {owner}")),
    });
    facts.extend(import.only.as_ref().map(|functions| format!("only [{}]", functions.join(", "))));
    facts.join(", ")
}
