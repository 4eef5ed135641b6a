//! The key tables as a JSON Schema, for editors.

use serde_json::{Map, Value, json};

use super::keys::{Grammar, Record, Shape};

/// The JSON Schema of a manifest. It is draft 7, which is the one that TOML editors read.
pub(crate) fn schema() -> String {
    let grammar = Grammar::new();
    let inner = grammar.records().into_iter().skip(1);
    let mut definitions: Map<String, Value> = inner.map(|inner| (inner.name.to_owned(), record(inner))).collect();
    // The other keys of a binding are its provider's.
    definitions[grammar.binding.name]["additionalProperties"] = json!(true);
    definitions.insert("variable".to_owned(), json!({ "type": "string", "pattern": r"\$\{" }));
    let mut schema = record(&grammar.manifest);
    schema["$schema"] = json!("http://json-schema.org/draft-07/schema#");
    schema["title"] = json!("envhost manifest");
    schema["definitions"] = definitions.into();
    schema.sort_all_objects();
    format!("{schema:#}\n")
}

fn record(record: &Record) -> Value {
    let properties = record.keys.iter().map(|key| {
        let mut schema = shape(&key.shape);
        // Draft 7 ignores whatever stands beside a reference.
        if schema.get("$ref").is_some() {
            schema = json!({ "allOf": [schema] });
        }
        schema["description"] = json!(key.about);
        (key.name.to_owned(), schema)
    });
    let properties: Map<String, Value> = properties.collect();
    let mut schema = json!({ "type": "object", "properties": properties, "additionalProperties": false });
    let required: Vec<&str> = record.keys.iter().filter(|key| key.required).map(|key| key.name).collect();
    if !required.is_empty() {
        schema["required"] = json!(required);
    }
    schema
}

fn shape(of: &Shape) -> Value {
    let reference = |name: &str| json!({ "$ref": format!("#/definitions/{name}") });
    let or_variable = |schema: Value| json!({ "anyOf": [schema, reference("variable")] });
    match of {
        Shape::Text | Shape::Duration | Shape::Time => json!({ "type": "string" }),
        Shape::Choice(choices) => or_variable(json!({ "enum": choices })),
        Shape::Bool => or_variable(json!({ "type": "boolean" })),
        Shape::Integer(range) if *range.end() == i64::MAX => {
            or_variable(json!({ "type": "integer", "minimum": range.start() }))
        }
        Shape::Integer(range) => {
            or_variable(json!({ "type": "integer", "minimum": range.start(), "maximum": range.end() }))
        }
        Shape::Share => or_variable(json!({ "type": "number", "minimum": 0, "maximum": 1 })),
        Shape::Size => json!({ "type": ["string", "integer"], "minimum": 0 }),
        Shape::Scalar => json!({ "type": ["string", "number", "boolean"] }),
        Shape::List(item) => json!({ "type": "array", "items": shape(item) }),
        Shape::Map(value) => json!({ "type": "object", "additionalProperties": shape(value) }),
        Shape::Record(record) => reference(record.name),
        Shape::Binding(record) => json!({ "anyOf": [{ "type": "string" }, reference(record.name)] }),
        Shape::Any => json!({}),
    }
}
