//! The nodes that share a database, and their claims on work. A local store has no nodes, and all work is its daemon's.

use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use crate::{Claim, HandOver, Node, Offer, PartnerId, Result, Store};

impl Store {
    /// Whether other nodes may use this store too.
    pub fn is_shared(&self) -> bool {
        self.engine.claims().is_some()
    }

    /// Makes this process a node, or replaces what it offers. After an error the heartbeat goes on trying.
    pub fn join(&self, offer: Offer) -> Result<()> {
        let Some(claims) = self.engine.claims() else { return Ok(()) };
        // This process holds that file's lock, so any other that had it on this boot of this machine is dead.
        let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id");
        let seat = match (boot, self._lock.metadata()) {
            (Ok(boot), Ok(lock)) => format!("{} {} {} {}", boot.trim(), lock.dev(), lock.ino(), offer.name),
            _ => format!("{} {}", offer.started, offer.name),
        };
        claims.offer(seat, offer);
        self.engine.heartbeat()
    }

    /// The live nodes, and those that left and are still remembered. A node knows them as of its last heartbeat.
    pub fn nodes(&self) -> Result<Arc<Vec<Node>>> {
        self.engine.nodes()
    }

    /// Takes a piece of the named work in hand, if that work is this node's. Ask before each piece, which costs nothing,
    /// and keep the claim until the piece is recorded.
    pub fn claim(&self, work: &str) -> Option<Claim> {
        self.engine.claims().map_or_else(|| Some(Claim::default()), |claims| claims.claim(work))
    }

    /// Gives work to a node whose config it needs, once none of it is in hand.
    pub fn hand_over(&self, work: &str, node: i64, when: HandOver) {
        self.engine.claims().inspect(|claims| claims.hand_over(work, node, when));
    }

    /// A partner's work prefers the node at which its files arrive.
    pub fn count_arrival(&self, partner: &PartnerId) {
        self.engine.claims().inspect(|claims| claims.count_arrival(partner));
    }
}
