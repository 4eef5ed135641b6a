//! What the commands that read a manifest and run it have in common.

mod tracing;
mod watch;

use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};

pub(super) use self::tracing::TraceOptions;
pub(super) use self::watch::Watch;
use super::terminal;
use crate::diagnostic::{Problem, Problems};
use crate::link::loader::Loader;
use crate::manifest::{Manifest, Variables};
use crate::runtime::cache::{self, Cache};
use crate::runtime::control::Interrupt;
use crate::runtime::handle::start_threads;
use crate::runtime::prepare::Workshop;
use crate::services;

pub(super) const DEFAULT_MANIFEST: &str = "envhost.toml";

pub(super) fn workshop() -> Workshop {
    Workshop::new(services::builtin(), Cache::open(cache::default_folder().as_deref()), terminal::compile_progress())
}

fn manifest_path(path: &Path) -> PathBuf {
    if path.is_dir() { path.join(DEFAULT_MANIFEST) } else { path.to_owned() }
}

/// A manifest, and the components that it names.
pub(super) struct Project {
    pub manifest: Manifest,
    pub loader: Loader,
    pub variables: Variables,
}

impl Project {
    /// `path` is a manifest, or a folder that holds one.
    pub fn open(path: &Path) -> Result<Project, Problems> {
        let manifest = Manifest::read(&manifest_path(path))?;
        Ok(Project {
            loader: Loader::new(manifest.folder()).showing_downloads(super::project::download_progress()),
            manifest,
            variables: Variables::new(|name| std::env::var(name).ok()),
        })
    }
}

/// Tokio, with the signals that stop a run. The first asks for an orderly stop, and the second ends the process.
pub(super) struct Threads {
    runtime: Option<tokio::runtime::Runtime>,
    pub handle: tokio::runtime::Handle,
    pub interrupt: Interrupt,
}

impl Threads {
    pub fn start() -> Result<Threads, Problems> {
        let failed =
            |error: std::io::Error| Problems::from(Problem::new(format!("cannot start the host's threads: {error}")));
        let runtime = start_threads().map_err(failed)?;
        let interrupt = Interrupt::default();
        listen_for_signals(interrupt.clone()).map_err(failed)?;
        Ok(Threads { handle: runtime.handle().clone(), runtime: Some(runtime), interrupt })
    }
}

/// On a thread of its own, because every worker may be stuck in a write to a stream that nobody reads.
fn listen_for_signals(interrupt: Interrupt) -> std::io::Result<()> {
    // Whoever sends SIGTERM may never send another.
    const PATIENCE: Duration = Duration::from_secs(10);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (mut ctrl_c, mut terminate) = {
        let _entered = runtime.enter();
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
    };
    let listen = async move {
        let is_patient = tokio::select! {
            _ = ctrl_c.recv() => true,
            _ = terminate.recv() => false,
        };
        interrupt.raise();
        tokio::select! {
            _ = ctrl_c.recv() => {}
            _ = terminate.recv() => {}
            () = tokio::time::sleep(PATIENCE), if !is_patient => {}
        }
        std::process::exit(super::INTERRUPTED.into())
    };
    std::thread::Builder::new().name("envhost-signals".to_owned()).spawn(move || runtime.block_on(listen)).map(drop)
}

impl Drop for Threads {
    /// A read of standard input may never return, so no thread is waited for.
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(tokio::runtime::Runtime::shutdown_background);
    }
}
