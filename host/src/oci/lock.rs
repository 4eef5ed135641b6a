//! envhost.lock, which pins each tag to a digest.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::blobs::Digest;
use crate::diagnostic::Problem;

pub(super) const NAME: &str = "envhost.lock";
const VERSION: i64 = 1;
const HEADER: &str = "# envhost writes this file. Commit it, and move its pins with `envhost pull --update`.\n";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Contents {
    version: i64,
    #[serde(default)]
    components: BTreeMap<String, Digest>,
}

/// What every version of the format has.
#[derive(Deserialize)]
struct Versioned {
    version: i64,
}

pub(super) struct Lock {
    folder: PathBuf,
    path: PathBuf,
}

impl Lock {
    pub fn in_folder(folder: &Path) -> Lock {
        Lock { folder: folder.to_owned(), path: folder.join(NAME) }
    }

    pub fn get(&self, reference: &str) -> Result<Option<Digest>, Problem> {
        Ok(self.read()?.components.remove(reference))
    }

    /// Keeps the other pins, including those that another process is setting now.
    pub fn set(&self, reference: &str, digest: Digest) -> Result<(), Problem> {
        // The file is replaced, so it is the folder that is locked. Not every file system can.
        let _turn = File::open(&self.folder).and_then(|folder| folder.lock().map(|()| folder));
        let mut contents = self.read()?;
        contents.components.insert(reference.to_owned(), digest.clone());
        self.write(&contents).map_err(|error| {
            Problem::new(format!("cannot write `{}`: {error}", self.path.display()))
                .help(format!("a reference that ends in `@{digest}` needs no lock file"))
        })
    }

    fn write(&self, contents: &Contents) -> io::Result<()> {
        let mut file = tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(&self.folder)?;
        write!(file, "{HEADER}{}", toml::to_string(contents).map_err(io::Error::other)?)?;
        file.as_file().sync_all()?;
        file.persist(&self.path)?;
        Ok(())
    }

    fn read(&self) -> Result<Contents, Problem> {
        let shown = self.path.display();
        let text = match fs::read_to_string(&self.path) {
            Ok(text) => text,
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Ok(Contents { version: VERSION, components: BTreeMap::new() });
            }
            Err(error) => return Err(Problem::new(format!("cannot read `{shown}`: {error}"))),
        };
        let damaged = |error: toml::de::Error| {
            Problem::new(format!("`{shown}` is damaged"))
                .note(error.to_string().trim_end())
                .help("restore it, or delete it to pin every tag anew")
        };
        match toml::from_str::<Versioned>(&text).map_err(damaged)?.version {
            VERSION => toml::from_str(&text).map_err(damaged),
            other => Err(Problem::new(format!(
                "`{shown}` has format version {other}, and this envhost reads version {VERSION}"
            ))
            .help("upgrade envhost, or delete the file to pin every tag anew")),
        }
    }
}
