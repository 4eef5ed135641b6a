//! A temporary folder in which a test runs envhost.

use std::path::{Path, PathBuf};
use std::{fs, io};

use tempfile::TempDir;

use super::guests::{build_guests, target_folder};
use super::process::Invocation;
use super::{Output, Wasi, built_guest, repository};

pub struct Sandbox {
    folder: TempDir,
}

impl Sandbox {
    pub fn new() -> Sandbox {
        Sandbox { folder: TempDir::with_prefix("envhost-test-").expect("a temporary folder can be made") }
    }

    /// A copy of guests/NAME, with its components built.
    pub fn example(name: &str) -> Sandbox {
        let sandbox = Sandbox::new();
        let _lock = build_guests(&[name]);
        copy_folder(&repository().join("guests").join(name), sandbox.root()).expect("the example can be copied");
        sandbox
    }

    /// Adds a file, and the folders above it.
    pub fn file(self, path: &str, contents: impl AsRef<[u8]>) -> Sandbox {
        self.write(path, contents);
        self
    }

    /// Adds an empty folder.
    pub fn folder(self, path: &str) -> Sandbox {
        fs::create_dir_all(self.path(path)).expect("the sandbox is writable");
        self
    }

    /// Adds envhost.toml.
    pub fn manifest(self, text: impl AsRef<str>) -> Sandbox {
        self.file("envhost.toml", text.as_ref())
    }

    /// Adds the guest `name` as the component NAME.wasm.
    pub fn guest(self, name: &str) -> Sandbox {
        self.file(&format!("{name}.wasm"), built_guest(name, Wasi::P2))
    }

    /// Adds the guest `name` as the WASI 0.1 module NAME.p1.wasm.
    pub fn guest_p1(self, name: &str) -> Sandbox {
        self.file(&format!("{name}.p1.wasm"), built_guest(name, Wasi::P1))
    }

    pub fn root(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.root().join(path)
    }

    /// Writes or replaces a file, such as the manifest between two runs.
    pub fn write(&self, path: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(path);
        fs::create_dir_all(path.parent().expect("a file is in a folder")).expect("the sandbox is writable");
        fs::write(path, contents).expect("the sandbox is writable");
    }

    #[track_caller]
    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap_or_else(|error| panic!("cannot read {path}: {error}"))
    }

    /// Runs envhost here, to its end.
    #[track_caller]
    pub fn envhost(&self, args: &[&str]) -> Output {
        self.command(args).output()
    }

    /// Prepares a run that needs variables, input, or the background.
    pub fn command(&self, args: &[&str]) -> Invocation {
        self.program(env!("CARGO_BIN_EXE_envhost"), args)
    }

    /// Prepares a command line as a user would type it here, with `envhost` installed.
    pub fn shell(&self, line: &str) -> Invocation {
        let installed = Path::new(env!("CARGO_BIN_EXE_envhost")).parent().expect("a file is in a folder");
        self.program("/bin/sh", &["-c", &format!("PATH=$INSTALLED:$PATH\n{line}")]).env("INSTALLED", installed)
    }

    fn program(&self, program: &str, args: &[&str]) -> Invocation {
        Invocation::new(program, args, self.root()).env("ENVHOST_CACHE_DIR", target_folder().join("envhost-cache"))
    }
}

fn copy_folder(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let copy = to.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            copy_folder(&entry.path(), &copy)?;
        } else {
            fs::copy(entry.path(), copy)?;
        }
    }
    Ok(())
}
