//! What a replica must remember through a crash: a file of checksummed lines, of which the last good one counts.

use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, Read, Seek, SeekFrom, Write};

use replicated_protocol::{Snapshot, numbers};

use crate::Bug;

const PATH: &str = "journal";
/// With [`Bug::AckBeforeSync`], how many records share one sync.
const BATCH: u64 = 16;

#[derive(Clone, Copy, Default)]
pub struct Record {
    /// The replica refuses every epoch before this one.
    pub promised: u64,
    pub snapshot: Snapshot,
}

pub struct Journal {
    file: File,
    latest: Record,
    /// Where the good records end.
    length: u64,
    unsynced: u64,
    sync_every: u64,
}

impl Journal {
    pub fn open(bug: Option<Bug>) -> io::Result<Journal> {
        let mut file = File::options().read(true).write(true).create(true).truncate(false).open(PATH)?;
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        let (mut latest, mut length) = (Record::default(), 0);
        for line in bytes.split_inclusive(|&byte| byte == b'\n') {
            let Some(record) = decode(line) else { break };
            (latest, length) = (record, length + line.len() as u64);
        }
        // Cut off a torn record. What remains may never have been synced, and nor may the file's name.
        file.set_len(length)?;
        file.sync_all()?;
        File::open(".")?.sync_all()?;
        let sync_every = if bug == Some(Bug::AckBeforeSync) { BATCH } else { 1 };
        Ok(Journal { file, latest, length, unsynced: 0, sync_every })
    }

    pub fn latest(&self) -> Record {
        self.latest
    }

    pub fn save(&mut self, record: Record) -> io::Result<()> {
        let text = format!("{} {}", record.promised, record.snapshot);
        let line = format!("{} {text}\n", checksum(&text));
        // Write over whatever a failed save left behind.
        self.file.seek(SeekFrom::Start(self.length))?;
        if let Err(error) = self.file.write_all(line.as_bytes()) {
            // In WASI a failed write closes the file's stream for good.
            self.file = File::options().write(true).open(PATH)?;
            return Err(error);
        }
        self.unsynced += 1;
        if self.unsynced >= self.sync_every {
            self.file.sync_data()?;
            self.unsynced = 0;
        }
        self.length += line.len() as u64;
        self.latest = record;
        Ok(())
    }
}

fn decode(line: &[u8]) -> Option<Record> {
    let (sum, text) = str::from_utf8(line).ok()?.strip_suffix('\n')?.split_once(' ')?;
    let numbers = numbers(text).filter(|_| sum.parse() == Ok(checksum(text)))?;
    let (&promised, snapshot) = numbers.split_first()?;
    Some(Record { promised, snapshot: Snapshot::from_numbers(snapshot)? })
}

/// The same in every run of one binary, which is as long as this example's data lives.
fn checksum(text: &str) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(text.as_bytes());
    hasher.finish()
}
