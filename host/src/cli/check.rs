//! `envhost check`.

use std::collections::HashSet;
use std::path::PathBuf;

use super::session::{self, DEFAULT_MANIFEST, Project};
use super::{Status, terminal};
use crate::diagnostic::{Problem, Problems};
use crate::manifest::Selection;
use crate::plan::Purpose;

/// No report shows more.
const ENOUGH_PROBLEMS: usize = 100;

/// Resolves and type-checks a manifest with all its profiles and tests. Runs no guest code.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  envhost check\n  envhost check system.toml --profile production")]
pub(super) struct Check {
    /// A manifest, or a folder that holds one
    #[arg(default_value = DEFAULT_MANIFEST)]
    manifest: PathBuf,
    /// The profile whose `${VAR}`s must be set
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
}

impl Check {
    pub fn execute(self) -> Status {
        let Project { manifest, loader, variables } = Project::open(&self.manifest)?;
        let (workshop, loader, lenient) = (session::workshop(), loader.checking_code(), variables.lenient());
        let chosen = Selection { profile: self.profile.as_deref(), test: None };
        let profiles = [None]
            .into_iter()
            .chain(manifest.profiles().into_iter().map(Some))
            .filter(|profile| *profile != chosen.profile);
        let others = (profiles.map(|profile| Selection { profile, test: None }))
            .chain(manifest.tests().into_iter().map(|test| Selection { profile: None, test: Some(test) }));

        let mut problems: Vec<Problem> = Vec::new();
        // A mistake is reported once, for the first selection that has it.
        let mut known = HashSet::new();
        let mut instances = 0;
        for (index, selection) in [chosen].into_iter().chain(others).enumerate() {
            // Each selection repeats the mistakes of the whole file, so going on would take quadratic time.
            if problems.len() > ENOUGH_PROBLEMS {
                break;
            }
            let described = manifest.describe(selection, if index == 0 { &variables } else { &lenient });
            match workshop.plan(described, &loader, Purpose::Run) {
                Ok(plan) if index == 0 => instances = plan.instances.len(),
                Ok(_) => {}
                Err(found) => {
                    let place = selection
                        .test
                        .map(|test| format!("in test: {test}"))
                        .or(selection.profile.map(|profile| format!("in profile: {profile}")));
                    let identity = |problem: &Problem| (problem.message.clone(), problem.labels.first().cloned());
                    let new: Vec<Problem> =
                        found.list.into_iter().filter(|problem| !known.contains(&identity(problem))).collect();
                    known.extend(new.iter().map(identity));
                    let place = place.filter(|_| index > 0);
                    problems.extend(new.into_iter().map(|problem| place.iter().fold(problem, Problem::note)));
                }
            }
        }
        if !problems.is_empty() {
            return Err(Problems::new(manifest.source(), problems));
        }
        let counts =
            [(instances, "instance"), (manifest.profiles().len(), "profile"), (manifest.tests().len(), "test")];
        let counts = counts.map(|(count, noun)| format!("{count} {noun}{}", if count == 1 { "" } else { "s" }));
        terminal::print(&format!("{} is ok: {}\n", manifest.source().name, counts.join(", ")));
        Ok(0)
    }
}
