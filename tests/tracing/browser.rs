//! Drives headless Chromium over its debugging pipe, with real keys and clicks.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::Sandbox;

/// It reads commands from descriptor 3 and answers on 4. Its own sandbox does not start as root, as in a container.
const LAUNCH: &str = "exec chromium --headless --no-sandbox --disable-gpu --no-first-run --remote-debugging-pipe \
    --disable-background-networking '--host-resolver-rules=MAP * ~NOTFOUND' --window-size=1400,900 \
    --user-data-dir=profile 3<&0 4>&1 </dev/null >/dev/null 2>&1";
const PATIENCE: Duration = Duration::from_secs(180);

pub struct Page {
    browser: Child,
    commands: ChildStdin,
    messages: Receiver<Value>,
    session: Value,
    last_id: u64,
    /// What the browser has said without being asked.
    events: Vec<Value>,
    _sandbox: Sandbox,
}

impl Page {
    /// Makes the page of a trace, and opens it.
    pub fn of(trace: &str) -> Page {
        let sandbox = Sandbox::new().file("run.jsonl", trace);
        sandbox.envhost(&["view", "run.jsonl"]).assert_success();
        let url = format!("file://{}", sandbox.path("run.html").display());
        let mut launch = Command::new("sh");
        launch.args(["-c", LAUNCH]).current_dir(sandbox.root()).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut browser = launch.spawn().unwrap();
        let (commands, answers) = (browser.stdin.take().unwrap(), BufReader::new(browser.stdout.take().unwrap()));
        let (sender, messages) = mpsc::channel();
        std::thread::spawn(move || {
            answers
                .split(0)
                .map_while(Result::ok)
                .try_for_each(|text| sender.send(serde_json::from_slice(&text).unwrap()))
        });
        let mut page = Page {
            browser,
            commands,
            messages,
            session: Value::Null,
            last_id: 0,
            events: Vec::new(),
            _sandbox: sandbox,
        };
        let target = page.send("Target.createTarget", json!({ "url": "about:blank" }))["targetId"].take();
        page.session =
            page.send("Target.attachToTarget", json!({ "targetId": target, "flatten": true }))["sessionId"].take();
        for domain in ["Page", "Runtime", "Network", "Log"] {
            page.send(&format!("{domain}.enable"), json!({}));
        }
        page.send("Page.navigate", json!({ "url": url }));
        while page.eval("location.protocol + document.readyState") != "file:complete" {}
        page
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

    /// What can be read in the first element that matches.
    pub fn text(&mut self, selector: &str) -> String {
        self.eval(&format!("document.querySelector({selector:?}).innerText")).as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn assert_text(&mut self, selector: &str, parts: &[&str]) {
        let text = self.text(selector);
        parts.iter().for_each(|part| assert!(text.contains(part), "expected {part:?} in {selector}:\n{text}"));
    }

    pub fn press(&mut self, keys: &[&str]) {
        for key in keys {
            let text = if key.len() == 1 { key } else { "" };
            self.send("Input.dispatchKeyEvent", json!({ "type": "keyDown", "key": key, "text": text }));
            self.send("Input.dispatchKeyEvent", json!({ "type": "keyUp", "key": key }));
        }
    }

    pub fn click(&mut self, selector: &str) {
        let middle = self.eval(&format!(
            "(({{ x, y, width, height }}) => [x + width / 2, y + height / 2])(document.querySelector({selector:?}).getBoundingClientRect())"
        ));
        self.click_at(&middle);
    }

    pub fn click_at(&mut self, point: &Value) {
        for kind in ["mousePressed", "mouseReleased"] {
            let event = json!({ "type": kind, "x": point[0], "y": point[1], "button": "left", "clickCount": 1 });
            self.send("Input.dispatchMouseEvent", event);
        }
    }

    /// The page threw nothing, logged nothing, and loaded nothing but itself.
    #[track_caller]
    pub fn assert_quiet(&mut self) {
        self.eval("0");
        let is_wrong = |event: &&Value| match event["method"].as_str().unwrap_or_default() {
            "Runtime.exceptionThrown" | "Page.javascriptDialogOpening" => true,
            "Log.entryAdded" => event["params"]["entry"]["level"] == "error",
            "Network.requestWillBeSent" => event["params"]["request"]["url"]
                .as_str()
                .is_none_or(|url| !url.ends_with("/run.html") && url != "data:,"),
            _ => false,
        };
        assert_eq!(self.events.iter().find(is_wrong), None);
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        self.browser.kill().ok();
        self.browser.wait().ok();
    }
}
