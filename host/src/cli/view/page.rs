//! Puts the viewer and a trace in one file.

use std::io::{self, Write};

use serde::Serialize;

use crate::diagnostic::Problem;
use crate::trace::file::{Header, Reader};

const MARKUP: &str = include_str!("web/page.html");
const STYLE: &str = include_str!("web/page.css");
/// Each after those that it imports. They end up in one scope, so their top-level names must differ.
const MODULES: [&str; 12] = [
    include_str!("web/dom.js"),
    include_str!("web/words.js"),
    include_str!("web/model.js"),
    include_str!("web/past.js"),
    include_str!("web/layout.js"),
    include_str!("web/paint.js"),
    include_str!("web/timeline.js"),
    include_str!("web/list.js"),
    include_str!("web/details.js"),
    include_str!("web/tree.js"),
    include_str!("web/filters.js"),
    include_str!("web/main.js"),
];

/// Browsers limit the length of one text.
const EVENTS_IN_A_BLOCK: usize = 10_000;
const MOST_SMOOTH_EVENTS: usize = 500_000;

pub(super) struct Summary {
    pub events: usize,
    pub warnings: Vec<String>,
}

pub(super) enum Error {
    Trace(Problem),
    Page(io::Error),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Error {
        Error::Page(error)
    }
}

#[derive(Serialize)]
struct About<'a> {
    header: &'a Header,
    /// As text, because a JavaScript number cannot hold every seed.
    seed: Option<String>,
    warnings: &'a [String],
}

/// Streams the events, so a trace of any size takes little memory.
pub(super) fn write(mut page: impl Write, header: &Header, mut reader: Reader) -> Result<Summary, Error> {
    let markup = MARKUP.replacen(r#"<link rel="stylesheet" href="page.css">"#, &format!("<style>\n{STYLE}</style>"), 1);
    let (top, bottom) = markup.split_once(r#"<script type="module" src="main.js"></script>"#).unwrap_or((&markup, ""));
    page.write_all(top.as_bytes())?;

    let (mut events, mut block) = (0, Vec::new());
    loop {
        let event = reader.next_event().map_err(Error::Trace)?;
        let is_last = event.is_none();
        block.extend(event);
        if is_last || block.len() == EVENTS_IN_A_BLOCK {
            write_data(&mut page, r#"class="events""#, &block)?;
            events += block.drain(..).count();
        }
        if is_last {
            break;
        }
    }
    let mut warnings = reader.warnings();
    if events > MOST_SMOOTH_EVENTS {
        warnings
            .push(format!("a page of {events} events is slow; `--trace-instance` and `--trace-service` keep fewer"));
    }
    let about = About { header, seed: header.seed.map(|seed| seed.to_string()), warnings: &warnings };
    write_data(&mut page, r#"id="about""#, &about)?;

    page.write_all(b"<script type=\"module\">\n")?;
    for line in MODULES.iter().flat_map(|module| module.lines()).filter(|line| !line.starts_with("import ")) {
        writeln!(page, "{}", line.strip_prefix("export ").unwrap_or(line))?;
    }
    write!(page, "</script>{bottom}")?;
    page.flush()?;
    Ok(Summary { events, warnings })
}

/// In JSON a `<` is always inside a string, so with each one escaped no guest text can end the element.
fn write_data(page: &mut impl Write, attribute: &str, data: &impl Serialize) -> io::Result<()> {
    let json = serde_json::to_string(data)?.replace('<', "\\u003c");
    writeln!(page, r#"<script type="application/json" {attribute}>{json}</script>"#)
}
