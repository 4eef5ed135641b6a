//! Reads a trace a line at a time, and makes the best of a damaged one.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::header::{FORMAT, Header, VERSION};
use super::record::{Record, What};
use crate::diagnostic::Problem;

/// Far more than envhost writes. It keeps a file without line ends from filling the memory.
const LONGEST_LINE: u64 = 256 << 20;

pub(crate) struct Reader {
    name: String,
    input: BufReader<File>,
    line: Vec<u8>,
    line_number: usize,
    has_outcome: bool,
    /// The first line that made no sense, and how many did not.
    damaged: Option<(usize, usize)>,
    unknown: usize,
}

/// All that every version of the format has in common.
#[derive(Deserialize)]
struct Stamp {
    format: String,
    version: u64,
}

impl Reader {
    pub fn open(path: &Path) -> Result<(Header, Reader), Problem> {
        let name = path.display().to_string();
        let input = BufReader::new(File::open(path).map_err(|error| unreadable(&name, &error))?);
        let mut reader =
            Reader { name, input, line: Vec::new(), line_number: 0, has_outcome: false, damaged: None, unknown: 0 };
        reader.read_line()?;
        Ok((reader.header()?, reader))
    }

    fn header(&self) -> Result<Header, Problem> {
        let (name, line) = (&self.name, self.line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.line));
        let damaged = |error: serde_json::Error| match error.is_eof() {
            true => Problem::new(format!("the trace `{name}` is cut short in its first line, so it holds no event")),
            false => Problem::new(format!("the first line of the trace `{name}` is damaged")).note(error.to_string()),
        };
        match serde_json::from_slice(line) {
            Ok(Stamp { format, version }) if format == FORMAT && version > VERSION => {
                let problem = Problem::new(format!("the trace `{name}` is of a newer format, version {version}"));
                Err(problem.note(format!("this envhost reads up to version {VERSION}")).help("upgrade envhost"))
            }
            Ok(Stamp { format, .. }) if format == FORMAT => serde_json::from_slice(line).map_err(damaged),
            Err(error) if line.starts_with(format!(r#"{{"format":"{FORMAT}""#).as_bytes()) => Err(damaged(error)),
            _ => Err(Problem::new(format!("`{name}` is not a trace"))
                .note(if line.is_empty() { "it is empty" } else { "its first line is not the header of one" })
                .help("`envhost run --trace FILE` and `envhost test --trace FILE` write traces")),
        }
    }

    /// Returns false at the end.
    fn read_line(&mut self) -> Result<bool, Problem> {
        self.line.clear();
        self.line_number += 1;
        let read = (&mut self.input).take(LONGEST_LINE).read_until(b'\n', &mut self.line);
        Ok(read.map_err(|error| unreadable(&self.name, &error))? > 0)
    }

    /// The next whole event, in the shape that this release writes.
    pub fn next_event(&mut self) -> Result<Option<impl Serialize + use<>>, Problem> {
        while self.read_line()? {
            match serde_json::from_slice::<Record<'static>>(&self.line) {
                Ok(Record { what: What::Unknown, .. }) => self.unknown += 1,
                Ok(record) => {
                    self.has_outcome |= matches!(record.what, What::Outcome { .. });
                    return Ok(Some(record));
                }
                // The line that the cut went through is covered by the warning about the cut.
                Err(_) if self.line.trim_ascii().is_empty() || !self.has_outcome && !self.line.ends_with(b"\n") => {}
                Err(_) => self.damaged.get_or_insert((self.line_number, 0)).1 += 1,
            }
        }
        Ok(None)
    }

    /// What was missing or left out.
    pub fn warnings(self) -> Vec<String> {
        let cut = (!self.has_outcome).then(|| {
            "the trace is cut short: its run was killed or is still going, so it is shown up to its last whole event"
                .to_owned()
        });
        let damaged = self.damaged.map(|(first, count)| match count {
            1 => format!("line {first} is damaged, and is left out"),
            _ => format!("{count} lines are damaged, and are left out; the first is line {first}"),
        });
        let unknown = (self.unknown > 0)
            .then(|| format!("events of a kind that only a later envhost knows are left out: {}", self.unknown));
        [cut, damaged, unknown].into_iter().flatten().collect()
    }
}

fn unreadable(name: &str, error: &io::Error) -> Problem {
    Problem::new(format!("cannot read the trace `{name}`: {error}"))
}
