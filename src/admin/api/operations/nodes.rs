//! The live nodes, as the status lists them.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::{Node, PartnerId, Store};

#[derive(Serialize, Deserialize)]
pub struct NodeStatus {
    /// Its host and its `data_dir`.
    pub name: String,
    /// Whether it is the one that answers.
    pub this: bool,
    pub release: String,
    /// A digest of what its config and profiles mean.
    pub config: String,
    pub started: Timestamp,
    /// Those whose work it does.
    pub partners: Vec<PartnerId>,
}

/// Empty on a local store.
pub fn live(store: &Store) -> store::Result<Vec<NodeStatus>> {
    let row = |Node { is_this, offer, works_for, .. }: &Node| NodeStatus {
        name: offer.name.clone(),
        this: *is_this,
        release: offer.release.clone(),
        config: blake3::hash(serde_json::json!(offer.config).to_string().as_bytes()).to_hex()[..8].to_owned(),
        started: offer.started,
        partners: works_for.iter().cloned().collect(),
    };
    let mut nodes = Vec::from_iter(store.nodes()?.iter().filter(|node| node.is_live()).map(row));
    nodes.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(nodes)
}
