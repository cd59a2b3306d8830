//! The connection on which a node reads and writes while it has the turn.

use std::cell::RefCell;

use bytes::Bytes;
use postgres::SimpleQueryMessage;

use super::known::Known;
use super::pool::Connection;
use super::rows;
use crate::engine::{Bounds, Changes, Row, Rows};
use crate::error::{Error, Result};

const WRITE: &str = "
    WITH changes AS (SELECT * FROM unnest($1::bytea[], $2::bytea[]) AS change (key, value)),
    deleted AS (DELETE FROM meterpost_rows WHERE key = ANY($3::bytea[])),
    put AS (INSERT INTO meterpost_rows SELECT * FROM changes ON CONFLICT (key) DO UPDATE SET value = excluded.value),
    counted AS (UPDATE meterpost_turn SET commits = commits + 1)
    SELECT pg_notify('meterpost', $4)";

pub struct Session {
    connection: Connection,
    /// As of commit number `commits`.
    known: Known,
    commits: i64,
}

impl Session {
    pub fn new(connection: Connection) -> Self {
        Self { connection, known: Known::default(), commits: 0 }
    }

    pub fn take_turn(&mut self) -> Result<()> {
        let begin = "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT commits FROM meterpost_turn FOR UPDATE";
        let answer = self.connection.with(|client| Ok(client.simple_query(begin)?))?;
        let commits = answer.iter().find_map(|message| match message {
            SimpleQueryMessage::Row(row) => row.get(0)?.parse().ok(),
            _ => None,
        });
        let commits = commits.ok_or_else(|| Error::Database("meterpost_turn has lost its row".into()))?;
        if std::mem::replace(&mut self.commits, commits) != commits {
            self.known = Known::default();
        }
        Ok(())
    }

    pub fn write(&mut self, changes: &Changes, notice: &str) -> Result<()> {
        if changes.is_empty() {
            return self.connection.run("ROLLBACK");
        }
        let (mut keys, mut values, mut deleted) = (Vec::new(), Vec::new(), Vec::new());
        for (key, value) in changes {
            value.iter().for_each(|value| values.push(&value[..]));
            if value.is_some() { &mut keys } else { &mut deleted }.push(&key[..]);
        }
        self.connection.query(WRITE, &[&keys, &values, &deleted, &notice])?;
        self.connection.run("COMMIT")?;
        self.commits += 1;
        changes.iter().for_each(|(key, value)| self.known.learn_row(key, value.as_ref()));
        Ok(())
    }

    /// Asks for a row, and learns it or the gap in its place.
    fn seek(&mut self, key: &[u8]) -> Result<Option<Bytes>> {
        let (next, value) = rows::seek(&mut self.connection, key)?;
        match &value {
            Some(value) => self.known.learn_row(key, Some(value)),
            None => self.known.learn_gap(key.to_vec()..next),
        }
        Ok(value)
    }
}

impl Rows for RefCell<Session> {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let mut session = self.borrow_mut();
        session.known.get(key).map_or_else(|| session.seek(key), Ok)
    }

    fn prefetch(&self, keys: &mut dyn Iterator<Item = Vec<u8>>) -> Result<()> {
        let session = &mut *self.borrow_mut();
        let keys: Vec<_> = keys.filter(|key| session.known.get(key).is_none()).collect();
        // For so few, `seek` costs little more and learns more.
        if keys.len() <= 2 {
            return Ok(());
        }
        let found = rows::get_many(&mut session.connection, &keys)?;
        for key in keys {
            match found.get(&key) {
                Some(value) => session.known.learn_row(&key, Some(value)),
                None => session.known.learn_gap(key.clone()..rows::next(&key)),
            }
        }
        Ok(())
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
        let (session, keys) = (&mut *self.borrow_mut(), rows::range(bounds));
        if session.known.get(&keys.start).is_none() {
            session.seek(&keys.start)?;
        }
        let known = session.known.scan(&keys, backwards, limit);
        known.map_or_else(|| rows::scan(&mut session.connection, &keys, backwards, limit), Ok)
    }
}
