//! `envhost graph` and `envhost inspect`.

mod diagram;
mod graph;
mod inspect;
mod tree;

use std::path::PathBuf;

use self::graph::Graph;
use super::session::{self, DEFAULT_MANIFEST, Project};
use super::{Status, terminal};
use crate::diagnostic::{Problem, Spanned};
use crate::manifest::Selection;
use crate::plan::Purpose;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    Graph(ShowGraph),
    Inspect(inspect::Inspect),
}

impl Command {
    pub fn execute(self) -> Status {
        match self {
            Command::Graph(command) => command.execute(),
            Command::Inspect(command) => command.execute(),
        }
    }
}

/// Shows each service that an instance reaches, where it comes from, and who shares it.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  envhost graph
  envhost graph --profile production --only login
  envhost graph --format dot | dot -Tsvg > system.svg")]
pub(super) struct ShowGraph {
    /// A manifest, or a folder that holds one
    #[arg(default_value = DEFAULT_MANIFEST)]
    manifest: PathBuf,
    /// How to write the graph
    #[arg(long, value_enum, default_value_t = Format::Tree)]
    format: Format,
    /// Lays this profile over the manifest
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// Lays this test over the manifest
    #[arg(long, value_name = "NAME")]
    test: Option<String>,
    /// Shows only these instances
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    only: Vec<String>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Tree,
    Dot,
    Mermaid,
    Json,
}

impl ShowGraph {
    fn execute(self) -> Status {
        let project = Project::open(&self.manifest)?;
        let selection = Selection { profile: self.profile.as_deref(), test: self.test.as_deref() };
        let (mut description, problems) = project.manifest.describe(selection, &project.variables);
        if !self.only.is_empty() {
            description.scenario.run = Some(self.only.into_iter().map(Spanned::from).collect());
        }
        let plan = session::workshop().plan((description, problems), &project.loader, Purpose::Run)?;
        let graph = Graph::new(&plan);
        terminal::print(&match self.format {
            Format::Tree => tree::draw(&graph),
            Format::Dot => diagram::dot(&graph),
            Format::Mermaid => diagram::mermaid(&graph),
            Format::Json => {
                let json = serde_json::to_string_pretty(&graph);
                json.map_err(|error| Problem::new(format!("cannot write the graph: {error}")))? + "\n"
            }
        });
        Ok(0)
    }
}
