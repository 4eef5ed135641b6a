//! One line on a terminal that says how far a sweep has come.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use crate::cli::terminal;

const BETWEEN_UPDATES: Duration = Duration::from_millis(100);

pub(super) struct Progress {
    is_wanted: bool,
    is_shown: bool,
    began: Instant,
    updated: Instant,
    total: u128,
    done: u128,
    failed: u64,
}

impl Progress {
    pub fn new(total: u128) -> Progress {
        let is_wanted = std::io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        let now = Instant::now();
        Progress { is_wanted, is_shown: false, began: now, updated: now, total, done: 0, failed: 0 }
    }

    pub fn count(&mut self, failed: bool) {
        self.done += 1;
        self.failed += u64::from(failed);
    }

    pub fn update(&mut self) {
        const WIDTH: usize = 20;
        if !self.is_wanted || self.is_shown && self.updated.elapsed() < BETWEEN_UPDATES {
            return;
        }
        let Progress { done, total, failed, .. } = *self;
        let bar = "=".repeat((done * WIDTH as u128 / total.max(1)) as usize);
        let rate = done as f64 / self.began.elapsed().as_secs_f64().max(0.001);
        terminal::print_error(&format!(
            "\r\x1b[K     Running [{bar:WIDTH$}] {done}/{total}, {failed} failed, {rate:.0}/s"
        ));
        (self.is_shown, self.updated) = (true, Instant::now());
    }

    pub fn wipe(&mut self) {
        if std::mem::take(&mut self.is_shown) {
            terminal::print_error("\r\x1b[K");
        }
    }
}
