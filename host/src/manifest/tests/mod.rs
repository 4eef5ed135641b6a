mod diagnostics;
mod layers;
mod mutation;
mod reading;
mod recovery;
mod reference;

use std::path::Path;

use super::description::Description;
use super::{Manifest, Selection, Variables};
use crate::diagnostic::{Problem, Problems};

const EVERY_KEY: &str = include_str!("every-key.toml");

fn parse(text: &str) -> Result<Manifest, Problems> {
    Manifest::parse("envhost.toml", text, Path::new("project"))
}

/// Selects the manifest's first test, or else its first profile.
fn attempt(manifest: &Manifest, variables: &Variables) -> (Description, Vec<Problem>) {
    let (profile, test) = (manifest.profiles().first().copied(), manifest.tests().first().copied());
    manifest.describe(Selection { profile, test }, variables)
}

fn described_with(text: &str, variables: &Variables) -> Description {
    let manifest = parse(text).unwrap();
    let (description, problems) = attempt(&manifest, variables);
    assert!(problems.is_empty(), "{}", Problems::new(manifest.source(), problems));
    description
}

fn described(text: &str) -> Description {
    let description = described_with(text, &Variables::default());
    assert!(!description.incomplete);
    description
}

fn problems(text: &str, variables: &Variables) -> Problems {
    match parse(text) {
        Ok(manifest) => Problems::new(manifest.source(), attempt(&manifest, variables).1),
        Err(problems) => problems,
    }
}

/// All that a description says, without where it says it.
fn meaning(description: Description) -> String {
    let shown = format!("{:?}", Description { source: Default::default(), ..description });
    let mut parts = shown.split("Span(Some((");
    let first = parts.next().unwrap().to_owned();
    parts.fold(first, |meaning, part| meaning + part.split_once(")))").unwrap().1)
}
