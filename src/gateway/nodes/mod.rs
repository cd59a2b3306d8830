//! This node among others. While their configs differ, as in a rolling change, none destroys what another's needs:
//! what this node cannot do goes to a node that can, or waits for one that has left and may come back.
//!
//! `work` names what is claimed, and `offer` is what this node tells the others.

mod offer;
mod work;

use std::time::Duration;

use common::Choice;
use formats::{Table, name_of, sql};
use store::{Claim, IsaId, Node, PartnerId, PartnerOffer, QueueId, Route, SetChoice, Via};

use super::Gateway;
use crate::config::Partner;
use crate::config::deliver::Target;

pub use self::offer::{host_name, node_name};
pub use self::work::Work;

/// Ends the processing of a file that this node's config would reject, and another's would not.
#[derive(Debug, thiserror::Error)]
#[error("the file waits for a node whose config accepts it")]
pub struct NeedsOtherNode {
    /// Absent if no such node is live.
    pub node: Option<i64>,
}

impl Gateway {
    /// Takes a piece of work in hand, if it is this node's. It stays here until the claim is dropped.
    pub fn claim(&self, work: Work) -> Option<Claim> {
        self.store.claim(&work.to_string())
    }

    /// Tells the other nodes what the current config offers.
    pub(super) fn join(&self) {
        if self.store.is_shared()
            && let Err(error) = self.store.join(offer::of(&self.site(), self.health.started))
        {
            tracing::warn!(%error, "cannot tell the other nodes of this one; will try again");
        }
    }

    /// Another node whose profile of the partner fits, and a live one if possible.
    fn other_node(&self, partner: &PartnerId, fits: impl Fn(&PartnerOffer) -> bool) -> store::Result<Option<Node>> {
        let nodes = self.store.nodes()?;
        let others = nodes.iter().filter(|node| !node.is_this && node.offer.partners.get(partner).is_some_and(&fits));
        Ok(others.min_by_key(|node| !node.is_live()).cloned())
    }

    /// Fails if another node's config accepts an interchange between these two ids from this partner.
    pub(super) fn check_no_node_accepts(&self, partner: &PartnerId, from: &IsaId, to: &IsaId) -> anyhow::Result<()> {
        let route = offer::route(from, to);
        match self.other_node(partner, |offer| offer.routes.contains(&route))? {
            Some(node) => Err(NeedsOtherNode { node: node.is_live().then_some(node.id) }.into()),
            None => Ok(()),
        }
    }

    /// A live node that has the transport that a message needs, if this node lacks it.
    pub(super) fn better_sender(&self, id: &PartnerId, partner: Option<&Partner>, route: Route) -> Option<i64> {
        let wanted = match (route, partner.and_then(|partner| partner.send_via)) {
            (Route::Only(via), _) | (_, Some(via)) | (Route::Back(via), None) => Some(via),
            (Route::Profile, None) => None,
        };
        let own = |via| partner.and_then(|partner| offer::transport(partner, via));
        let is_stranded = partner.and_then(|partner| partner.via(route)).is_none();
        if wanted.map_or(!is_stranded, |via| own(via) == Some(true)) {
            return None;
        }
        let is_better = |offer: &PartnerOffer| {
            let has = |via: Via| offer.transports.get(&via).copied();
            match (route, wanted) {
                (Route::Only(via), _) => has(via) > own(via),
                (_, Some(via)) if !is_stranded => has(via) == Some(true),
                _ => offer.transports.values().any(|is_reachable| *is_reachable),
            }
        };
        self.other_node(id, is_better).ok()?.filter(Node::is_live).map(|node| node.id)
    }

    /// The types of set that a target is owed: those that any node's profile chooses for it.
    pub(super) fn widest_choice(&self, queue_id: &QueueId, target: &Target) -> store::Result<SetChoice> {
        let Some(own) = target.sets.clone() else { return Ok(None) };
        let (nodes, key) = (self.store.nodes()?, (queue_id.queue.name().to_owned(), target.name.clone()));
        let others =
            nodes.iter().filter(|node| !node.is_this).filter_map(|it| it.offer.partners.get(&queue_id.partner));
        let mut others = others.filter(|offer| offer.targets.contains(&key));
        Ok(others.try_fold(own, |all, offer| Some(&all | offer.sets.get(&target.name)?)))
    }

    /// The tables that a database target keeps current: its own, and those that any other node's profile gives it.
    pub(super) fn widest_tables(&self, partner: &PartnerId, target: &str, own: &[Table]) -> store::Result<Vec<Table>> {
        let nodes = self.store.nodes()?;
        let offers = nodes.iter().filter(|node| !node.is_this).filter_map(|node| node.offer.partners.get(partner));
        let names = Vec::from_iter(offers.filter_map(|offer| offer.tables.get(target)).flatten());
        let is_kept = |table: &Table| own.contains(table) || name_of(table).is_some_and(|name| names.contains(&&name));
        Ok(sql::TABLES.into_iter().filter(is_kept).collect())
    }

    /// For a partner whose AS2 profile this node lacks.
    pub(super) fn mdn_resends_elsewhere(nodes: &[Node], partner: &PartnerId) -> u32 {
        nodes.iter().filter_map(|node| node.offer.partners.get(partner)).map(|it| it.mdn_resends).max().unwrap_or(0)
    }

    /// The longest retention of all the nodes, if that is not forever.
    pub(super) fn longest_retention(&self) -> Option<Duration> {
        let (own, nodes) = (self.site().settings.keep?, self.store.nodes().ok()?);
        nodes.iter().filter(|node| !node.is_this).try_fold(own, |longest, node| Some(longest.max(node.offer.keep?)))
    }
}

/// The first live node that has a target.
pub fn node_with_target<'a>(nodes: &'a [Node], queue_id: &QueueId, name: &str) -> Option<&'a Node> {
    let target = (queue_id.queue.name().to_owned(), name.to_owned());
    let has = |node: &Node| node.offer.partners.get(&queue_id.partner).is_some_and(|it| it.targets.contains(&target));
    nodes.iter().find(|node| node.is_live() && has(node))
}
