//! `envhost new`.

use std::fs;
use std::path::{Path, PathBuf};

use super::{already_exists, create, toolchain};
use crate::cli::session::DEFAULT_MANIFEST;
use crate::cli::{Status, terminal};
use crate::diagnostic::Problem;

/// Makes a guest project, with its WIT, a manifest and a test.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  envhost new --lang rust visits
  cd visits && envhost build && envhost test")]
pub(in crate::cli) struct New {
    #[arg(long, value_name = "LANG")]
    lang: Language,
    /// The folder to make. Its last part names the instance
    name: PathBuf,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Language {
    Rust,
    C,
    #[value(alias = "py")]
    Python,
    #[value(alias = "javascript")]
    Js,
    Go,
}

struct Template {
    /// Each file's path and text, in which `{name}` stands for the project's name.
    files: &'static [(&'static str, &'static str)],
    component: &'static str,
    build: &'static str,
    /// The instance's bindings.
    services: &'static str,
}

const KEYVALUE: (&str, &str) = ("wit/deps/keyvalue.wit", include_str!("../../../wit/wasi/keyvalue-0.2.0-draft2.wit"));
const RUN: (&str, &str) = ("wit/deps/cli.wit", include_str!("templates/wit/run.wit"));
const WORLD_WITH_MAIN: (&str, &str) = ("wit/world.wit", include_str!("templates/wit/imports.wit"));
const WORLD_WITH_RUN: (&str, &str) = ("wit/world.wit", include_str!("templates/wit/command.wit"));

impl Language {
    fn template(self) -> Template {
        let base = Template { files: &[], component: "app.wasm", build: "", services: "" };
        match self {
            Language::Rust => Template {
                files: &[
                    ("Cargo.toml", include_str!("templates/rust/Cargo.toml.in")),
                    ("src/main.rs", include_str!("templates/rust/main.rs")),
                    WORLD_WITH_MAIN,
                    KEYVALUE,
                    (".gitignore", "/target/\n"),
                ],
                component: "target/wasm32-wasip2/release/app.wasm",
                build: "cargo build --release --target wasm32-wasip2 --target-dir target",
                ..base
            },
            Language::C => Template {
                files: &[
                    ("main.c", include_str!("templates/c/main.c")),
                    WORLD_WITH_MAIN,
                    KEYVALUE,
                    (".gitignore", "/app.wasm\n/bindings/\n*.o\n"),
                ],
                // docs/languages/c.md says why the link is a step of its own, and names its start file.
                build: "wit-bindgen c wit --out-dir bindings &&\n\
                        clang-19 --target=wasm32-wasi -O2 -Wall -Wextra -c *.c bindings/app.c &&\n\
                        clang-19 --target=wasm32-wasi -fuse-ld=\"$(command -v wasm-component-ld)\" \\\n  \
                        -nostartfiles -l:crt1.o *.o bindings/*.o -o app.wasm\n",
                ..base
            },
            Language::Python => Template {
                files: &[
                    ("app.py", include_str!("templates/python/app.py")),
                    WORLD_WITH_RUN,
                    KEYVALUE,
                    RUN,
                    (".gitignore", "/app.wasm\n__pycache__/\n"),
                ],
                build: "componentize-py -d wit -w app componentize app -o app.wasm",
                ..base
            },
            Language::Js => Template {
                files: &[
                    ("app.js", include_str!("templates/js/app.js")),
                    WORLD_WITH_RUN,
                    KEYVALUE,
                    RUN,
                    (".gitignore", "/app.wasm\n"),
                ],
                build: "jco componentize app.js --wit wit --world-name app -o app.wasm",
                ..base
            },
            Language::Go => Template {
                files: &[
                    ("go.mod", include_str!("templates/go/go.mod.in")),
                    ("main.go", include_str!("templates/go/main.go")),
                    (".gitignore", "/app.wasm\n"),
                ],
                build: "GOOS=wasip1 GOARCH=wasm go build -o app.wasm",
                services: "services.\"wasi:filesystem\" = \"memory\"\n",
                ..base
            },
        }
    }
}

impl New {
    pub fn execute(self) -> Status {
        let (folder, name) = (&self.name, name_of(&self.name)?);
        if folder.symlink_metadata().is_ok() && !folder.read_dir().is_ok_and(|mut entries| entries.next().is_none()) {
            return Err(already_exists(folder).into());
        }
        let Template { files, component, build, services } = self.lang.template();
        let quoted = if build.contains('\n') { format!("'''\n{build}'''") } else { format!("\"{build}\"") };
        let manifest = include_str!("templates/envhost.toml.in")
            .replace("{component}", component)
            .replace("{build}", &quoted)
            .replace("{services}", services);
        for (path, text) in files.iter().copied().chain([(DEFAULT_MANIFEST, manifest.as_str())]) {
            let path = folder.join(path);
            let parent = path.parent().unwrap_or(folder);
            fs::create_dir_all(parent)
                .map_err(|error| Problem::new(format!("cannot make `{}`: {error}", parent.display())))?;
            create(&path, &text.replace("{name}", name))?;
        }

        terminal::print(&format!(
            "Made {}. In that folder, run `envhost build` and `envhost test`.\n",
            folder.display()
        ));
        for line in toolchain::missing(build, folder) {
            terminal::print_error(&format!("note: {line}\n"));
        }
        Ok(0)
    }
}

/// A name that suits an instance, a Cargo package and a Go module.
fn name_of(folder: &Path) -> Result<&str, Problem> {
    let fits = |name: &&str| {
        name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_')
            && !name.ends_with('-')
            && name.len() <= 63
            && !name.eq_ignore_ascii_case("localhost")
    };
    folder.file_name().and_then(|name| name.to_str()).filter(fits).ok_or_else(|| {
        Problem::new(format!("`{}` cannot name a project", folder.display())).help(
            "a name is a letter and then up to 62 letters, digits, `-` and `_`; it is also a host name, so it cannot \
             end in `-` or be `localhost`",
        )
    })
}
