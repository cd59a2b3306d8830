//! Audit entries that nobody waits for, such as those of reads. They gather in memory and are written in batches, so a
//! read costs no sync, and works while the store cannot write. A crash loses at most the last moment's.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use store::audit::{AuditEvent, Finished};
use tokio::sync::Notify;

use super::{Gateway, blocking};

const PAUSE: Duration = Duration::from_millis(250);
/// Past this many, while the store cannot write, entries go to the daemon's log instead.
const MOST_WAITING: usize = 20_000;

#[derive(Default)]
pub(super) struct PendingAudit {
    entries: Mutex<Vec<Finished>>,
    /// Held during a write, so that whoever flushes next finds those entries in the store.
    writing: Mutex<()>,
    added: Notify,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn log_instead(Finished { at, event, problem }: &Finished) {
    let event = serde_json::to_string(event).unwrap_or_default();
    tracing::error!(%at, event, problem, "the audit log lacks an entry");
}

impl Gateway {
    /// Notes something that is over. `problem` is why it was refused. Never blocks.
    pub fn audit(&self, event: AuditEvent, problem: Option<String>) {
        let (entry, mut entries) = (Finished { at: Timestamp::now(), event, problem }, lock(&self.audit.entries));
        if entries.len() >= MOST_WAITING {
            drop(entries);
            return log_instead(&entry);
        }
        entries.push(entry);
        self.audit.added.notify_one();
    }

    /// What cannot be written stays for the next time.
    pub fn flush_audit(&self) -> store::Result<()> {
        let _turn = lock(&self.audit.writing);
        let batch = lock(&self.audit.entries).clone();
        if !batch.is_empty() {
            self.store.add_audit(&batch)?;
            lock(&self.audit.entries).drain(..batch.len());
        }
        Ok(())
    }

    /// For the end of the process.
    pub fn close_audit(&self) {
        if self.flush_audit().is_err() {
            lock(&self.audit.entries).drain(..).for_each(|entry| log_instead(&entry));
        }
    }
}

pub(super) async fn run(gateway: Arc<Gateway>) {
    while gateway.stopping.run_until_cancelled(gateway.audit.added.notified()).await.is_some() {
        if gateway.store.failure().is_some() || blocking(|| gateway.flush_audit()).is_err() {
            gateway.audit.added.notify_one();
        }
        gateway.stopping.run_until_cancelled(tokio::time::sleep(PAUSE)).await;
    }
}
