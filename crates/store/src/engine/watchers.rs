//! Tells workers that there may be work. There is one channel for each table, which is the first byte of its keys.
//!
//! Queues have channels of their own, because each has a worker for every target, and few of them change at a time.

use tokio::sync::watch;

use super::Changes;
use crate::QueueId;
use crate::table::Name;

/// Queues that share a channel only wake each other's workers for nothing.
const QUEUE_CHANNELS: usize = 1024;

pub struct Watchers {
    tables: Vec<watch::Sender<()>>,
    queues: Vec<watch::Sender<()>>,
}

impl Watchers {
    /// No table has this number. It is notified when this node has taken over work from another.
    pub const CLAIMS: u8 = 0;

    pub(super) fn new() -> Self {
        let channels = |count| (0..count).map(|_| watch::Sender::new(())).collect();
        Self { tables: channels(256), queues: channels(QUEUE_CHANNELS) }
    }

    pub fn subscribe(&self, table: u8) -> watch::Receiver<()> {
        self.tables[usize::from(table)].subscribe()
    }

    pub fn subscribe_to_queue(&self, queue_id: &QueueId) -> watch::Receiver<()> {
        self.of_queue(&Name::Depths.key(queue_id)).subscribe()
    }

    /// For a commit of this node. Returns the tables that gain or change a row.
    pub(super) fn notify_of(&self, changes: &Changes) -> Vec<u8> {
        let mut tables = Vec::new();
        for (key, _) in changes.iter().filter(|(_, value)| value.is_some()) {
            if key[0] == Name::Depths as u8 {
                self.of_queue(key).send_replace(());
            }
            if tables.last() != Some(&key[0]) {
                self.tables[usize::from(key[0])].send_replace(());
                tables.push(key[0]);
            }
        }
        tables
    }

    /// For changes whose rows are not known.
    pub(super) fn notify(&self, tables: impl IntoIterator<Item = u8>) {
        for table in tables {
            self.tables[usize::from(table)].send_replace(());
            if table == Name::Depths as u8 {
                self.queues.iter().filter(|it| it.receiver_count() > 0).for_each(|it| it.send_replace(()));
            }
        }
    }

    pub(super) fn notify_every_table(&self) {
        self.notify(1..=u8::MAX);
    }

    /// Every change to a queue's entries rewrites its depth.
    fn of_queue(&self, depth_key: &[u8]) -> &watch::Sender<()> {
        &self.queues[crc32fast::hash(depth_key) as usize % QUEUE_CHANNELS]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{PartnerId, Queue};

    #[test]
    fn a_commit_wakes_its_own_queue_and_another_nodes_wakes_all() {
        let watchers = Watchers::new();
        let queue_ids = [Queue::Hu, Queue::Hiu].map(|queue| QueueId::new(PartnerId::unchecked("utility"), queue));
        let workers = queue_ids.each_ref().map(|queue_id| watchers.subscribe_to_queue(queue_id));
        let woken = || workers.each_ref().map(|worker| worker.has_changed().unwrap());
        let tables = watchers.notify_of(&Changes::from([(Name::Depths.key(&queue_ids[0]), Some("{}".into()))]));
        assert_eq!(woken(), [true, false]);
        watchers.notify(tables);
        assert_eq!(woken(), [true, true]);
    }
}
