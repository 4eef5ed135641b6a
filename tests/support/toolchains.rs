//! The toolchains of the guest languages, which tools/polyglot installs.

use std::path::Path;
use std::process::Command;
use std::sync::{LazyLock, OnceLock};

use super::guests::{build_guests, succeed, target_folder};
use super::process::Invocation;
use super::{Sandbox, repository};

fn polyglot(verb: &str) -> String {
    let mut script = Command::new(repository().join("tools/polyglot"));
    String::from_utf8_lossy(&succeed(script.arg(verb).env("CARGO_TARGET_DIR", target_folder()))).trim_end().to_owned()
}

impl Sandbox {
    /// A copy of guests/polyglot, with the components of every language built.
    pub fn polyglot() -> Sandbox {
        static BUILT: OnceLock<String> = OnceLock::new();
        BUILT.get_or_init(|| {
            let _lock = build_guests(&["polyglot"]);
            polyglot("build")
        });
        Sandbox::example("polyglot")
    }

    /// As [`Sandbox::shell`], for a user who has every language's toolchain.
    pub fn workstation(&self, line: &str) -> Invocation {
        static FOLDERS: LazyLock<String> = LazyLock::new(|| polyglot("path"));
        static HAS_WASM_TARGET: LazyLock<bool> = LazyLock::new(|| {
            let folder = succeed(Command::new("rustc").args(["--print=target-libdir", "--target=wasm32-wasip2"]));
            Path::new(String::from_utf8_lossy(&folder).trim_end()).is_dir()
        });
        let shell = self
            .shell(line)
            .env("PATH", format!("{}:{}", *FOLDERS, std::env::var("PATH").unwrap_or_default()))
            // Each new Rust project would otherwise compile wit-bindgen again.
            .env("CARGO_BUILD_BUILD_DIR", target_folder().join("new-projects"));
        if *HAS_WASM_TARGET { shell } else { shell.env("RUSTUP_TOOLCHAIN", "wasm-guests") }
    }
}
