//! The options that ask for a trace.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::diagnostic::Problem;
use crate::plan::Plan;
use crate::trace::file::{Filter, Header, TraceFile};

#[derive(Clone, clap::Args)]
pub(in crate::cli) struct TraceOptions {
    /// Writes every event to this file, for `envhost view`
    #[arg(long, value_name = "FILE")]
    pub trace: Option<PathBuf>,
    /// Traces only what these instances do, and what is sent to them
    #[arg(long, value_name = "NAME", value_delimiter = ',', requires = "trace")]
    trace_instance: Vec<String>,
    /// Traces calls to these packages or interfaces only
    #[arg(long, value_name = "SERVICE", value_delimiter = ',', requires = "trace")]
    trace_service: Vec<String>,
}

impl TraceOptions {
    /// Starts a trace with the chosen filters.
    pub fn create(&self, path: &Path, plan: &Plan, header: Header) -> Result<Arc<TraceFile>, Problem> {
        let filter = Filter::new(plan, &self.trace_instance, &self.trace_service)?;
        let is_input =
            matches!(path.extension().and_then(|extension| extension.to_str()), Some("toml" | "wasm" | "wat"));
        if is_input && path.exists() {
            let problem = Problem::new(format!("`--trace` would overwrite `{}`", path.display()));
            return Err(problem.help("name the trace first, as in `--trace run.jsonl envhost.toml`"));
        }
        TraceFile::create(path, header, filter)
    }
}
