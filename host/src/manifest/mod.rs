//! Text to a description with source spans.
//!
//! The text is decoded (`decode`), parsed (`syntax`) and checked against the key
//! tables (`keys`, `conform`) once. For each profile or test the layers are merged
//! (`overlay`), and only then read (`reader`), so that only the variables in use are needed.

mod binding;
mod bounds;
mod build;
mod conform;
mod decode;
pub(crate) mod description;
mod expectations;
mod faults;
mod field;
mod instances;
mod keys;
mod network;
pub(crate) mod options;
mod overlay;
mod reader;
pub(crate) mod scenario;
mod schema;
mod secrets;
mod syntax;
mod system;
#[cfg(test)]
mod tests;
pub(crate) mod values;
mod variables;

use std::path::{Path, PathBuf};

pub(crate) use build::BuildCommand;
pub(crate) use schema::schema;
pub(crate) use variables::Variables;

use crate::diagnostic::{Problem, Problems, Source, Span, Spanned};
use description::Description;
use field::{Field, Fields};
use keys::Grammar;
use options::Table;
use overlay::Layers;
use reader::Reader;
use values::quoted;

/// A manifest with all its profiles and tests.
pub(crate) struct Manifest {
    source: Source,
    folder: PathBuf,
    grammar: Grammar,
    tree: Table,
    /// Mistakes that no selection or variable can mend.
    problems: Vec<Problem>,
}

/// What to lay over a manifest. A test's own `profile` key wins over `profile`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Selection<'a> {
    pub profile: Option<&'a str>,
    pub test: Option<&'a str>,
}

impl Manifest {
    /// Reads a file in UTF-8 or UTF-16, and fails as [`Manifest::parse`] does.
    pub fn read(path: &Path) -> Result<Manifest, Problems> {
        let text = decode::read(path)?;
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        Manifest::parse(&path.display().to_string(), &text, folder.unwrap_or(Path::new(".")))
    }

    /// Fails only if the text is too large or is not TOML. [`Manifest::describe`] reports all else.
    pub fn parse(name: &str, text: &str, folder: &Path) -> Result<Manifest, Problems> {
        if text.len() > bounds::MANIFEST_BYTES {
            return Err(bounds::manifest_too_large(name).into());
        }
        let source = Source { name: name.into(), text: decode::normalise(text).into() };
        let (document, mut problems) = syntax::parse(&source.text).map_err(|list| Problems::new(&source, list))?;
        let grammar = Grammar::new();
        let mut tree = conform::conform(&document, &grammar, &mut problems);
        overlay::move_services_to_root(&mut tree, &mut problems);
        let mut manifest = Manifest { source: source.clone(), folder: folder.to_owned(), grammar, tree, problems };
        manifest.check_layer_names().map_err(|problem| Problems::new(&source, [problem]))?;
        Ok(manifest)
    }

    pub fn source(&self) -> &Source {
        &self.source
    }

    /// The names of the profiles, in manifest order.
    pub fn profiles(&self) -> Vec<&str> {
        self.layers("profiles").map(|layer| layer.name).collect()
    }

    /// The names of the tests, in manifest order.
    pub fn tests(&self) -> Vec<&str> {
        self.layers("tests").map(|layer| layer.name).collect()
    }

    /// Describes as much as is right, and lists what is wrong in manifest order.
    ///
    /// An unknown key or a wrong type is listed whichever profile or test holds it.
    pub fn describe(&self, selection: Selection<'_>, variables: &Variables) -> (Description, Vec<Problem>) {
        let mut reader = Reader::new(&self.source, variables);
        let mut description = match self.select(selection, &mut reader) {
            Some(layers) => system::read(&layers, &self.grammar, &mut reader),
            None => Description { incomplete: true, lacks_components: true, ..Description::default() },
        };
        description.secrets = std::mem::take(&mut reader.secrets);
        description.source = self.source.clone();
        description.folder = self.folder.clone();
        let mut problems = self.problems.clone();
        problems.extend(reader.into_problems());
        problems.sort_by_key(|problem| problem.labels.first().map(|(span, _)| *span));
        description.incomplete |= !problems.is_empty();
        (description, problems)
    }

    /// Each distinct `build` command of the manifest, its profiles and its tests.
    /// Only the variables in a command and in its component's path must be set.
    pub fn build_commands(&self, variables: &Variables) -> Result<Vec<BuildCommand>, Problems> {
        let profiles = self.profiles().into_iter().map(|name| Selection { profile: Some(name), test: None });
        let tests = self.tests().into_iter().map(|name| Selection { profile: None, test: Some(name) });
        let mut reader = Reader::new(&self.source, variables);
        let mut commands = indexmap::IndexSet::new();
        for selection in [Selection::default()].into_iter().chain(profiles).chain(tests) {
            if let Some(layers) = self.select(selection, &mut reader) {
                commands.extend(build::commands(&layers, &self.grammar, &mut reader));
            }
        }
        let problems = Problems::new(&self.source, self.problems.iter().cloned().chain(reader.into_problems()));
        if problems.list.is_empty() { Ok(commands.into_iter().collect()) } else { Err(problems) }
    }

    /// The folder that relative paths start from, and that `build` commands run in.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    fn top(&self) -> Fields<'_> {
        Fields::new(&self.tree, &self.grammar.manifest)
    }

    fn layers(&self, section: &str) -> impl Iterator<Item = Field<'_>> {
        self.top().entries(section)
    }

    fn check_layer_names(&mut self) -> Result<(), Problem> {
        let layers: Vec<Field<'_>> = self.layers("profiles").chain(self.layers("tests")).collect();
        if let Some(extra) = layers.get(bounds::PROFILES_AND_TESTS) {
            return Err(bounds::too_many("profiles and tests", bounds::PROFILES_AND_TESTS, extra.key_span));
        }
        let unfit = layers.iter().filter(|layer| layer.name.trim().is_empty() || layer.name.contains(char::is_control));
        let problems: Vec<Problem> = unfit
            .map(|layer| {
                Problem::new(format!("{} cannot name a profile or a test", quoted(layer.name)))
                    .at(layer.key_span, "expected one line of printable text")
            })
            .collect();
        self.problems.extend(problems);
        Ok(())
    }

    fn select(&self, selection: Selection<'_>, reader: &mut Reader<'_>) -> Option<Layers> {
        let test = match selection.test {
            Some(name) => Some(self.layer("test", Spanned::from(name), reader)?),
            None => None,
        };
        let profile = match test.and_then(|test| test.get("profile")) {
            Some(field) => Some(reader.text(field)?),
            None => selection.profile.map(|name| name.to_owned().into()),
        };
        let profile = match &profile {
            Some(name) => Some(self.layer("profile", Spanned::new(name, name.span), reader)?),
            None => None,
        };
        Some(Layers::new(&self.tree, profile.into_iter().chain(test).map(|layer| layer.table), &self.grammar))
    }

    fn layer(&self, kind: &str, name: Spanned<&str>, reader: &mut Reader<'_>) -> Option<Fields<'_>> {
        let section = format!("{kind}s");
        if let Some(layer) = self.top().get(&section).and_then(|layers| layers.entry(name.value)) {
            return layer.fields();
        }
        let known: Vec<&str> = self.layers(&section).map(|layer| layer.name).collect();
        let mut problem = Problem::new(format!("there is no {kind} {}", quoted(name.value)));
        if name.span != Span::NONE {
            problem = problem.at(name.span, format!("not in [{section}]"));
        }
        reader.report(match known.is_empty() {
            true => problem.help(format!("`{}` has no [{section}.NAME] table", self.source.name)),
            false => problem.suggest(name.value, known),
        });
        None
    }
}
