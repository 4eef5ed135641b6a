//! The keys of a `wasi:filesystem` binding.

use std::collections::BTreeSet;
use std::fmt;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::manifest::options::Options;

pub(crate) struct Settings {
    /// The mounts are the host's own folders, unless the run is simulated.
    pub real: bool,
    pub(super) mounts: Vec<Mount>,
}

#[derive(Clone)]
pub(super) struct Mount {
    /// A real folder, with no link and no `..` in its path, so that one folder has one path.
    pub path: Option<PathBuf>,
    pub at: String,
    pub read_only: bool,
}

impl Settings {
    pub fn read(provider: &str, options: &mut Options<'_>) -> Settings {
        let real = provider == "dir";
        if provider == "null" {
            return Settings { real, mounts: Vec::new() };
        }
        let read_only = options.bool("read-only").unwrap_or(false);
        let mut taken = BTreeSet::new();
        let listed = options.tables("mounts", |options| {
            let own = options.bool("read-only");
            let mount = Mount::read(options, real, own.unwrap_or(read_only));
            if !taken.insert(PathBuf::from(&mount.at)) {
                options.reject("at", format!("an earlier mount is already at `{}`", mount.at));
            }
            mount
        });
        let Some(mounts) = listed else {
            return Settings { real, mounts: vec![Mount::read(options, real, read_only)] };
        };
        for key in ["path", "at"] {
            if options.string(key).is_some() {
                options.reject(key, format!("with `mounts`, each mount has its own `{key}`"));
            }
        }
        Settings { real, mounts }
    }
}

impl Mount {
    fn read(options: &mut Options<'_>, needs_path: bool, read_only: bool) -> Mount {
        if needs_path {
            options.require("path");
        }
        let path = options.path("path").and_then(|path| folder(&path).map_err(|why| options.reject("path", why)).ok());
        let at = options.parse("at", |at| match at.is_empty() || at.contains('\0') {
            true => Err("expected the path that the guest sees, such as \"/data\"".to_owned()),
            false => Ok(at.replace('\\', "/")),
        });
        Mount { path, at: at.unwrap_or_else(|| "/".to_owned()), read_only }
    }
}

impl fmt::Display for Mount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.path {
            Some(path) => write!(f, "`{}` at `{}`", path.display(), self.at),
            None => write!(f, "`{}`", self.at),
        }
    }
}

fn folder(path: &Path) -> Result<PathBuf, String> {
    let shown = path.display();
    match path.canonicalize() {
        Ok(found) if found.is_dir() => Ok(found),
        Ok(_) => Err(format!("`{shown}` is not a folder")),
        Err(error) if error.kind() == ErrorKind::NotFound => Err(format!("the folder `{shown}` does not exist")),
        Err(error) => Err(format!("cannot open the folder `{shown}`: {error}")),
    }
}
