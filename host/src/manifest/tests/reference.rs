//! The key tables, the reader, the schema and the manual agree.

use std::fs;
use std::path::{Path, PathBuf};

use super::{EVERY_KEY, attempt, described_with, meaning, parse};
use crate::manifest::field::{Field, Fields};
use crate::manifest::keys::Grammar;
use crate::manifest::options::Value;
use crate::manifest::{Variables, schema};

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

#[test]
fn the_published_schema_is_current() {
    let path = in_repository("schema/envhost.schema.json");
    if std::env::var("INSTA_UPDATE").is_ok_and(|mode| mode == "always") {
        fs::write(&path, schema()).unwrap();
    }
    assert!(fs::read_to_string(path).unwrap() == schema(), "run this test with INSTA_UPDATE=always");
}

#[test]
fn the_manual_has_every_key_and_its_examples_are_right() {
    let manual = fs::read_to_string(in_repository("docs/manifest.md")).unwrap();
    for name in Grammar::new().records().iter().flat_map(|record| record.names()) {
        assert!(manual.contains(&format!("`{name}`")), "`{name}` is not in the manual");
    }
    let examples: Vec<&str> = manual.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(!examples.is_empty());
    for example in examples {
        described_with(example, &Variables::new(|_| None).lenient());
    }
}

/// Each key with a fixed name below `fields`, and the name of its record.
fn fixed_keys<'a>(fields: Fields<'a>, found: &mut Vec<(&'a str, Field<'a>)>) {
    for field in fields.record.names().filter_map(|name| fields.get(name)) {
        found.push((fields.record.name, field));
        let inner = [field].into_iter().chain(field.items()).chain(field.entries());
        inner.filter_map(Field::fields).for_each(|inner| fixed_keys(inner, found));
    }
}

#[test]
fn the_reader_reads_every_key_of_the_tables() {
    let manifest = parse(EVERY_KEY).unwrap();
    let mut found = Vec::new();
    fixed_keys(manifest.top(), &mut found);
    // A profile and a test are read as the top is, and `services` has moved from there to the root.
    let is_top = |record: &str| ["manifest", "profile", "test"].contains(&record);
    for record in manifest.grammar.records() {
        for name in record.names() {
            let is_here = |holder: &str| holder == record.name || (is_top(holder) && is_top(record.name));
            assert!(found.iter().any(|(holder, key)| is_here(holder) && key.name == name), "the sample lacks {name}");
        }
    }
    // A value that is read notices an unset variable, unless a layer replaces it.
    let mut unread = Vec::new();
    for (_, field) in found.iter().filter(|(_, field)| !matches!(field.value.value, Value::Table(_) | Value::List(_))) {
        let mut text = EVERY_KEY.to_owned();
        text.replace_range(field.span().range().unwrap(), "'${UNSET}'");
        let changed = parse(&text).unwrap();
        let unnoticed = |description| meaning(description) == meaning(attempt(&manifest, &Variables::default()).0);
        if unnoticed(attempt(&changed, &Variables::default()).0)
            && changed.build_commands(&Variables::default()).is_ok()
        {
            unread.push(&EVERY_KEY[field.span().range().unwrap()]);
        }
    }
    assert_eq!(unread, ["\"1ms..20ms\""], "only the latency that the profile replaces goes unread");
}
