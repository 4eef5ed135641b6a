//! Runs commands, and times them.

use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

pub struct Bench {
    folder: tempfile::TempDir,
    /// The host's target folder, in which tools/bench has put the guests and the peers.
    target: PathBuf,
}

impl Bench {
    pub fn new() -> Bench {
        let target =
            Path::new(env!("CARGO_TARGET_TMPDIR")).parent().expect("cargo's tmp folder is inside the target folder");
        Bench { folder: tempfile::tempdir().expect("a temporary folder"), target: target.to_owned() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).expect("the temporary folder is writable");
    }

    /// Copies in a built guest, as `NAME.wasm`.
    pub fn guest(&self, name: &str) {
        let built = self.target.join("guests/wasm32-wasip2/release");
        let example = built.join(format!("examples/{}.wasm", name.replace('-', "_")));
        let file = if example.exists() { example } else { built.join(format!("{name}.wasm")) };
        self.write(&format!("{name}.wasm"), std::fs::read(&file).expect("tools/bench builds the guests"));
    }

    /// The same, built as a WASI 0.1 module.
    pub fn module(&self, name: &str) {
        let file = format!("{name}.wasm");
        let built = self.target.join("guests/wasm32-wasip1/release").join(&file);
        self.write(&file, std::fs::read(built).expect("tools/bench builds the guests"));
    }

    pub fn example(&self, name: &str) -> String {
        format!("{}/../guests/{name}/envhost.toml", env!("CARGO_MANIFEST_DIR"))
    }

    pub fn command(&self, program: impl AsRef<Path>, args: &[&str]) -> Command {
        let mut command = Command::new(program.as_ref());
        command.args(args).current_dir(self.folder.path());
        command
            .env("ENVHOST_CACHE_DIR", self.target.join("envhost-cache"))
            .env("XDG_CACHE_HOME", self.target.join("peers/cache"));
        command
    }

    pub fn envhost(&self, args: &[&str]) -> Command {
        self.command(env!("CARGO_BIN_EXE_envhost"), args)
    }

    pub fn peer(&self, name: &str, args: &[&str]) -> Command {
        self.command(self.target.join("peers/release").join(name), args)
    }
}

/// The best of `tries`, in seconds.
pub fn best(tries: u32, mut work: impl FnMut()) -> f64 {
    let time = |_| {
        let started = Instant::now();
        work();
        started.elapsed().as_secs_f64()
    };
    (0..tries).map(time).fold(f64::INFINITY, f64::min)
}

pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
    assert!(
        output.status.success(),
        "{command:?} failed:\n{}",
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
    );
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// A whole process, the best of three. The first may fill a cache.
pub fn seconds(mut command: Command) -> f64 {
    best(3, || drop(succeed(&mut command)))
}

/// The best of `tries` for each of several processes. They take turns, so that a slow spell of the machine hits all.
pub fn race<const N: usize>(tries: u32, mut commands: [Command; N]) -> [f64; N] {
    let mut times = [f64::INFINITY; N];
    for _ in 0..tries {
        for (command, time) in commands.iter_mut().zip(&mut times) {
            *time = time.min(best(1, || drop(succeed(command))));
        }
    }
    times
}

/// A figure to three significant digits.
pub fn figure(value: f64) -> String {
    let decimals = 2 - value.log10().floor() as i32;
    let scale = 10f64.powi(decimals);
    let rounded = format!("{:.*}", decimals.max(0) as usize, (value * scale).round() / scale);
    if value < 1000.0 {
        return rounded;
    }
    let groups: Vec<_> = rounded.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// The ratio is ours to theirs, in the row's own unit.
pub fn row(work: &str, unit: &str, ours: f64, peer: Option<(&str, f64)>) {
    let (peer, ratio) = peer.map_or_else(Default::default, |(name, theirs)| {
        (format!("{name}: {}{unit}", figure(theirs)), format!("{:.2}×", ours / theirs))
    });
    println!("| {work} | {}{unit} | {peer} | {ratio} |", figure(ours));
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").and_then(|listener| listener.local_addr()).expect("a free port").port()
}

/// A process that is killed when this is dropped.
pub struct Background(pub Child);

impl Background {
    pub fn start(mut command: Command) -> Background {
        Background(
            command
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()
                .unwrap_or_else(|error| panic!("cannot start {command:?}: {error}")),
        )
    }

    pub fn listening(command: Command, port: u16) -> Background {
        let mut server = Background::start(command);
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            assert!(matches!(server.0.try_wait(), Ok(None)), "a server ended before it listened");
            std::thread::sleep(Duration::from_millis(20));
        }
        server
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        drop(self.0.kill());
        drop(self.0.wait());
    }
}
