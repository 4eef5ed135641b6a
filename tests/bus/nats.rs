//! A NATS server that a test configures, kills and starts again.

use std::process::{Child, Command, Stdio};

use crate::support::{Sandbox, connect, free_port};

pub struct Nats {
    pub port: u16,
    folder: Sandbox,
    process: Child,
}

impl Nats {
    pub fn start(configuration: &str) -> Nats {
        let port = free_port();
        let folder = Sandbox::new().file("nats.conf", format!("listen: \"127.0.0.1:{port}\"\n{configuration}"));
        Nats { process: launch(&folder, port), port, folder }
    }

    pub fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    pub fn kill(&mut self) {
        // Both fail only if it has already ended.
        self.process.kill().ok();
        self.process.wait().ok();
    }

    pub fn revive(&mut self) {
        self.process = launch(&self.folder, self.port);
    }
}

fn launch(folder: &Sandbox, port: u16) -> Child {
    let mut command = Command::new("nats-server");
    command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default()));
    command.arg("--config").arg(folder.path("nats.conf")).stderr(Stdio::null());
    let process = command.spawn().expect("nats-server is installed");
    drop(connect(port));
    process
}

impl Drop for Nats {
    fn drop(&mut self) {
        self.kill();
    }
}
