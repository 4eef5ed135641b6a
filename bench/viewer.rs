//! The page of a large trace, in headless Chromium with no GPU.

#[path = "../tests/tracing/chromium.rs"]
mod chromium;

use std::time::Instant;

use chromium::Chromium;
use serde_json::{Value, json};

use crate::measure::{Bench, best, row, seconds};

const EVENTS: usize = 100_000;
const LANES: usize = 8;
const FRAMES: u32 = 120;

/// Half of its events are messages, and the rest calls and output. The last is a failure, where the page opens.
fn trace() -> String {
    let name = |lane: usize| format!("node-{}", lane % LANES);
    let member = |lane| {
        json!({
            "name": name(lane), "role": "command", "component": "node.wasm", "environment": "root", "daemon": false,
            "uses": [],
        })
    };
    let header = json!({
        "format": "envhost-trace", "version": 1, "members": Value::from_iter((0..LANES).map(member)),
        "environments": [{ "name": "root", "extends": null }],
    });
    let event = |number: usize| {
        let (at, lane) = (number * 100_000, number + number / 9);
        let mut event = match number % 4 {
            _ if number < LANES => json!({ "event": "started" }),
            _ if number == EVENTS - 1 => json!({ "event": "ended", "how": "failed", "report": "a write is missing" }),
            0 => json!({ "event": "output", "stream": "stdout", "line": format!("stored entry {number}") }),
            1 => json!({
                "event": "call", "began": at, "service": "demo:store/log@0.1.0", "function": "append",
                "provider": "log.wasm", "args": format!("({number}, \"an entry\")"), "result": "ok",
            }),
            _ => json!({
                "event": "packet", "what": "datagram", "from": "10.0.0.1:7000", "to": "10.0.0.2:7000",
                "receiver": name(lane + 1 + number % 3), "arrives": at + 1_000_000, "size": 12,
                "text": format!("entry {number}"),
            }),
        };
        (event["at"], event["instance"]) = (at.into(), name(lane).into());
        event
    };
    [header].into_iter().chain((0..EVENTS).map(event)).map(|line| format!("{line}\n")).collect()
}

/// Runs the script `step` before each frame. The browser draws at most 60 a second.
fn frames_a_second(browser: &mut Chromium, step: &str) -> f64 {
    let script = format!(
        "(async () => {{
            const wheel = (turn) => timeline.dispatchEvent(new WheelEvent('wheel', turn));
            const views = new Set();
            for (let frame = 0; frame < {FRAMES}; frame++) {{
                {step};
                await new Promise(requestAnimationFrame);
                views.add(lanes.dataset.shows + rows.firstChild.id);
            }}
            return views.size;
        }})()"
    );
    let started = Instant::now();
    let views = browser.eval(&script);
    assert!(views.as_u64() > Some(u64::from(FRAMES) / 2), "`{step}` moved the page only {views} times");
    f64::from(FRAMES) / started.elapsed().as_secs_f64()
}

pub fn large_page(bench: &Bench) {
    bench.write("large.jsonl", trace());
    row("A page made of 100,000 events", " ms", 1e3 * seconds(bench.envhost(&["view", "large.jsonl"])), None);

    let mut browser = Chromium::start(&bench.path(""));
    // Each try has a file of its own, so the browser has nothing of it cached.
    let mut opening = f64::INFINITY;
    for copy in (0..3).map(|number| bench.path(&format!("large-{number}.html"))) {
        std::fs::copy(bench.path("large.html"), &copy).expect("the temporary folder is writable");
        opening = opening.min(best(1, || browser.open(&copy)));
        assert_eq!(browser.eval("document.querySelector('#list [aria-selected=true]').id"), "event-99999");
    }
    row("That page opened and drawn", " ms", 1e3 * opening, None);

    let list = frames_a_second(&mut browser, "list.scrollTop -= 300");
    row("Its list scrolled", " frames/s", list, None);
    let lanes = frames_a_second(&mut browser, "wheel({ deltaX: -60 })");
    row("Its lanes scrolled", " frames/s", lanes, None);
    browser.eval("fit.click()");
    let whole = frames_a_second(&mut browser, "wheel({ deltaY: -2, ctrlKey: true, clientX: 700 })");
    row("Its lanes zoomed, from the whole run", " frames/s", whole, None);
}
