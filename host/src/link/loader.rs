//! Reads or fetches each component once.

use std::collections::HashMap;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::preview1;
use crate::diagnostic::{Problem, nearest};
use crate::manifest::description::Location;
use crate::oci::{Progress, Reference, Registries};
use crate::plan::Components;
use crate::runtime::cache::{self, Cache};
use crate::types::Component;

const LARGEST_MIB: u64 = 1024;

type Loaded = Result<Arc<Component>, Problem>;

/// The components that one manifest names.
pub(crate) struct Loader {
    folder: PathBuf,
    by_location: Mutex<HashMap<Location, Loaded>>,
    /// Two spellings of one path are one component.
    by_file: Mutex<HashMap<PathBuf, Arc<Component>>>,
    registries: Registries,
    cache_folder: Option<PathBuf>,
    checks_code: bool,
}

impl Loader {
    pub fn new(folder: &Path) -> Loader {
        let cache_folder = cache::default_folder();
        Loader {
            folder: folder.to_owned(),
            by_location: Mutex::default(),
            by_file: Mutex::default(),
            registries: Registries::new(folder, cache_folder.as_deref()),
            cache_folder,
            checks_code: false,
        }
    }

    /// Keeps downloads and adapted modules in this folder, or nowhere, instead of the default one.
    pub fn caching_in(self, cache: Option<&Path>) -> Loader {
        Loader { registries: Registries::new(&self.folder, cache), cache_folder: cache.map(Path::to_owned), ..self }
    }

    /// Also validates function bodies, for a command that compiles nothing.
    pub fn checking_code(self) -> Loader {
        Loader { checks_code: true, ..self }
    }

    pub fn showing_downloads(mut self, progress: Option<Progress>) -> Loader {
        self.registries.progress = progress;
        self
    }

    /// Takes what each `oci://` tag means now, and not what the lock file says.
    pub fn updating_pins(mut self) -> Loader {
        self.registries.updates = true;
        self
    }

    pub fn registries(&self) -> &Registries {
        &self.registries
    }

    fn load_reference(&self, text: &str) -> Loaded {
        let reference = Reference::parse(text)?;
        self.registries.fetch(&reference, LARGEST_MIB << 20, |bytes| self.accept(reference.name(), text, bytes))
    }

    fn accept(&self, stem: &str, shown: &str, bytes: Vec<u8>) -> Loaded {
        let component = decode(stem, shown, bytes, self.cache_folder.as_deref())?;
        if self.checks_code {
            component.validate_code().map_err(|error| invalid(shown, &error))?;
        }
        Ok(Arc::new(component))
    }

    fn load_file(&self, path: &Path, shown: &str) -> Loaded {
        let file = path.canonicalize().map_err(|error| unreadable(path, shown, &error))?;
        if let Some(component) = self.by_file.lock().get(&file) {
            return Ok(component.clone());
        }
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let component = self.accept(&stem, shown, read(&file, shown)?)?;
        self.by_file.lock().insert(file, component.clone());
        Ok(component)
    }
}

impl Components for Loader {
    fn load(&self, location: &Location) -> Loaded {
        let mut known = self.by_location.lock();
        if let Some(loaded) = known.get(location) {
            return loaded.clone();
        }
        let loaded = match location {
            Location::File(path) => self.load_file(&self.folder.join(path), &path.display().to_string()),
            Location::Oci(reference) => self.load_reference(reference),
        };
        known.insert(location.clone(), loaded.clone());
        loaded
    }
}

fn read(file: &Path, shown: &str) -> Result<Vec<u8>, Problem> {
    let metadata = file.metadata().map_err(|error| unreadable(file, shown, &error))?;
    if !metadata.is_file() {
        return Err(Problem::new(format!("`{shown}` is not a file")));
    }
    if metadata.len() > LARGEST_MIB << 20 {
        return Err(Problem::new(format!(
            "`{shown}` is larger than {LARGEST_MIB} MiB, which is the limit for a component"
        )));
    }
    let mut bytes = Vec::with_capacity(metadata.len() as usize);
    std::fs::File::open(file)
        .and_then(|mut file| file.read_to_end(&mut bytes))
        .map_err(|error| unreadable(file, shown, &error))?;
    Ok(bytes)
}

fn unreadable(path: &Path, shown: &str, error: &std::io::Error) -> Problem {
    if error.kind() != ErrorKind::NotFound {
        return Problem::new(format!("cannot read `{shown}`: {error}"));
    }
    let problem = Problem::new(format!("cannot read `{shown}`: the file is not found"));
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut siblings: Vec<String> = folder
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().into_owned())
        .collect();
    siblings.sort();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    match nearest(&name, siblings.iter().map(String::as_str).filter(|sibling| *sibling != name)) {
        Some(near) => problem.help(format!("did you mean `{near}`?")),
        None => problem.help("build it first; in a manifest, paths are relative to the manifest"),
    }
}

/// Takes a component or a WASI 0.1 module, in binary or in text.
fn decode(stem: &str, shown: &str, bytes: Vec<u8>, cache_folder: Option<&Path>) -> Result<Component, Problem> {
    let bytes = if bytes.starts_with(b"\0asm") { bytes } else { from_text(shown, &bytes)? };
    if !wasmparser::Parser::is_core_wasm(&bytes) {
        return Component::read(stem, bytes).map_err(|error| invalid(shown, &error));
    }
    let adapted =
        preview1::adapt_once(&bytes, &Cache::open(cache_folder)).map_err(|error| match error
            .downcast_ref::<wasmparser::BinaryReaderError>(
        ) {
            Some(_) => invalid(shown, &error),
            None => Problem::new(format!("`{shown}` is a core module, not a component or a WASI 0.1 program"))
                .note(format!("{error:#}"))
                .help("build it for `wasm32-wasip2`, or wrap it with `wasm-tools component new`"),
        })?;
    let component = Component::read(stem, adapted).map_err(|error| invalid(shown, &error))?;
    Ok(Component { was_module: true, ..component })
}

fn from_text(shown: &str, bytes: &[u8]) -> Result<Vec<u8>, Problem> {
    let text = std::str::from_utf8(bytes).ok().map(|text| text.trim_start_matches('\u{feff}'));
    match text.filter(|text| text.trim_start().starts_with(['(', ';'])) {
        Some(text) => wat::parse_str(text).map_err(|mut error| {
            error.set_path(shown);
            Problem::new(format!("`{shown}` is not valid WebAssembly text")).note(error.to_string())
        }),
        None => {
            let note = match text {
                Some("") => "it is empty",
                Some(text) if text.starts_with("version https://git-lfs") => {
                    "it is a Git LFS pointer; run `git lfs pull`"
                }
                _ => "it starts with neither the wasm header nor WebAssembly text",
            };
            Err(Problem::new(format!("`{shown}` is not WebAssembly")).note(note))
        }
    }
}

fn invalid(shown: &str, error: &anyhow::Error) -> Problem {
    let cause = format!("{error:#}");
    match ["unexpected end", "out of bounds: section", "section too large"].iter().any(|sign| cause.contains(sign)) {
        true => Problem::new(format!("`{shown}` is truncated")).note(cause).help("build or download it again"),
        false => Problem::new(format!("`{shown}` is not a valid component")).note(cause),
    }
}
