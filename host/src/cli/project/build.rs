//! `envhost build`.

use std::path::{Path, PathBuf};
use std::process::Command;

use indexmap::IndexMap;

use super::toolchain;
use crate::cli::session::{DEFAULT_MANIFEST, Project};
use crate::cli::{FAILED, Status, terminal};
use crate::diagnostic::{Problem, Problems};
use crate::manifest::BuildCommand;

/// Runs the `build` command beside each component of a manifest, its profiles and its tests.
///
/// Each distinct command runs once, with `sh`, in the manifest's folder. The first that fails stops the rest.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  envhost build\n  envhost build system.toml && envhost test system.toml")]
pub(in crate::cli) struct Build {
    #[arg(default_value = DEFAULT_MANIFEST)]
    manifest: PathBuf,
}

impl Build {
    pub fn execute(self) -> Status {
        let Project { manifest, variables, .. } = Project::open(&self.manifest)?;
        let commands = manifest.build_commands(&variables)?;
        if commands.is_empty() {
            terminal::print_error(&format!("{} has no `build` commands\n", manifest.source().name));
        }
        let mut by_command: IndexMap<&str, Vec<&BuildCommand>> = IndexMap::new();
        for build in &commands {
            by_command.entry(&build.command).or_default().push(build);
        }
        if let Err(problem) = by_command.values().try_for_each(|builds| run(builds, manifest.folder())) {
            terminal::report(&Problems::new(manifest.source(), [problem]));
            return Ok(FAILED);
        }
        Ok(0)
    }
}

/// `builds` have one command. It is never printed, because a variable may have put a secret into it.
fn run(builds: &[&BuildCommand], folder: &Path) -> Result<(), Problem> {
    let BuildCommand { command, component, span } = builds[0];
    let names: indexmap::IndexSet<String> = builds.iter().map(|build| build.component.display().to_string()).collect();
    terminal::print_error(&format!("Building {}\n", Vec::from_iter(names).join(", ")));

    let failed = |why: String| Problem::new(format!("cannot build `{}`", component.display())).at(*span, why);
    let status = Command::new("/bin/sh").arg("-c").arg(command).current_dir(folder).status();
    let status = status.map_err(|error| failed(format!("cannot start /bin/sh: {error}")))?;
    if !status.success() {
        let problem = failed(match status.code() {
            Some(code) => format!("exited with code {code}"),
            None => format!("ended by {status}"),
        });
        let missing = toolchain::missing(command, folder);
        return Err(if missing.is_empty() { problem } else { problem.help(missing.join("\n")) });
    }
    match builds.iter().find(|build| !folder.join(&build.component).is_file()) {
        Some(build) => Err(Problem::new(format!("the command did not make `{}`", build.component.display()))
            .at(build.span, "succeeded")
            .help("the component's path and the command both start from the manifest's folder")),
        None => Ok(()),
    }
}
