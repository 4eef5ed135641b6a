//! How much an instance may hold, and how much it holds now.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;

const MIB: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Limit {
    Memory,
    Tables,
    Handles,
    Sockets,
    Timers,
    Files,
    KeyValue,
    Registry,
    SocketBuffers,
    OutputLine,
}

impl Limit {
    pub const ALL: [Limit; 10] = [
        Limit::Memory,
        Limit::Tables,
        Limit::Handles,
        Limit::Sockets,
        Limit::Timers,
        Limit::Files,
        Limit::KeyValue,
        Limit::Registry,
        Limit::SocketBuffers,
        Limit::OutputLine,
    ];

    /// Its key in a `limits` table.
    pub fn key(self) -> &'static str {
        match self {
            Limit::Memory => "memory",
            Limit::Tables => "tables",
            Limit::Handles => "handles",
            Limit::Sockets => "sockets",
            Limit::Timers => "timers",
            Limit::Files => "files",
            Limit::KeyValue => "keyvalue",
            Limit::Registry => "registry",
            Limit::SocketBuffers => "socket-buffers",
            Limit::OutputLine => "output-line",
        }
    }

    pub fn counts_bytes(self) -> bool {
        !matches!(self, Limit::Tables | Limit::Handles | Limit::Sockets | Limit::Timers)
    }

    fn default_value(self) -> u64 {
        match self {
            Limit::Memory | Limit::Files => 1024 * MIB,
            Limit::Tables => 1_000_000,
            Limit::Handles | Limit::Timers => 100_000,
            Limit::Sockets => 10_000,
            Limit::KeyValue | Limit::SocketBuffers => 256 * MIB,
            Limit::Registry => 16 * MIB,
            Limit::OutputLine => MIB,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Limits {
    values: [u64; Limit::ALL.len()],
    /// `call-timeout`: how long a call to this shared component may take, queueing included.
    pub call_timeout: Option<Duration>,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits { values: Limit::ALL.map(Limit::default_value), call_timeout: None }
    }
}

impl Limits {
    pub fn get(&self, limit: Limit) -> u64 {
        self.values[limit as usize]
    }

    pub fn set(&mut self, limit: Limit, value: u64) {
        self.values[limit as usize] = value;
    }
}

/// A request that a limit refused.
#[derive(Clone, Debug)]
pub(crate) struct Exceeded {
    owner: Arc<str>,
    /// `None` for its share of the process's file descriptors.
    limit: Option<Limit>,
    value: u64,
}

impl fmt::Display for Exceeded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Exceeded { owner, limit, value } = self;
        let Some(limit) = limit else {
            return write!(
                f,
                "`{owner}` reached its share of file descriptors, which was {value}; `ulimit -n` raises it"
            );
        };
        let amount = match limit.counts_bytes() {
            true if value % MIB == 0 => format!("{} MiB", value / MIB),
            true if value % 1024 == 0 => format!("{} KiB", value / 1024),
            true => format!("{value} bytes"),
            false => value.to_string(),
        };
        write!(f, "`{owner}` reached its {key} limit of {amount}; `limits.{key}` raises it", key = limit.key())
    }
}

impl std::error::Error for Exceeded {}

/// One instance's use of its limits.
#[derive(Debug)]
pub(crate) struct Budget {
    owner: Arc<str>,
    pub limits: Limits,
    /// What is left of each limit. A charge then touches one word, which matters among thousands of instances.
    left: [AtomicU64; Limit::ALL.len()],
    last_refusal: Mutex<Option<Exceeded>>,
}

impl Budget {
    pub fn new(owner: Arc<str>, limits: Limits) -> Arc<Budget> {
        Arc::new(Budget { owner, left: limits.values.map(AtomicU64::new), limits, last_refusal: Mutex::new(None) })
    }

    /// Takes `amount` until the charge is dropped.
    pub fn charge(self: &Arc<Self>, limit: Limit, amount: u64) -> Result<Charge, Exceeded> {
        let mut charge = self.empty_charge(limit);
        charge.resize(amount).map(|()| charge)
    }

    pub fn empty_charge(self: &Arc<Self>, limit: Limit) -> Charge {
        Charge { budget: self.clone(), limit, amount: 0 }
    }

    /// Notes a refusal. A guest often sees only an error code and fails later, so its report cites this.
    pub fn refuse(&self, limit: Limit) -> Exceeded {
        let exceeded = Exceeded { owner: self.owner.clone(), limit: Some(limit), value: self.limits.get(limit) };
        *self.last_refusal.lock() = Some(exceeded.clone());
        exceeded
    }

    pub(super) fn refuse_descriptor(&self, held: u64) {
        *self.last_refusal.lock() = Some(Exceeded { owner: self.owner.clone(), limit: None, value: held });
    }

    pub fn take_last_refusal(&self) -> Option<Exceeded> {
        self.last_refusal.lock().take()
    }

    /// Adds the limit that a failure may be due to, unless its `report` names that already.
    pub fn cite_refusal(&self, report: &mut String) {
        // The engine counts the handles that never reach the host's table, and its error has no type.
        if report.contains("store handle limit exceeded") {
            self.refuse(Limit::Handles);
        }
        if let Some(refusal) = self.take_last_refusal().map(|it| it.to_string()).filter(|it| !report.contains(it)) {
            *report += &format!("\n{refusal}");
        }
    }
}

/// A share of a limit, which is given back on drop.
#[derive(Debug)]
pub(crate) struct Charge {
    budget: Arc<Budget>,
    limit: Limit,
    amount: u64,
}

impl Charge {
    pub fn amount(&self) -> u64 {
        self.amount
    }

    /// Shrinking always succeeds.
    pub fn resize(&mut self, amount: u64) -> Result<(), Exceeded> {
        self.budget.left[self.limit as usize]
            .fetch_update(Relaxed, Relaxed, |left| (left + self.amount).checked_sub(amount))
            .map_err(|_| self.budget.refuse(self.limit))?;
        self.amount = amount;
        Ok(())
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.budget.left[self.limit as usize].fetch_add(self.amount, Relaxed);
    }
}
