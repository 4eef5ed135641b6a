//! Drives headless Chromium over its debugging pipe. The benchmark uses this too.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use serde_json::{Value, json};

/// It reads commands from descriptor 3 and answers on 4. Its own sandbox does not start as root, as in a container.
const LAUNCH: &str = "exec chromium --headless --no-sandbox --disable-gpu --no-first-run --remote-debugging-pipe \
    --disable-background-networking '--host-resolver-rules=MAP * ~NOTFOUND' --window-size=1400,900 \
    --user-data-dir=profile 3<&0 4>&1 </dev/null >/dev/null 2>&1";
const PATIENCE: Duration = Duration::from_secs(180);

pub struct Chromium {
    process: Child,
    commands: ChildStdin,
    messages: Receiver<Value>,
    session: Value,
    last_id: u64,
    /// What the browser has said without being asked.
    pub events: Vec<Value>,
}

impl Chromium {
    /// With one blank tab, and its profile in `folder`.
    pub fn start(folder: &Path) -> Chromium {
        let mut launch = Command::new("sh");
        launch.args(["-c", LAUNCH]).current_dir(folder).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = launch.spawn().unwrap();
        let (commands, answers) = (process.stdin.take().unwrap(), BufReader::new(process.stdout.take().unwrap()));
        let (sender, messages) = mpsc::channel();
        std::thread::spawn(move || {
            answers
                .split(0)
                .map_while(Result::ok)
                .try_for_each(|text| sender.send(serde_json::from_slice(&text).unwrap()))
        });
        let mut browser =
            Chromium { process, commands, messages, session: Value::Null, last_id: 0, events: Vec::new() };
        let target = browser.send("Target.createTarget", json!({ "url": "about:blank" }))["targetId"].take();
        browser.session =
            browser.send("Target.attachToTarget", json!({ "targetId": target, "flatten": true }))["sessionId"].take();
        for domain in ["Page", "Runtime", "Network", "Log"] {
            browser.send(&format!("{domain}.enable"), json!({}));
        }
        browser
    }

    /// Returns once the page has loaded and been drawn.
    pub fn open(&mut self, file: &Path) {
        self.send("Page.navigate", json!({ "url": format!("file://{}", file.display()) }));
        while self.eval("location.protocol + document.readyState") != "file:complete" {}
    }

    pub fn send(&mut self, method: &str, params: Value) -> Value {
        self.last_id += 1;
        let mut command = json!({ "id": self.last_id, "method": method, "params": params });
        if !self.session.is_null() {
            command["sessionId"] = self.session.clone();
        }
        self.commands.write_all(format!("{command}\0").as_bytes()).expect("chromium is installed, and running");
        loop {
            let mut message = self.messages.recv_timeout(PATIENCE).expect("chromium is installed, and answers");
            if message["id"] == self.last_id {
                assert!(message["error"].is_null(), "{method}: {message}");
                return message["result"].take();
            }
            self.events.push(message);
        }
    }

    /// The value of an expression, once what is pending has been drawn.
    pub fn eval(&mut self, expression: &str) -> Value {
        let expression = format!(
            "new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn))).then(() => {expression})"
        );
        let mut answer = self
            .send("Runtime.evaluate", json!({ "expression": expression, "awaitPromise": true, "returnByValue": true }));
        assert!(answer["exceptionDetails"].is_null(), "{answer}");
        answer["result"]["value"].take()
    }
}

impl Drop for Chromium {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}
