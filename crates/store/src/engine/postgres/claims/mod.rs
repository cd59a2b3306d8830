//! Which node does which work. Asking costs no round trip, and a heartbeat costs one unless something has changed.
//!
//! Only its holder gives work away, and only while none of it is in hand. A node that falls silent loses its work, and
//! stops trusting its claims before that. What must not happen twice is checked again inside its transaction.
//!
//! 1. `node` is what each node offers, and `traffic` is whose files it receives.
//! 2. `roster` exchanges that through the database.
//! 3. `spread` says who should have what.

pub mod node;
mod roster;
mod spread;
mod traffic;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::pool::Pool;
use crate::PartnerId;
use crate::engine::lock;
use crate::error::Result;

use self::node::{Node, Offer};
use self::roster::{Moves, Roster};
use self::traffic::Arrivals;

/// The database keeps a node alive for 10 seconds. The node trusts that for less.
const TRUSTED: Duration = Duration::from_secs(7);
/// Work that is to move takes nothing new for so long. If one slow piece is still in hand then, the rest goes on.
const DRAIN: Duration = Duration::from_secs(3);
/// After an outage of the database every node looks silent, so each gets this long to come back.
const REUNION: Duration = Duration::from_secs(3);
/// After the whole site was down, the first node to start waits this long for the others before it forgets them.
const SETTLING: Duration = Duration::from_secs(600);

/// Work in hand. It stays on this node for as long as this lives.
#[must_use]
#[derive(Clone, Default)]
pub struct Claim(Arc<()>);

/// From when on work that is handed over takes nothing new.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HandOver {
    Now,
    /// With the next heartbeat. Two nodes that each need the other for some pieces then both get theirs done.
    Soon,
}

#[derive(Default)]
pub struct Claims {
    /// Never locked during a round trip.
    state: Mutex<State>,
    /// Locked during a heartbeat.
    membership: Mutex<Option<Membership>>,
}

#[derive(Default)]
struct State {
    held: HashMap<String, Held>,
    trusted_until: Option<Instant>,
    /// Absent until this process has joined.
    nodes: Option<Arc<Vec<Node>>>,
    arrivals: Arrivals,
}

#[derive(Default)]
struct Held {
    claim: Claim,
    leaving_since: Option<Instant>,
    /// It could not be given away in time, and the workers were told to go on.
    is_resumed: bool,
    /// The node whose config it needs.
    needs: Option<i64>,
}

impl Held {
    fn is_in_hand(&self) -> bool {
        Arc::strong_count(&self.claim.0) > 1
    }
}

struct Membership {
    id: i64,
    seat: String,
    offer: Offer,
    is_published: bool,
    roster: Roster,
    /// Of `roster`. Absent if it has to be read again.
    version: Option<String>,
    /// By work: the node that should have it.
    plan: HashMap<String, i64>,
    back_since: Option<Instant>,
    /// What the workers have not been told yet, also across a heartbeat that fails.
    has_news: bool,
}

impl Claims {
    pub fn claim(&self, work: &str) -> Option<Claim> {
        let state = lock(&self.state);
        let held = state.held.get(work).filter(|_| state.trusted_until.is_some_and(|until| Instant::now() < until))?;
        let takes_more = held.leaving_since.is_none() || held.is_resumed && held.is_in_hand();
        takes_more.then(|| held.claim.clone())
    }

    pub fn hand_over(&self, work: &str, node: i64, when: HandOver) {
        if let Some(held) = lock(&self.state).held.get_mut(work) {
            held.needs = Some(node);
            if when == HandOver::Now {
                held.leaving_since.get_or_insert_with(Instant::now);
            }
        }
    }

    pub fn count_arrival(&self, partner: &PartnerId) {
        lock(&self.state).arrivals.count(partner, Instant::now());
    }

    pub fn nodes(&self, pool: &Pool) -> Result<Arc<Vec<Node>>> {
        let known = lock(&self.state).nodes.clone();
        known.map_or_else(|| Ok(roster::read_as_visitor(pool)?.nodes), Ok)
    }

    /// The next heartbeat publishes it. No two live processes have the same `seat`.
    pub fn offer(&self, seat: String, offer: Offer) {
        match &mut *lock(&self.membership) {
            Some(member) if member.offer == offer => {}
            Some(member) => (member.offer, member.is_published) = (offer, false),
            none => {
                let (is_published, roster, version, plan, back_since, has_news) = Default::default();
                *none = Some(Membership {
                    id: new_id(),
                    seat,
                    offer,
                    is_published,
                    roster,
                    version,
                    plan,
                    back_since,
                    has_news,
                });
            }
        }
    }

    /// The heartbeat. Returns whether the workers should look again, because they have more work or the nodes changed.
    pub fn renew(&self, pool: &Pool) -> Result<bool> {
        let mut membership = lock(&self.membership);
        let Some(member) = &mut *membership else { return Ok(false) };
        let began = Instant::now();
        let mut version = self.stay_alive(pool, member, began)?;
        let trusted_until = lock(&self.state).trusted_until.replace(began + TRUSTED);
        member.has_news |= trusted_until.is_some_and(|until| until <= Instant::now());
        let forgotten = member.forgotten(Timestamp::now());
        if !forgotten.is_empty() {
            roster::forget(pool, &forgotten)?;
            version = None;
        }
        if version.is_none() || version != member.version {
            member.has_news |= self.read(pool, member)?;
            member.version = version;
        }
        let (moves, has_resumed) = self.moves(member);
        member.has_news |= has_resumed;
        if !(moves.give.is_empty() && moves.drop.is_empty() && moves.take.is_empty()) {
            // Even after an error, the next heartbeat reads what happened.
            member.version = None;
            let taken = roster::settle(pool, member.id, &moves)?;
            member.has_news |= !taken.is_empty();
            lock(&self.state).held.extend(taken.into_iter().map(|work| (work, Held::default())));
        }
        Ok(std::mem::take(&mut member.has_news))
    }

    /// Returns the roster's version, unless this has just changed it.
    fn stay_alive(&self, pool: &Pool, member: &mut Membership, now: Instant) -> Result<Option<String>> {
        if lock(&self.state).trusted_until.is_some_and(|until| until <= now) {
            member.back_since = Some(now);
        }
        let receives = lock(&self.state).arrivals.traffic(now);
        loop {
            if !member.is_published {
                roster::publish(pool, member.id, &member.seat, &member.offer)?;
                member.is_published = true;
            }
            let renewal = roster::renew(pool, member.id, &receives)?;
            if !renewal.is_live {
                tracing::warn!("this node was silent for too long, so its work went to the others; it joins again");
                lock(&self.state).held.clear();
                (member.id, member.is_published) = (new_id(), false);
            } else if renewal.has_silent_nodes && member.back_since.is_none_or(|since| now - since >= REUNION) {
                return roster::end_silent(pool).map(|()| None);
            } else {
                return Ok(Some(renewal.version));
            }
        }
    }

    /// Returns whether this node was given work, or a node has come, gone or reloaded.
    fn read(&self, pool: &Pool, member: &mut Membership) -> Result<bool> {
        let old = std::mem::replace(&mut member.roster, roster::read(pool, member.id)?);
        let Roster { nodes, holders } = &member.roster;
        member.plan = spread::plan(nodes, holders).into_iter().map(|(work, node)| (work.to_owned(), node)).collect();
        let is_same = |(a, b): (&Node, &Node)| (a.id, a.is_live(), &a.offer) == (b.id, b.is_live(), &b.offer);
        let has_changed = old.nodes.len() != nodes.len() || !old.nodes.iter().zip(nodes.iter()).all(is_same);

        let mut state = lock(&self.state);
        state.nodes = Some(nodes.clone());
        state.held.retain(|work, _| holders.get(work).is_some_and(|holder| holder.node == member.id));
        let before = state.held.len();
        for (work, _) in holders.iter().filter(|(_, holder)| holder.node == member.id) {
            state.held.entry(work.clone()).or_default();
        }
        Ok(has_changed || state.held.len() > before)
    }

    /// Lets go of what is to be given away. Also returns whether work that was held back may go on.
    fn moves(&self, member: &Membership) -> (Moves, bool) {
        let Membership { id, roster: Roster { nodes, holders }, plan, .. } = member;
        let is_live = |id: &i64| nodes.iter().any(|node| node.id == *id && node.is_live());
        let (mut moves, mut has_resumed) = (Moves::default(), false);
        lock(&self.state).held.retain(|work, held| {
            held.needs = held.needs.filter(is_live);
            let next = held.needs.or(plan.get(work).copied());
            if next == Some(*id) {
                has_resumed |= held.leaving_since.take().is_some();
                held.is_resumed = false;
            } else if held.is_in_hand() {
                let is_slow = held.leaving_since.get_or_insert_with(Instant::now).elapsed() >= DRAIN;
                has_resumed |= is_slow && !held.is_resumed;
                held.is_resumed = is_slow;
            } else {
                match next {
                    Some(next) => moves.give.push((work.clone(), next, held.needs.is_some())),
                    None => moves.drop.push(work.clone()),
                }
                return false;
            }
            true
        });
        for (work, holder) in holders.iter().filter(|(_, holder)| !is_live(&holder.node)) {
            moves.ended.push(holder.node);
            moves.drop.extend((!plan.contains_key(work)).then(|| work.clone()));
        }
        let is_free = |work: &String| holders.get(work).is_none_or(|holder| !is_live(&holder.node));
        moves.take = plan.iter().filter(|(work, node)| *node == id && is_free(work)).map(|it| it.0.clone()).collect();
        // In one order on every node, so that two nodes never wait for each other's rows.
        moves.take.sort_unstable();
        (moves, has_resumed)
    }

    /// Lets the other nodes take over at once.
    pub fn release(&self, pool: &Pool) -> Result<()> {
        let member = lock(&self.membership).take();
        lock(&self.state).held.clear();
        member.map_or(Ok(()), |member| roster::end(pool, member.id))
    }
}

impl Membership {
    /// The nodes that left long enough ago, or that have come back under another id.
    fn forgotten(&self, now: Timestamp) -> Vec<i64> {
        let live = || self.roster.nodes.iter().filter(|node| node.is_live());
        let wait = live().map(|node| node.offer.forget_after).max().unwrap_or(Duration::MAX);
        let is_over = |node: &&Node| {
            node.left.is_some_and(|left| {
                has_been_missed(wait, left, self.offer.started, now)
                    || live().any(|it| it.offer.name == node.offer.name)
            })
        };
        self.roster.nodes.iter().filter(is_over).map(|node| node.id).collect()
    }
}

/// Whether something that went missing at `since` has stayed away for `wait`, as a node that began at `started` can tell.
pub fn has_been_missed(wait: Duration, since: Timestamp, started: Timestamp, now: Timestamp) -> bool {
    let passed = |since| Duration::try_from(now.duration_since(since)).unwrap_or_default();
    passed(since) >= wait && passed(started) >= wait.min(SETTLING)
}

/// Not from a sequence, which logical replication would not carry to a new server.
fn new_id() -> i64 {
    (RandomState::new().hash_one(Timestamp::now()) >> 1) as i64
}
