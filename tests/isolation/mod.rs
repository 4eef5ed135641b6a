//! No guest harms another, or the host.

mod cache;
mod cpu;
mod descriptors;
mod limits;
mod output;
mod restart;
mod shared;
mod shutdown;
#[cfg(target_os = "linux")]
mod soak;
mod values;

use std::process::{Child, Command, Stdio};

use crate::support::{Output, Sandbox};

const BOTH_MODES: [&[&str]; 2] = [&["run"], &["run", "--simulate"]];

fn instance(component: &str, name: &str, steps: &[&str], more: &str) -> String {
    // JSON writes a list of strings as TOML does.
    let steps = serde_json::to_string(steps).unwrap();
    format!("[instances.{name}]\ncomponent = \"{component}.wasm\"\nargs = {steps}\n{more}\n")
}

/// An instance that does `steps`, with `more` keys.
fn rogue(name: &str, steps: &[&str], more: &str) -> String {
    instance("rogue", name, steps, more)
}

/// As `rogue`, but it also has steps that call the shared components.
fn caller(name: &str, steps: &[&str], more: &str) -> String {
    instance("rogue-caller", name, steps, more)
}

fn system(parts: &[String]) -> Sandbox {
    Sandbox::new().guest("rogue").manifest(parts.concat())
}

/// With the shared components `helper`, which has `settings`, and `keeper`.
fn shared_system(settings: &str, parts: &[String]) -> Sandbox {
    let services = format!(
        r#"
        [services."test:rogue/keeper"]
        use = "rogue-keeper.wasm"
        name = "keeper"
        shared = true
        restart = "on-failure"

        [services."test:rogue/helper"]
        use = "rogue-helper.wasm"
        name = "helper"
        shared = true
        {settings}
        "#
    );
    system(&[services, parts.concat()]).guest("rogue-caller").guest("rogue-helper").guest("rogue-keeper")
}

/// A command of one core module, which has `items` and does `body`.
fn module(items: &str, body: &str) -> String {
    format!(r#"(module (memory (export "memory") 1) {items} (func (export "_start") {body}))"#)
}

/// `envhost run` after some `setup` by a shell, with a cache of its own, and with pipes that only the test reads.
struct Raw(Child);

impl Raw {
    fn start(sandbox: &Sandbox, setup: &str, options: &str) -> Raw {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("{setup}\nexec \"$0\" run {options}"), env!("CARGO_BIN_EXE_envhost")]);
        shell.current_dir(sandbox.root()).env("ENVHOST_CACHE_DIR", sandbox.path("cache"));
        Raw(shell.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap())
    }

    /// Reads the streams that the test has not taken, and waits for its end.
    fn finish(mut self) -> Output {
        let (stdout, stderr) = (self.0.stdout.take(), self.0.stderr.take());
        let stderr = std::thread::spawn(|| stderr.map(|pipe| std::io::read_to_string(pipe).unwrap()));
        let stdout = stdout.map(|pipe| std::io::read_to_string(pipe).unwrap()).unwrap_or_default();
        let (code, stderr) = (self.0.wait().unwrap().code(), stderr.join().unwrap().unwrap_or_default());
        Output { code, stdout_bytes: stdout.clone().into(), stdout, stderr }
    }
}

impl Drop for Raw {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

fn cores() -> usize {
    std::thread::available_parallelism().unwrap().get()
}

#[test]
fn the_game_finishes_beside_every_kind_of_bad_neighbour() {
    let neighbours = [
        rogue("spinner", &["spin"], &format!("daemon = true\nreplicas = {}", 2 * cores())),
        rogue("flood", &["flood"], "daemon = true"),
        rogue("crasher", &["trap"], "daemon = true\nrestart = 'always'"),
        rogue("hog", &["hog-memory"], "limits.memory = '64MiB'"),
        rogue("leak", &["leak-handles 200000"], ""),
    ];
    let game = Sandbox::example("game").guest("rogue");
    let manifest = game.read("envhost.toml").replace("[instances.login]", &(neighbours.concat() + "[instances.login]"));
    let mut output = game.manifest(manifest).envhost(&["run"]);

    assert!(!output.lines("flood").is_empty());
    output.stdout = output.stdout.split_inclusive('\n').filter(|line| !line.starts_with("flood")).collect();
    for client in ["client-1", "client-2"] {
        assert_eq!(output.lines(client).last(), Some(&"the journey is over"), "{output}");
    }
    output.assert_code(1).assert_stderr("`hog` reached its memory limit").assert_stderr("`crasher`: restarting");
    output.assert_stderr("`leak` reached its handles limit of 100000");
    let mut errors = output.stderr.lines().filter_map(|line| line.strip_prefix("error: `")?.split('`').next());
    assert!(errors.all(|name| ["hog", "leak", "crasher"].contains(&name)), "{output}");
}
