//! `envhost init`.

mod draft;
mod text;
mod trial;

use std::path::Path;

use self::draft::{Draft, Part};
use super::{already_exists, create, download_progress};
use crate::cli::session::{self, DEFAULT_MANIFEST};
use crate::cli::{FAILED, Status, terminal};
use crate::diagnostic::{Problem, Problems};
use crate::link::loader::Loader;
use crate::manifest::description::Location;
use crate::plan::Components;

/// Writes a starting envhost.toml for these components, with a first test.
///
/// Each import is bound to the first component that exports it, and to `null` if nothing provides it. The programs
/// are then tried in a simulation, which touches nothing real, to see which are daemons and how the others end.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  envhost init app.wasm database.wasm\n  envhost init build/*.wasm && envhost test")]
pub(in crate::cli) struct Init {
    /// Programs and providers: paths, or `oci://` references
    #[arg(required = true, value_name = "FILE.wasm")]
    components: Vec<String>,
}

impl Init {
    pub fn execute(self) -> Status {
        let path = Path::new(DEFAULT_MANIFEST);
        if path.symlink_metadata().is_ok() {
            return Err(already_exists(path).into());
        }
        let (workshop, loader) =
            (session::workshop(), Loader::new(".".as_ref()).showing_downloads(download_progress()));
        let mut draft = Draft::new(load(&self.components, &loader)?, &workshop.catalog)?;
        let verdict = trial::settle(&mut draft, &workshop, &loader);
        create(path, &text::manifest(&draft))?;
        terminal::print(&text::summary(&draft));
        if let Err(problems) = verdict {
            terminal::report(&problems);
            terminal::print_error(&format!(
                "{DEFAULT_MANIFEST} is written, but its test will fail until this is mended\n"
            ));
            return Ok(FAILED);
        }
        Ok(0)
    }
}

/// Each distinct component, in the order given.
fn load(arguments: &[String], loader: &Loader) -> Result<Vec<Part>, Problems> {
    let (mut parts, mut problems) = (Vec::<Part>::new(), Vec::new());
    for text in arguments {
        let location =
            if text.starts_with("oci://") { Location::Oci(text.clone()) } else { Location::File(text.into()) };
        let extension = Path::new(text).extension().unwrap_or_default().to_ascii_lowercase();
        match loader.load(&location) {
            Ok(_) if matches!(location, Location::File(_)) && extension != "wasm" && extension != "wat" => problems
                .push(
                    Problem::new(format!("a manifest would not take `{text}` for a component"))
                        .help("rename it to end in `.wasm`"),
                ),
            Ok(component) if parts.iter().any(|part| std::sync::Arc::ptr_eq(&part.component, &component)) => {}
            Ok(component) => parts.push(Part { location: text.clone(), component }),
            Err(problem) => problems.push(problem),
        }
    }
    if problems.is_empty() { Ok(parts) } else { Err(Problems::new(&Default::default(), problems)) }
}
