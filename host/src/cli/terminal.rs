//! Colour, progress, and printing that survives a closed stream.

use std::io::{IsTerminal, Write};
use std::sync::Arc;

use crate::diagnostic::Problems;
use crate::runtime::compiler::Progress;

/// Whether stdout and stderr get colour.
pub(super) fn colour() -> [bool; 2] {
    let is_wanted = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
    [std::io::stdout().is_terminal(), std::io::stderr().is_terminal()].map(|is_terminal| is_terminal && is_wanted)
}

pub(super) fn print(text: &str) {
    drop(std::io::stdout().write_all(text.as_bytes()));
}

pub(super) fn print_error(text: &str) {
    drop(std::io::stderr().write_all(text.as_bytes()));
}

pub(super) fn report(problems: &Problems) {
    print_error(&format!("{}\n", problems.render(colour()[1])));
}

/// One line on a terminal, which is wiped when the compilation ends.
pub(super) fn compile_progress() -> Option<Progress> {
    let show = |work: Option<(&str, usize)>| match work {
        Some((name, size)) => print_error(&format!("\r\x1b[KCompiling {name} ({} KiB)…", size.div_ceil(1024))),
        None => print_error("\r\x1b[K"),
    };
    std::io::stderr().is_terminal().then(|| Arc::new(show) as Progress)
}
