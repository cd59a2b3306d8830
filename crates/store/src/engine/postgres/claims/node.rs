//! What the nodes tell each other about themselves. Nodes of different releases read this, so every field has a default.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{PartnerId, Via};

/// A daemon on the database, or one that left and is still remembered.
#[derive(Clone, Debug)]
pub struct Node {
    pub id: i64,
    pub is_this: bool,
    /// When it was last heard from, if it has left.
    pub left: Option<Timestamp>,
    /// Since when it has had this offer.
    pub configured: Timestamp,
    pub offer: Arc<Offer>,
    /// The partners of whose work it has some.
    pub works_for: BTreeSet<PartnerId>,
    pub(super) receives: BTreeMap<PartnerId, Traffic>,
}

impl Node {
    pub fn is_live(&self) -> bool {
        self.left.is_none()
    }
}

/// What a node's config lets it do, and what that config needs from the others.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Offer {
    /// The same after a restart.
    pub name: String,
    pub release: String,
    pub started: Timestamp,
    /// By file and key: a digest of what the setting means.
    pub config: BTreeMap<String, BTreeMap<String, String>>,
    /// The work that belongs to no partner.
    pub works: BTreeSet<String>,
    pub partners: BTreeMap<PartnerId, PartnerOffer>,
    /// Its retention, if that is not forever.
    pub keep: Option<Duration>,
    /// How long a node that has left is remembered.
    pub forget_after: Duration,
}

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PartnerOffer {
    pub works: BTreeSet<String>,
    /// The senders and receivers that it accepts in this partner's ISA.
    pub routes: BTreeSet<String>,
    /// The transports that its profile has, and whether each says where to send.
    pub transports: BTreeMap<Via, bool>,
    /// Each with its queue's name.
    pub targets: BTreeSet<(String, String)>,
    /// By target: the types of set that it chooses, if not all.
    pub sets: BTreeMap<String, BTreeSet<String>>,
    /// By target: the tables that it keeps current, if it is a database.
    pub tables: BTreeMap<String, BTreeSet<String>>,
    pub mdn_resends: u32,
}

/// How a partner's files have been arriving at a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Traffic {
    Burst,
    Steady,
}

/// The node that has a piece of work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(super) struct Holder {
    pub node: i64,
    /// It was given the work because its config is needed, so spreading leaves the work there.
    pub is_pinned: bool,
}

pub(super) type Holders = BTreeMap<String, Holder>;
