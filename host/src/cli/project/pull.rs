//! `envhost pull`.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::Arc;

use indexmap::IndexMap;

use crate::cli::session::{DEFAULT_MANIFEST, Project};
use crate::cli::{Status, terminal};
use crate::diagnostic::{Problem, Problems, Span, Spanned};
use crate::link::loader::Loader;
use crate::manifest::Selection;
use crate::manifest::description::{Description, Location, Provider};
use crate::oci::{Download, Progress, Reference};
use crate::plan::Components;

/// Fetches the `oci://` components of a manifest, its profiles and its tests, and pins them in envhost.lock.
///
/// Other commands fetch what they lack. After this one, they need no registry.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  envhost pull\n  envhost pull --update")]
pub(in crate::cli) struct Pull {
    #[arg(default_value = DEFAULT_MANIFEST)]
    manifest: PathBuf,
    /// Pin each tag to what it means now
    #[arg(long)]
    update: bool,
}

impl Pull {
    pub fn execute(self) -> Status {
        let Project { manifest, loader, variables, .. } = Project::open(&self.manifest)?;
        let loader = if self.update { loader.updating_pins() } else { loader };
        let profiles = manifest.profiles().into_iter().map(|name| Selection { profile: Some(name), test: None });
        let tests = manifest.tests().into_iter().map(|name| Selection { profile: None, test: Some(name) });
        let (mut references, mut problems) = (IndexMap::new(), Vec::new());
        for selection in [Selection::default()].into_iter().chain(profiles).chain(tests) {
            let (description, found) = manifest.describe(selection, &variables.lenient());
            problems.extend(found);
            for (text, span) in references_in(&description) {
                references.entry(text.to_owned()).or_insert(span);
            }
        }
        if problems.is_empty() {
            if references.is_empty() {
                terminal::print_error(&format!("{} has no `oci://` components\n", manifest.source().name));
            }
            for (text, span) in references {
                problems.extend(pull(&loader, text).err().map(|problem| problem.at(span, "named here")));
            }
        }
        if problems.is_empty() { Ok(0) } else { Err(Problems::new(manifest.source(), problems)) }
    }
}

fn pull(loader: &Loader, text: String) -> Result<(), Problem> {
    let reference = Reference::parse(&text)?;
    let before = loader.registries().pin(&reference)?;
    loader.load(&Location::Oci(text))?;
    if let Some(digest) = loader.registries().pin(&reference)? {
        let change = before.filter(|before| *before != digest).map(|before| format!(" (was {before})"));
        terminal::print(&format!("{reference} is {digest}{}\n", change.unwrap_or_default()));
    }
    Ok(())
}

fn references_in(description: &Description) -> impl Iterator<Item = (&str, Span)> {
    let instances = description.instances.values();
    let bindings = (description.environments.values().map(|environment| &environment.bindings))
        .chain(instances.clone().map(|instance| &instance.bindings))
        .chain(&description.overrides)
        .flatten();
    let providers = bindings.clone().filter_map(|binding| match &binding.provider {
        Some(Spanned { value: Provider::Component(location), span }) => Some((location, *span)),
        _ => None,
    });
    let decorators = bindings.flat_map(|binding| binding.wrap.iter().flatten());
    let others = instances.map(|instance| &instance.component).chain(decorators);
    others.map(|location| (&location.value, location.span)).chain(providers).filter_map(|found| match found {
        (Location::Oci(text), span) => Some((text.as_str(), span)),
        (Location::File(_), _) => None,
    })
}

/// One line on a terminal, which is wiped when the download ends.
pub(in crate::cli) fn download_progress() -> Option<Progress> {
    let show = |download: Option<Download<'_>>| {
        let line = match download {
            Some(Download { name, size: 0, .. }) => format!("Fetching {name}…"),
            Some(Download { name, received, size }) => {
                format!("Fetching {name} ({} of {} KiB)…", received.div_ceil(1024), size.div_ceil(1024))
            }
            None => String::new(),
        };
        terminal::print_error(&format!("\r\x1b[K{line}"));
    };
    std::io::stderr().is_terminal().then(|| Arc::new(show) as Progress)
}
