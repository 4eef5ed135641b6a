//! Draws a graph for Graphviz and for Mermaid. Each store is a box, with its own providers inside.

use indexmap::IndexMap;

use super::graph::{Graph, Import, Kind};

struct Shape {
    id: String,
    lines: Vec<String>,
    kind: Option<Kind>,
}

#[derive(Default)]
struct Diagram<'a> {
    /// By the name of the instance or shared component. Shared host services are in none.
    boxes: IndexMap<Option<&'a str>, Vec<Shape>>,
    /// The services on each arrow, from a consumer to a provider.
    arrows: IndexMap<(String, String), Vec<String>>,
}

impl<'a> Diagram<'a> {
    fn new(graph: &Graph<'a>) -> Diagram<'a> {
        let mut diagram = Diagram::default();
        let mut is_drawn = vec![false; graph.providers.len()];
        let every_import = graph.instances.iter().flat_map(|instance| &instance.imports);
        let every_import = every_import.chain(graph.providers.iter().flat_map(|provider| &provider.imports));
        every_import.for_each(|import| is_drawn[import.provider] |= !import.is_ambient);

        for (index, instance) in graph.instances.iter().enumerate() {
            let lines = vec![instance.name.to_owned(), instance.component.to_owned()];
            diagram.add(Some(instance.name), Shape { id: format!("i{index}"), lines, kind: None }, &instance.imports);
        }
        for provider in graph.providers.iter().filter(|provider| is_drawn[provider.id]) {
            let lines = provider.name.into_iter().chain([provider.r#use]).map(str::to_owned);
            let lines = lines.chain(provider.shared_in.map(|environment| format!("shared in {environment}")));
            let shape = Shape { id: format!("p{}", provider.id), lines: lines.collect(), kind: Some(provider.kind) };
            let store = provider.owner.or(provider.name.filter(|_| provider.kind != Kind::Host));
            diagram.add(store, shape, &provider.imports);
        }
        diagram
    }

    fn add(&mut self, store: Option<&'a str>, shape: Shape, imports: &[Import<'_>]) {
        for import in imports.iter().filter(|import| !import.is_ambient) {
            let only = import.only.as_ref().map(|functions| format!(" (only {})", functions.join(", ")));
            let services = self.arrows.entry((shape.id.clone(), format!("p{}", import.provider))).or_default();
            services.push(format!("{}{}", import.service, only.unwrap_or_default()));
        }
        self.boxes.entry(store).or_default().push(shape);
    }
}

pub(super) fn dot(graph: &Graph<'_>) -> String {
    let label = |lines: &[String]| {
        let escaped = lines.iter().map(|line| line.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;"));
        format!("label=\"{}\"", escaped.collect::<Vec<_>>().join("\\n"))
    };
    let diagram = Diagram::new(graph);
    let mut text = "digraph envhost {\n  rankdir=LR;\n".to_owned();
    for (index, (store, shapes)) in diagram.boxes.iter().enumerate() {
        let indent = if store.is_some() { "    " } else { "  " };
        text.extend(store.map(|name| format!("  subgraph cluster_{index} {{\n    {};\n", label(&[name.to_owned()]))));
        for Shape { id, lines, kind } in shapes {
            let look = match kind {
                None => "shape=box, style=bold",
                Some(Kind::Component) => "shape=box",
                Some(Kind::Decorator) => "shape=box, style=dashed",
                Some(Kind::Host | Kind::Double) => "shape=box, style=rounded",
            };
            text += &format!("{indent}{id} [{}, {look}];\n", label(lines));
        }
        text.extend(store.map(|_| "  }\n"));
    }
    text.extend(
        diagram.arrows.iter().map(|((from, to), services)| format!("  {from} -> {to} [{}];\n", label(services))),
    );
    text + "}\n"
}

pub(super) fn mermaid(graph: &Graph<'_>) -> String {
    let label = |lines: &[String]| {
        let escape = |c: char| if "\"#&<>`|".contains(c) { format!("#{};", u32::from(c)) } else { c.into() };
        let escaped = lines.iter().map(|line| line.chars().map(escape).collect::<String>());
        format!("\"{}\"", escaped.collect::<Vec<_>>().join("<br>"))
    };
    let diagram = Diagram::new(graph);
    let mut text = "flowchart LR\n".to_owned();
    for (index, (store, shapes)) in diagram.boxes.iter().enumerate() {
        let indent = if store.is_some() { "    " } else { "  " };
        text.extend(store.map(|name| format!("  subgraph s{index} [{}]\n", label(&[name.to_owned()]))));
        for Shape { id, lines, kind } in shapes {
            let (open, close) = match kind {
                None => ("[[", "]]"),
                Some(Kind::Component) => ("[", "]"),
                Some(Kind::Decorator) => ("{{", "}}"),
                Some(Kind::Host | Kind::Double) => ("(", ")"),
            };
            text += &format!("{indent}{id}{open}{}{close}\n", label(lines));
        }
        text.extend(store.map(|_| "  end\n"));
    }
    text.extend(
        diagram.arrows.iter().map(|((from, to), services)| format!("  {from} -->|{}| {to}\n", label(services))),
    );
    text
}
