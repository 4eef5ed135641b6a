//! `envhost view`.

mod page;

use std::fs::File;
use std::io::BufWriter;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::{Status, terminal};
use crate::diagnostic::Problem;
use crate::trace::file::Reader;

/// Makes one self-contained page that shows a traced run.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  envhost run --seed 7 --trace run.jsonl\n  envhost view run.jsonl -o run.html")]
pub(super) struct View {
    /// A file that `--trace` or a failed test wrote
    trace: PathBuf,
    /// The page to write [default: TRACE with the extension `.html`]
    #[arg(short, long, value_name = "FILE.html")]
    output: Option<PathBuf>,
}

impl View {
    pub fn execute(self) -> Status {
        let View { trace, output } = self;
        let (header, reader) = Reader::open(&trace)?;
        let output = output.unwrap_or_else(|| trace.with_extension("html"));
        if identity(&output).is_some_and(|output| Some(output) == identity(&trace)) {
            let problem = Problem::new(format!("the page would overwrite the trace `{}`", trace.display()));
            return Err(problem.help("name another file with `-o`").into());
        }
        let unwritable = |error| Problem::new(format!("cannot write the page `{}`: {error}", output.display()));
        output.parent().map(std::fs::create_dir_all).transpose().map_err(unwritable)?;
        let file = BufWriter::new(File::create(&output).map_err(unwritable)?);
        let summary = page::write(file, &header, reader).map_err(|error| match error {
            page::Error::Trace(problem) => problem,
            page::Error::Page(error) => unwritable(error),
        })?;
        summary.warnings.iter().for_each(|warning| terminal::print_error(&format!("warning: {warning}\n")));
        let noun = if summary.events == 1 { "event" } else { "events" };
        terminal::print_error(&format!("wrote {} {noun} to {}\n", summary.events, output.display()));
        Ok(0)
    }
}

fn identity(path: &Path) -> Option<(u64, u64)> {
    path.metadata().ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()))
}
