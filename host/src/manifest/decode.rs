//! A file's bytes to text, however an editor saved it.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use super::bounds;
use crate::diagnostic::Problem;

pub(super) fn read(path: &Path) -> Result<String, Problem> {
    let name = path.display().to_string();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(bounds::MANIFEST_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| unreadable(path, &error))?;
    if bytes.len() > bounds::MANIFEST_BYTES {
        return Err(bounds::manifest_too_large(&name));
    }
    decode(&name, &bytes)
}

fn unreadable(path: &Path, error: &io::Error) -> Problem {
    let name = path.display();
    match error.kind() {
        ErrorKind::NotFound => Problem::new(format!("there is no manifest at `{name}`"))
            .help("give the path of one, or write one with `envhost init FILE.wasm`"),
        _ if path.is_dir() => Problem::new(format!("`{name}` is a folder, not a manifest"))
            .help(format!("name the file, such as `{}`", path.join("envhost.toml").display())),
        _ => Problem::new(format!("cannot read `{name}`: {error}")),
    }
}

pub(super) fn decode(name: &str, bytes: &[u8]) -> Result<String, Problem> {
    let refuse = |reason: &str| Problem::new(format!("`{name}` {reason}")).help("save it as UTF-8");
    let decoded = match bytes {
        [0, b'a', b's', b'm', ..] => return Err(Problem::new(format!("`{name}` is WebAssembly, not a manifest"))),
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] | [0, 0, ..] => return Err(refuse("is UTF-32, or is not text")),
        // TOML starts with an ASCII character, so without a mark its zero byte shows the order.
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes).map_err(|line| ("UTF-16", line)),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes).map_err(|line| ("UTF-16", line)),
        _ => match str::from_utf8(bytes) {
            Ok(text) => Ok(text.to_owned()),
            Err(error) => Err(("UTF-8", last_line(&bytes[..error.valid_up_to()]))),
        },
    };
    decoded.map_err(|(encoding, line)| refuse(&format!("is not valid {encoding} on line {line}")))
}

/// The error is the number of the line that is wrong.
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, usize> {
    let (pairs, odd) = bytes.as_chunks::<2>();
    let mut text = String::with_capacity(pairs.len());
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| last_line(text.as_bytes()))?);
    }
    if odd.is_empty() { Ok(text) } else { Err(last_line(text.as_bytes())) }
}

fn last_line(text: &[u8]) -> usize {
    text.split(|byte| *byte == b'\n').count()
}

/// Drops a byte-order mark and makes every line end `\n`, in multi-line strings too.
pub(super) fn normalise(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}
