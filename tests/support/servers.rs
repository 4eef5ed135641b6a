//! Loopback ports, and real servers on them.

use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use super::process::Invocation;
use super::{PATIENCE, Running, Sandbox};

/// A loopback port on which nothing listens now.
pub fn free_port() -> u16 {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("loopback has a free port");
    listener.local_addr().expect("a listener has an address").port()
}

/// Connects to a loopback port as soon as it listens. A read that would hang fails instead.
#[track_caller]
pub fn connect(port: u16) -> TcpStream {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match TcpStream::connect((Ipv4Addr::LOCALHOST, port)) {
            Ok(stream) => {
                stream.set_read_timeout(Some(PATIENCE)).expect("the timeout is not zero");
                return stream;
            }
            Err(error) => assert!(Instant::now() < deadline, "nothing listens on port {port}: {error}"),
        }
        thread::sleep(Duration::from_millis(20));
    }
}

/// A server that is ready for clients, and is killed when it is dropped.
pub struct Server {
    pub port: u16,
    scheme: &'static str,
    _process: Running,
    _folder: Sandbox,
}

impl Server {
    pub fn redis() -> Server {
        Server::start("redis", "redis-server", &["--bind", "127.0.0.1", "--save", ""], "Ready to accept connections")
    }

    pub fn nats() -> Server {
        Server::start("nats", "nats-server", &["--addr", "127.0.0.1"], "Server is ready")
    }

    /// An OCI registry that keeps its files in `storage`. `settings` are its `REGISTRY_*` variables.
    pub fn registry(storage: &Path, settings: &[(&str, String)]) -> Server {
        Server::launch("http", "listening on", |port, folder| {
            let storage = format!("storage: {{ filesystem: {{ rootdirectory: {storage:?} }} }}");
            folder.write("config.yml", format!("version: 0.1\n{storage}\nhttp: {{ addr: '127.0.0.1:{port}' }}\n"));
            let registry = Invocation::new("docker-registry", &["serve", "config.yml"], folder.root());
            settings.iter().fold(registry, |registry, (name, value)| registry.env(name, value))
        })
    }

    /// Such as `redis://127.0.0.1:40123`.
    pub fn url(&self) -> String {
        format!("{}://127.0.0.1:{}", self.scheme, self.port)
    }

    fn start(scheme: &'static str, program: &str, args: &[&str], ready: &str) -> Server {
        // Debian puts nats-server in a folder that is only on root's PATH.
        let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default());
        Server::launch(scheme, ready, |port, folder| {
            Invocation::new(program, &[args, &["--port", &port.to_string()]].concat(), folder.root()).env("PATH", &path)
        })
    }

    fn launch(scheme: &'static str, ready: &str, on_port: impl Fn(u16, &Sandbox) -> Invocation) -> Server {
        let folder = Sandbox::new();
        // Another test may take the port between the choice and the server's start.
        for _ in 0..5 {
            let port = free_port();
            let mut process = on_port(port, &folder).spawn();
            if process.next_line_with(ready).is_some() {
                return Server { port, scheme, _process: process, _folder: folder };
            }
            eprintln!("{}", process.finish());
        }
        panic!("the {scheme} server keeps ending before it is ready");
    }
}
