//! One turn at a scope. It takes the scope's locks in one round trip, and writes and commits in another.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use tokio_postgres::types::ToSql;

use super::connection::DEADLINE;
use super::ids::{Ids, random};
use super::known::Known;
use super::memory::{self, Memory, end_of_region};
use super::pool::{Borrowed, Pool};
use super::view::View;
use crate::engine::{Changes, Row, size_of_changes};
use crate::error::{Error, Result};
use crate::table::Name;

/// The name of `Scope::All`.
pub const EVERYTHING: &str = "*";
/// How many rows of each range come with the locks.
const FIRST_ROWS: usize = 12;
const TAKE: &str = "SELECT * FROM meterpost_take_turn($1, $2, $3, $4, $5)";
const COMMIT: &str =
    "SELECT meterpost_commit($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17)";

/// A scope's last commit. The stamp is random, so it also tells apart two histories after a failover or a restore.
#[derive(Clone, Copy, Default, PartialEq)]
struct Head {
    number: i64,
    stamp: i64,
}

/// What one turn leaves for the next at the same scope.
pub struct Carryover {
    pub memory: Memory,
    head: Head,
    everything: Head,
    /// A commit of ours has returned since the last one of anybody else's, so that one is durable too.
    is_proven: bool,
}

pub struct Turn {
    pub view: RefCell<View>,
    /// The first is the one whose memory this is.
    pub scopes: Vec<String>,
    heads: BTreeMap<String, Head>,
    is_proven: bool,
    tenure: i64,
}

impl Turn {
    /// `blank` is the first scope's memory with nothing in it.
    pub fn take(
        pool: &Pool,
        ids: &Ids,
        scopes: Vec<String>,
        carryover: Option<Carryover>,
        blank: Memory,
    ) -> Result<Self> {
        // Every queue's reader asks what is staged, and few rows ever are.
        let staged = vec![Name::Staged as u8];
        let mut ranges = vec![staged.clone()..end_of_region(&staged)];
        if carryover.as_ref().is_none_or(|carryover| carryover.memory.known.bytes() == 0) {
            ranges.extend(blank.regions());
        }
        let (starts, ends): (Vec<_>, Vec<_>) = ranges.iter().map(|keys| (&keys.start, &keys.end)).unzip();
        let known = carryover.as_ref().map_or(-1, |carryover| carryover.head.number);
        let mut connection = pool.borrow_for_turn()?;
        let answer = match connection.query(TAKE, &[&scopes, &known, &starts, &ends, &(FIRST_ROWS as i64)]) {
            Err(_) if connection.was_refused_with("55P03") => {
                return Err(Error::Unavailable(format!(
                    "another transaction keeps the database's lock on {}",
                    scopes[0]
                )));
            }
            answer => pool.watch(answer)?,
        };

        let (mut heads, mut commits) = (BTreeMap::new(), Vec::new());
        let mut found: Vec<Vec<Row>> = vec![Vec::new(); ranges.len()];
        for row in &answer {
            let Some(scope) = row.get::<_, Option<String>>(0) else {
                found[row.get::<_, i64>(1) as usize - 1].push((row.get(4), Bytes::copy_from_slice(row.get(5))));
                continue;
            };
            let head = Head { number: row.get(1), stamp: row.get(2) };
            // So a partner's ids rise in the order of its commits, whatever the nodes' clocks say.
            ids.pass(row.get::<_, i64>(3) as u64);
            if scope == scopes[0] {
                commits.push((head, row.get(5)));
            }
            heads.insert(scope, head);
        }
        let everything = heads.get(EVERYTHING).copied().unwrap_or_default();
        let carryover = carryover
            .filter(|carryover| carryover.everything == everything)
            .and_then(|carryover| carryover.catch_up(&commits));
        let is_proven = scopes.len() == 1 && carryover.as_ref().is_some_and(|carryover| carryover.is_proven);
        let mut view = View { connection, memory: carryover.map_or(blank, |it| it.memory), seen: Known::default() };
        ranges.into_iter().zip(found).for_each(|(keys, rows)| view.learn(keys, &rows, false, FIRST_ROWS));
        Ok(Self { view: RefCell::new(view), scopes, heads, is_proven, tenure: ids.tenure() })
    }

    /// Ends a turn that changed nothing. With `confirms`, someone relies on what it read. That may be a commit which the
    /// server shows although it never reached the standby.
    pub fn leave(mut self, confirms: bool) -> Result<Carryover> {
        let connection = &mut self.view.get_mut().connection;
        connection.start_afresh();
        connection.query("SELECT meterpost_end_turn($1)", &[&(confirms && !self.is_proven)])?;
        self.is_proven |= confirms;
        Ok(self.into_carryover())
    }

    /// `with_record` is for when other nodes are there to catch up.
    pub fn commit(mut self, ids: &Ids, changes: &Changes, with_record: bool) -> Result<Carryover> {
        let view = self.view.get_mut();
        if !ids.are_all_reserved() {
            view.connection.start_afresh();
            ids.renew(&mut view.connection)?;
        }
        if ids.tenure() != self.tenure {
            return Err(Error::Database("this node was away so long that another took its ids".into()));
        }
        let checked = self.scopes.iter().map(String::as_str).filter(|it| *it != EVERYTHING).chain([EVERYTHING]);
        let heads: Vec<i64> = checked.map(|scope| self.heads.get(scope).map_or(0, |head| head.stamp)).collect();
        let (stamp, last_id, is_alone) = (random()?, ids.last() as i64, self.scopes.len() == 1);
        let record = (with_record || !is_alone).then(|| memory::record(changes, is_alone)).flatten();
        let (topics, first_ids) = arrivals(changes);
        let before: Vec<_> = changes.keys().map(|key| view.known(key)).collect();
        let columns = columns(changes, &before);
        let mut parameters: Vec<&(dyn ToSql + Sync)> =
            vec![&self.scopes, &heads, &stamp, &last_id, &record, &topics, &first_ids];
        parameters.extend(columns.iter().map(|column| column as &(dyn ToSql + Sync)));
        // On a new connection it finds out whether the first try went through.
        view.connection.start_afresh();
        let deadline = DEADLINE + Duration::from_secs((size_of_changes(changes) >> 20) as u64);
        view.connection.commit(deadline, COMMIT, &parameters)?;

        view.memory.learn_changes(changes, is_alone);
        let head = self.heads.entry(self.scopes[0].clone()).or_default();
        (*head, self.is_proven) = (Head { number: head.number + 1, stamp }, true);
        Ok(self.into_carryover())
    }

    fn into_carryover(self) -> Carryover {
        let View { connection, memory, .. } = self.view.into_inner();
        Borrowed::give_back(connection);
        let head = |scope: &str| self.heads.get(scope).copied().unwrap_or_default();
        Carryover { memory, head: head(&self.scopes[0]), everything: head(EVERYTHING), is_proven: self.is_proven }
    }
}

impl Carryover {
    /// `commits` must start with the one that it knows, and go on without a gap.
    fn catch_up(mut self, commits: &[(Head, Option<&[u8]>)]) -> Option<Self> {
        let later = match commits {
            _ if self.head.number == 0 => commits,
            [(first, _), later @ ..] if *first == self.head => later,
            _ => return None,
        };
        for (head, record) in later {
            if head.number != self.head.number + 1 || !self.memory.learn_record((*record)?) {
                return None;
            }
            (self.head, self.is_proven) = (*head, false);
        }
        Some(self)
    }
}

/// The row parameters of `meterpost_commit`. A change to a row whose earlier state is known holds only if the row is
/// still so. That way no update is lost, even by a transaction that names the wrong scope.
fn columns<'a>(changes: &'a Changes, before: &'a [Option<Option<Bytes>>]) -> [Vec<&'a [u8]>; 10] {
    let mut columns: [Vec<&[u8]>; 10] = Default::default();
    let mut push = |first: usize, parts: &[&'a [u8]]| {
        columns[first..].iter_mut().zip(parts).for_each(|(column, part)| column.push(part))
    };
    for ((key, after), before) in changes.iter().zip(before) {
        match (before, after) {
            (Some(None), Some(after)) => push(0, &[key, after]),
            (None, Some(after)) => push(2, &[key, after]),
            (None | Some(None), None) => push(4, &[key]),
            (Some(Some(before)), Some(after)) => push(5, &[key, before, after]),
            (Some(Some(before)), None) => push(8, &[key, before]),
        }
    }
    columns
}

/// The tables that workers follow, each with the lowest id that these changes add to it.
fn arrivals(changes: &Changes) -> (Vec<i32>, Vec<i64>) {
    let first = |table: u8| {
        let (key, _) = changes.range(vec![table]..vec![table + 1]).find(|(_, value)| value.is_some())?;
        Some((i32::from(table), i64::from_be_bytes(key[1..].try_into().ok()?)))
    };
    [Name::Unprocessed as u8, Name::Outbox as u8].into_iter().filter_map(first).unzip()
}
