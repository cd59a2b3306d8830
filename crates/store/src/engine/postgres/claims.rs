//! Which node does which work. A node keeps a claim for as long as it renews it, and the others take over one that has
//! run out. A claim only spares double effort: what must not happen twice is checked again inside its transaction.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::pool::Pool;
use crate::engine::lock;
use crate::error::Result;

/// The database gives a claim for 10 seconds. Its holder trusts it for less.
const TRUSTED: Duration = Duration::from_secs(7);
const OFFER: &str = "INSERT INTO meterpost_claims VALUES ($1, 0, '-infinity') ON CONFLICT DO NOTHING";
const TAKE: &str = "
    UPDATE meterpost_claims SET node = $2, until = now() + interval '10 seconds'
    WHERE work IN (
        SELECT work FROM meterpost_claims WHERE work = ANY($1) AND (node = $2 OR until < now()) FOR UPDATE SKIP LOCKED)
    RETURNING work";

pub struct Claims {
    pub node: i64,
    /// All the work that this node was asked about, and until when it is this node's.
    wanted: Mutex<HashMap<String, Option<Instant>>>,
}

impl Claims {
    pub fn new(node: i64) -> Self {
        Self { node, wanted: Mutex::default() }
    }

    pub fn holds(&self, pool: &Pool, work: &str) -> bool {
        if !lock(&self.wanted).contains_key(work) {
            lock(&self.wanted).insert(work.to_owned(), None);
            // If this fails, `renew` tries again.
            self.take(pool, &[work.to_owned()]).ok();
        }
        lock(&self.wanted).get(work).is_some_and(|until| is_live(*until))
    }

    /// Keeps this node's claims, and takes those that have run out. Returns whether it gained any.
    pub fn renew(&self, pool: &Pool) -> Result<bool> {
        let works: Vec<String> = lock(&self.wanted).keys().cloned().collect();
        self.take(pool, &works)
    }

    fn take(&self, pool: &Pool, works: &[String]) -> Result<bool> {
        let until = Instant::now() + TRUSTED;
        let never_held: Vec<&String> =
            works.iter().filter(|work| lock(&self.wanted).get(*work) == Some(&None)).collect();
        for work in never_held {
            pool.query(OFFER, &[work])?;
            lock(&self.wanted).insert(work.clone(), Some(Instant::now()));
        }
        let taken = pool.query(TAKE, &[&works, &self.node])?;
        let mut wanted = lock(&self.wanted);
        Ok(taken.iter().filter(|row| !is_live(wanted.insert(row.get(0), Some(until)).flatten())).count() > 0)
    }

    /// Lets the other nodes take over at once.
    pub fn release(&self, pool: &Pool) -> Result<()> {
        lock(&self.wanted).clear();
        pool.query("UPDATE meterpost_claims SET until = '-infinity' WHERE node = $1", &[&self.node]).map(drop)
    }
}

fn is_live(until: Option<Instant>) -> bool {
    until.is_some_and(|until| Instant::now() < until)
}
