//! The rows of `meterpost_nodes` and `meterpost_claims`. Each function is one round trip.
//!
//! A claim holds for as long as its node's row is `live`. Renewing that row and ending it both lock it, so only one of
//! the two happens. A row that has ended never lives again: its node comes back under a new id.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::node::{Holders, Node, Offer, Traffic};
use crate::PartnerId;
use crate::engine::postgres::pool::Pool;
use crate::error::Result;

/// A process that had this seat before is dead, so its work need not wait.
const PUBLISH: &str = "
    WITH replaced AS (UPDATE meterpost_nodes SET live = false WHERE live AND seat = $2 AND id <> $1)
    INSERT INTO meterpost_nodes (id, seat, offer) VALUES ($1, $2, $3)
    ON CONFLICT (id) DO UPDATE SET offer = $3, configured = now()";
const RENEW: &str = "
    WITH renewed AS (UPDATE meterpost_nodes SET seen = now(), receives = $2 WHERE id = $1 AND live RETURNING id)
    SELECT EXISTS (SELECT FROM renewed),
        EXISTS (SELECT FROM meterpost_nodes WHERE live AND id <> $1 AND seen < now() - interval '10 seconds'),
        concat(
            (SELECT sum(hashtextextended(concat(id, live, configured, receives), 0)) FROM meterpost_nodes), ' ',
            (SELECT sum(hashtextextended(concat(work, node, pinned > now()), 0)) FROM meterpost_claims))";
const END_SILENT: &str = "
    UPDATE meterpost_nodes SET live = false WHERE id IN (
        SELECT id FROM meterpost_nodes WHERE live AND seen < now() - interval '10 seconds' FOR UPDATE SKIP LOCKED)";
const READ: &str = "
    SELECT
        (SELECT coalesce(json_agg(json_build_array(id, live, extract(epoch FROM now() - seen),
            extract(epoch FROM now() - configured), offer::json, receives::json) ORDER BY id), '[]')::text
         FROM meterpost_nodes),
        (SELECT coalesce(json_object_agg(work, json_build_array(node, pinned > now())), '{}')::text
         FROM meterpost_claims)";
const SETTLE: &str = "
    WITH given AS (
        UPDATE meterpost_claims claim
        SET node = gift.node, pinned = CASE WHEN gift.pin THEN now() + interval '5 minutes' ELSE '-infinity' END
        FROM unnest($2::text[], $3::bigint[], $4::boolean[]) gift (work, node, pin)
        WHERE claim.work = gift.work AND claim.node = $1::bigint
    ), dropped AS (DELETE FROM meterpost_claims WHERE work = ANY($5::text[]) AND (node = $1 OR node = ANY($7::bigint[])))
    INSERT INTO meterpost_claims AS claim (work, node) SELECT unnest($6::text[]), $1
    ON CONFLICT (work) DO UPDATE SET node = $1, pinned = '-infinity' WHERE claim.node = ANY($7)
    RETURNING work";

#[derive(Default)]
pub(super) struct Roster {
    pub nodes: Arc<Vec<Node>>,
    pub holders: Holders,
}

pub(super) struct Renewal {
    pub is_live: bool,
    pub has_silent_nodes: bool,
    /// Differs when `read` would give something new.
    pub version: String,
}

/// What a node changes in the claims.
#[derive(Default)]
pub(super) struct Moves {
    /// Each with its next node, and whether it is pinned there.
    pub give: Vec<(String, i64, bool)>,
    /// Work that nobody offers any more.
    pub drop: Vec<String>,
    pub take: Vec<String>,
    /// The ended nodes from which work is taken or dropped.
    pub ended: Vec<i64>,
}

pub(super) fn publish(pool: &Pool, id: i64, seat: &str, offer: &Offer) -> Result<()> {
    pool.query(PUBLISH, &[&id, &seat, &serde_json::to_string(offer)?]).map(drop)
}

pub(super) fn renew(pool: &Pool, id: i64, receives: &BTreeMap<PartnerId, Traffic>) -> Result<Renewal> {
    let row = &pool.query(RENEW, &[&id, &serde_json::to_string(receives)?])?[0];
    Ok(Renewal { is_live: row.get(0), has_silent_nodes: row.get(1), version: row.get(2) })
}

pub(super) fn end_silent(pool: &Pool) -> Result<()> {
    pool.query(END_SILENT, &[]).map(drop)
}

pub(super) fn end(pool: &Pool, id: i64) -> Result<()> {
    pool.query("UPDATE meterpost_nodes SET live = false, seen = now() WHERE id = $1", &[&id]).map(drop)
}

pub(super) fn forget(pool: &Pool, ids: &[i64]) -> Result<()> {
    pool.query("DELETE FROM meterpost_nodes WHERE id = ANY($1) AND NOT live", &[&ids]).map(drop)
}

/// For a reader that is no node: it cannot wait for a silent node's row to be ended.
pub(super) fn read_as_visitor(pool: &Pool) -> Result<Roster> {
    read_with(pool, None, 10.0)
}

pub(super) fn read(pool: &Pool, own: i64) -> Result<Roster> {
    read_with(pool, Some(own), f64::INFINITY)
}

fn read_with(pool: &Pool, own: Option<i64>, most_silence: f64) -> Result<Roster> {
    type NodeRow = (i64, bool, f64, f64, Arc<Offer>, BTreeMap<PartnerId, Traffic>);
    let (row, now) = (&pool.query(READ, &[])?[0], Timestamp::now());
    let holders: Holders = serde_json::from_str(row.get(1))?;
    // The rows give ages, so that the clocks of the database and the nodes need not agree.
    let ago = |seconds: f64| now - SignedDuration::from_millis((seconds * 1000.0) as i64);
    let node = |(id, is_live, seen, configured, offer, receives): NodeRow| {
        let is_held = |work: &String| holders.get(work).is_some_and(|holder| holder.node == id);
        let works_for = offer.partners.iter().filter(|(_, it)| it.works.iter().any(is_held)).map(|(id, _)| id.clone());
        let (works_for, left) = (works_for.collect(), (!is_live || seen > most_silence).then(|| ago(seen)));
        Node { id, is_this: Some(id) == own, left, configured: ago(configured), offer, works_for, receives }
    };
    let nodes = serde_json::from_str::<Vec<NodeRow>>(row.get(0))?.into_iter().map(node).collect();
    Ok(Roster { nodes: Arc::new(nodes), holders })
}

/// Returns the work that it took.
pub(super) fn settle(pool: &Pool, id: i64, Moves { give, drop, take, ended }: &Moves) -> Result<Vec<String>> {
    let (works, nodes, pins): (Vec<&String>, Vec<i64>, Vec<bool>) =
        give.iter().map(|(work, node, pin)| (work, *node, *pin)).collect();
    Ok(pool.query(SETTLE, &[&id, &works, &nodes, &pins, drop, take, ended])?.iter().map(|row| row.get(0)).collect())
}
