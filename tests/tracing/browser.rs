//! The page of a trace in a browser, with real keys and clicks.

use serde_json::{Value, json};

use super::chromium::Chromium;
use crate::support::Sandbox;

pub struct Page {
    pub browser: Chromium,
    _sandbox: Sandbox,
}

impl Page {
    /// Makes the page of a trace, and opens it.
    pub fn of(trace: &str) -> Page {
        let sandbox = Sandbox::new().file("run.jsonl", trace);
        sandbox.envhost(&["view", "run.jsonl"]).assert_success();
        let mut browser = Chromium::start(sandbox.root());
        browser.open(&sandbox.path("run.html"));
        Page { browser, _sandbox: sandbox }
    }

    pub fn eval(&mut self, expression: &str) -> Value {
        self.browser.eval(expression)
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
            self.browser.send("Input.dispatchKeyEvent", json!({ "type": "keyDown", "key": key, "text": text }));
            self.browser.send("Input.dispatchKeyEvent", json!({ "type": "keyUp", "key": key }));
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
            self.browser.send("Input.dispatchMouseEvent", event);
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
        assert_eq!(self.browser.events.iter().find(is_wrong), None);
    }
}
