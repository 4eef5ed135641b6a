//! Says why a run failed, and how to see it again.

use std::fmt::Write;
use std::path::Path;

use super::runner::{Run, Runner};
use super::suite::Suite;
use super::traces;
use crate::cli::session::DEFAULT_MANIFEST;
use crate::diagnostic::Problems;
use crate::sim::faults::stanza;
use crate::sim::shrink::{Shrunk, shrink};

/// All that is known of a failure. It may run the seed many more times. `trace` is where the user wants its trace.
pub(super) fn in_full(runner: &Runner<'_>, suite: &Suite, run: &Run<'_>, trace: Option<&Path>) -> String {
    let mut text = String::new();
    if !run.problems.is_empty() {
        text += &Problems::new(&suite.source, run.problems.iter().cloned()).render(runner.colour);
        text += "\n";
    }
    text += &traced(runner, run, trace).unwrap_or_else(|problems| problems.render(runner.colour) + "\n");
    text += &replay(runner, suite, run);
    if !run.case.variables.is_empty() {
        let names: Vec<&str> = run.case.variables.iter().map(String::as_str).collect();
        text += &format!("          with the same ${}\n", names.join(", $"));
    }
    if run.is_repeatable && !run.case.prepared.plan.description.scenario.chaos.is_empty() {
        text += &fewest_faults(runner, run);
    }
    text
}

fn traced(runner: &Runner<'_>, run: &Run<'_>, path: Option<&Path>) -> Result<String, Problems> {
    let path = path.map_or_else(|| traces::default_path(run), |path| Ok(path.to_owned()))?;
    let secrets = &run.case.prepared.plan.description.secrets;
    let events: String =
        traces::keep(runner, run, &path)?.iter().map(|event| format!("    {}\n", secrets.hidden_from(event))).collect();
    Ok(format!(
        "  the last events:\n{events}  view:   envhost view {} -o trace.html\n",
        shell_word(&path.to_string_lossy())
    ))
}

pub(super) fn replay(runner: &Runner<'_>, suite: &Suite, run: &Run<'_>) -> String {
    let (options, name) = (runner.options, &run.case.name);
    let mut words = vec!["envhost test".to_owned()];
    if options.manifest != Path::new(DEFAULT_MANIFEST) {
        words.push(shell_word(&options.manifest.to_string_lossy()));
    }
    words.extend(options.profile.iter().map(|profile| flag("profile", profile)));
    words.push(flag("filter", name));
    words.extend(suite.is_ambiguous(name).then(|| "--exact".to_owned()));
    if run.case.is_simulated() {
        words.push(format!("--seed {}", run.seed));
        words.extend((!run.is_repeatable).then(|| "--check-determinism".to_owned()));
    }
    format!("  replay: {}\n", words.join(" "))
}

fn fewest_faults(runner: &Runner<'_>, run: &Run<'_>) -> String {
    let Run { case, seed, .. } = *run;
    let Shrunk { faults, picked, left } = shrink(&case.prepared, seed, &runner.conditions(case, seed));
    if runner.threads.interrupt.is_raised() {
        return String::new();
    } else if left == 0 {
        return format!("  shrunk: it also fails with none of the {picked} faults that chaos picked\n");
    }
    let replaced = if faults.len() > left { "`chaos` and `faults`" } else { "`chaos`" };
    let mut text = format!(
        "  shrunk: from {picked} faults to {left}; with this in place of {replaced}, seed {seed} still fails\n"
    );
    for fault in &faults {
        write!(text, "\n{}", stanza(&case.name, fault)).ok();
    }
    text
}

fn flag(name: &str, value: &str) -> String {
    format!("--{name}{}{}", if value.starts_with('-') { '=' } else { ' ' }, shell_word(value))
}

fn shell_word(text: &str) -> String {
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "-_./:@+,".contains(c));
    if is_plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
