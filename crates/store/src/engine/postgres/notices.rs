//! Waking workers, on this node and on the others. A transaction that sends a NOTIFY holds a lock of the whole server
//! while it commits, so notices go on their own, after the commits and several in one.

use std::collections::BTreeSet;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::pool::Pool;
use crate::engine::{Changes, Watchers, lock};

/// Each node sends a notice at least once a second.
const SILENCE: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(5);

pub struct Notices {
    pub watchers: Watchers,
    node: String,
    /// The tables that have changed since the last notice.
    untold: Mutex<BTreeSet<u8>>,
    changed: Condvar,
    /// When another node was last heard.
    heard: Mutex<Instant>,
}

impl Notices {
    pub fn new(node: i64) -> Self {
        let (untold, changed) = Default::default();
        Self { watchers: Watchers::new(), node: node.to_string(), untold, changed, heard: Mutex::new(Instant::now()) }
    }

    pub fn has_company(&self) -> bool {
        lock(&self.heard).elapsed() < SILENCE
    }

    pub fn tell(&self, changes: &Changes) {
        let tables = self.watchers.notify_of(changes);
        if !tables.is_empty() && self.has_company() {
            lock(&self.untold).extend(&tables);
            self.changed.notify_one();
        }
    }

    /// Sends a notice, and waits for the next to be due. One that is lost only leaves the others to their timers.
    pub fn send(&self, pool: &Pool) {
        let tables = Vec::from_iter(std::mem::take(&mut *lock(&self.untold)));
        pool.query("SELECT pg_notify('meterpost', $1)", &[&format!("{} {}", self.node, hex::encode(tables))]).ok();
        std::thread::sleep(PAUSE);
        let waited = self.changed.wait_timeout_while(lock(&self.untold), SILENCE / 5, |untold| untold.is_empty());
        drop(waited.unwrap_or_else(PoisonError::into_inner));
    }

    pub fn hear(&self, payload: &str) {
        if let Some((_, tables)) = payload.split_once(' ').filter(|(node, _)| *node != self.node) {
            *lock(&self.heard) = Instant::now();
            self.watchers.notify(hex::decode(tables).unwrap_or_default());
        }
    }
}
