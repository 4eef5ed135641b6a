//! The page, in a real browser.

use serde_json::{Value, json};

use super::browser::Page;
use super::{VERSION_1, trace_of};
use crate::support::Sandbox;

const SELECTED: &str = "#list [aria-selected=true]";

/// Where on the screen the lanes are drawn in this colour of the theme, and no other. `null` if nowhere.
fn spot_of(page: &mut Page, colour: &str) -> Value {
    page.eval(&format!(
        r#"{{
            const canvas = document.getElementById("timeline");
            const wanted = parseInt(getComputedStyle(canvas).getPropertyValue("--{colour}").slice(1), 16);
            const pixels = new DataView(canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer);
            const is = (x, y) => pixels.getUint32(4 * (y * canvas.width + x)) === wanted * 256 + 255;
            for (let y = 60; y < canvas.height - 2; y++) for (let x = 0; x < canvas.width - 2; x++) {{
                if (is(x, y) && is(x + 1, y) && is(x, y + 1) && is(x + 1, y + 1)) return [x, y + canvas.getBoundingClientRect().y];
            }}
            return null;
        }}"#
    ))
}

#[test]
fn the_page_opens_at_the_failure_and_answers_to_keys_and_clicks() {
    let mut page = Page::of(VERSION_1);
    page.assert_text("header", &["Failed", "checkout", "seed 18446744073709551615"]);
    page.assert_text("#failure", &["0.060 s", "buyer failed: no receipt"]);
    page.assert_text(SELECTED, &["buyer", "failed: no receipt"]);
    page.assert_text("#details", &["purse.wasm!refund", "sold tea", "partition [shop] / [buyer] ends"]);
    assert!(!spot_of(&mut page, "bad").is_null(), "the failure is marked");
    assert!(!spot_of(&mut page, "fault").is_null(), "the partition is drawn");

    page.press(&["k", "ArrowUp", "ArrowUp"]);
    page.assert_text("#details", &["lost in a partition", "300 bytes; the first 2 are shown", "00 ff"]);
    page.press(&["c"]);
    page.assert_text(SELECTED, &["buyer → shop", "buy tea"]);
    let call = spot_of(&mut page, "call");
    page.click_at(&call);
    page.assert_text("#details", &["shop → stock", r#"("tea")"#, "ok(4)", "1 ms"]);
    page.click("#event-12");
    page.assert_text("#details", &["demo:shop/purse@0.1.0#refund", "no receipt"]);
    page.click("#event-6");

    let shown = |page: &mut Page| page.eval("document.getElementById('lanes').dataset.shows");
    page.press(&["0"]);
    assert_eq!(shown(&mut page), "0.000000 s to 0.060000 s");
    page.press(&["s", "+", "+"]);
    let zoomed = shown(&mut page);
    assert!(!zoomed.as_str().unwrap().ends_with("0.060000 s"), "{zoomed}");
    page.press(&["ArrowRight"]);
    assert_ne!(shown(&mut page), zoomed);

    page.press(&["/", "t", "e", "a"]);
    assert_eq!(page.text("#count"), "3 found");
    page.press(&["Enter"]);
    page.assert_text(SELECTED, &["sold tea"]);
    page.press(&["Escape", "Home"]);
    assert!(!page.text("#list").contains("now()"), "calls to the clock start hidden");
    page.click("#filters details:last-child summary");
    page.click("input[value='wasi:clocks']");
    page.assert_text("#list", &["monotonic-clock#now() → 0"]);
    page.click("#filters summary");
    page.click("input[value=shop]");
    assert!(!page.text("#list").contains("sold tea"));

    page.press(&["Escape", "0", "e"]);
    page.assert_text("#tree", &["servers", "demo:shop/stock = stock one, shared by shop", "one each for shop, buyer"]);

    let paper = "getComputedStyle(document.body).backgroundColor";
    assert_eq!(page.eval(paper), "rgb(255, 255, 255)");
    page.browser.send(
        "Emulation.setEmulatedMedia",
        json!({ "features": [{ "name": "prefers-color-scheme", "value": "dark" }] }),
    );
    assert_eq!(page.eval(paper), "rgb(16, 20, 26)");
    assert!(!spot_of(&mut page, "bad").is_null(), "the lanes are drawn again in the dark colours");
    page.press(&["t"]);
    assert_eq!(page.eval(paper), "rgb(255, 255, 255)");
    page.assert_quiet();
}

#[test]
fn guest_text_stays_text() {
    let text = "</script><!--<script>window.ran = 1</script><img src=x onerror='window.ran = 1'>";
    let events = [
        json!({ "at": 0, "instance": text, "event": "started" }),
        json!({ "at": 1, "instance": text, "event": "output", "stream": "stderr", "line": text }),
        json!({ "at": 2, "instance": text, "event": "ended", "how": "failed", "report": text }),
    ];
    let mut page = Page::of(&trace_of(&[text], events));
    for selector in ["#failure", "#list", "#details"] {
        page.assert_text(selector, &[text]);
    }
    page.assert_text("#warnings", &["cut short"]);
    page.press(&["e"]);
    page.assert_text("#tree", &[text]);
    assert_eq!(page.eval("[window.ran ?? 0, document.images.length]"), json!([0, 0]));
    page.assert_quiet();
}

#[test]
fn a_trace_without_events_or_members_still_opens() {
    let mut page = Page::of(&trace_of(&[], []));
    page.press(&["j", "f", "s", "+", "c", "e", "End"]);
    page.assert_text("header", &["Unfinished", "0 events"]);
    page.assert_quiet();
}

#[test]
fn a_hundred_thousand_events_in_many_lanes_make_only_a_screenful_of_rows() {
    let names: Vec<String> = (0..200).map(|number| format!("node-{number}")).collect();
    let events = (0..100_000).map(|number: usize| {
        json!({
            "at": number * 1000, "instance": names[number % 200], "event": "packet", "what": "datagram",
            "from": "10.0.0.1:1", "to": "10.0.0.2:1", "receiver": names[number * 7 % 200],
            "arrives": number * 1000 + 2500, "size": 12, "text": format!("ping {number}"),
        })
    });
    let mut page = Page::of(&trace_of(&names.iter().map(String::as_str).collect::<Vec<_>>(), events));
    page.press(&["End"]);
    page.assert_text(SELECTED, &["node-199", "ping 99999"]);
    assert!(page.eval("document.querySelectorAll('#list .row').length").as_u64() < Some(100));
    assert!(page.eval("document.getElementById('lanes').scrollTop").as_f64() > Some(1000.0), "its lane is in view");
    page.assert_quiet();
}

#[test]
fn the_page_of_a_stale_leader_shows_two_primaries_and_the_fault_between_them() {
    let sandbox = Sandbox::example("replicated");
    let cut_off = r#"[tests.cut-off]
        faults = [{ at = "800ms", for = "700ms", partition = [["store-1"], ["client", "store-2", "store-3"]] }]"#;
    sandbox.write("envhost.toml", sandbox.read("envhost.toml") + cut_off);
    let test = sandbox.command(&["test", "--filter", "cut-off", "--trace", "run.jsonl"]);
    test.env("BUG", "stale-leader").output().assert_code(1);
    let mut page = Page::of(&sandbox.read("run.jsonl"));
    page.assert_text("#failure", &["client exited with code 1", "an acknowledged write is missing"]);
    page.assert_text("#details", &["store-1\nprimary of epoch", "store-2\nprimary of epoch", "partition [store-1]"]);
    page.assert_text("#list", &["lost in a partition"]);
    page.press(&["c"]);
    page.assert_text(SELECTED, &["store-1 → client", "reply"]);
    page.assert_quiet();
}
