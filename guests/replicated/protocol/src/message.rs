use std::fmt;

/// The store holds this many counters.
pub const KEYS: usize = 3;

/// Adds `amount` to a counter and returns its value. An amount of zero is a read.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// Rises with each request, and stays the same when one is retried.
    pub id: u64,
    pub key: usize,
    pub amount: u64,
}

/// Orders snapshots. An epoch has one primary, which numbers its steps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version {
    pub epoch: u64,
    pub step: u64,
}

/// All the data, which is small enough to be sent whole.
#[derive(Clone, Copy, Debug, Default)]
pub struct Snapshot {
    pub version: Version,
    /// The id of the last write, which tells a retry from a new request.
    pub last_write: u64,
    pub counters: [u64; KEYS],
}

#[derive(Clone, Copy, Debug)]
pub enum Message {
    Request(Request),
    Reply {
        id: u64,
        value: u64,
    },
    /// "Let me be the primary of this epoch."
    Claim {
        epoch: u64,
    },
    /// "I will refuse all earlier epochs, and this is what I have."
    Grant {
        epoch: u64,
        snapshot: Snapshot,
    },
    /// "Keep this."
    Copy(Snapshot),
    /// "It is on my disk."
    Kept(Version),
    /// "I have granted this later epoch."
    Refuse {
        epoch: u64,
    },
}

/// The numbers in a text that holds nothing else.
pub fn numbers(text: &str) -> Option<Vec<u64>> {
    text.split(' ').map(|word| word.parse().ok()).collect()
}

impl Snapshot {
    pub fn from_numbers(numbers: &[u64]) -> Option<Snapshot> {
        let &[epoch, step, last_write, ref counters @ ..] = numbers else { return None };
        Some(Snapshot { version: Version { epoch, step }, last_write, counters: counters.try_into().ok()? })
    }
}

impl fmt::Display for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.version.epoch, self.version.step, self.last_write)?;
        self.counters.iter().try_for_each(|counter| write!(f, " {counter}"))
    }
}

impl Message {
    /// Only the first word and the numbers count. The other words are for whoever reads a trace.
    pub fn parse(text: &str) -> Option<Message> {
        let (verb, rest) = text.split_once(' ')?;
        let digits = rest.split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty());
        let numbers: Vec<u64> = digits.map(|digits| digits.parse().ok()).collect::<Option<_>>()?;
        let request = |id, key, amount| (key < KEYS as u64).then_some(Request { id, key: key as usize, amount });
        Some(match (verb, numbers.as_slice()) {
            ("write", &[id, key, amount]) => Message::Request(request(id, key, amount)?),
            ("read", &[id, key]) => Message::Request(request(id, key, 0)?),
            ("reply", &[id, value]) => Message::Reply { id, value },
            ("claim", &[epoch]) => Message::Claim { epoch },
            ("grant", &[epoch, ref rest @ ..]) => Message::Grant { epoch, snapshot: Snapshot::from_numbers(rest)? },
            ("copy", rest) => Message::Copy(Snapshot::from_numbers(rest)?),
            ("kept", &[epoch, step]) => Message::Kept(Version { epoch, step }),
            ("refuse", &[epoch]) => Message::Refuse { epoch },
            _ => return None,
        })
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |Snapshot { version: Version { epoch, step }, last_write, counters }: &Snapshot| {
            format!("v{epoch}.{step} #{last_write} {counters:?}")
        };
        match self {
            Message::Request(Request { id, key, amount: 0 }) => write!(f, "read #{id}: counter {key}"),
            Message::Request(Request { id, key, amount }) => write!(f, "write #{id}: counter {key} += {amount}"),
            Message::Reply { id, value } => write!(f, "reply #{id}: it is {value}"),
            Message::Claim { epoch } => write!(f, "claim epoch {epoch}"),
            Message::Grant { epoch, snapshot } => write!(f, "grant {epoch}, {}", shown(snapshot)),
            Message::Copy(snapshot) => write!(f, "copy {}", shown(snapshot)),
            Message::Kept(Version { epoch, step }) => write!(f, "kept v{epoch}.{step}"),
            Message::Refuse { epoch } => write!(f, "refuse for epoch {epoch}"),
        }
    }
}
