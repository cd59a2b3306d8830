//! The tables' rows on their way through the sort by account.
//!
//! Rows of one account that follow each other share an entry, so a table that is already in order costs little to sort.

use std::io;
use std::iter::Peekable;

use super::columns::Column;
use crate::import::sorter::{Sorted, Sorter};
use crate::import::table::Row;

/// An entry takes no more rows once it has this many bytes.
const ENTRY: usize = 64 << 10;

/// Which table a row is from. An account's rows of the accounts table come before its readings.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    Accounts,
    Readings,
}

#[derive(Default)]
pub(super) struct Packer {
    sorter: Sorter,
    /// The open entry's account, a zero byte and its source.
    key: Vec<u8>,
    /// The key again, then each row's number, length and text.
    value: Vec<u8>,
}

impl Packer {
    pub(super) fn add(&mut self, source: Source, row: &Row) -> io::Result<()> {
        let (account, mark) = (row.get(Column::Account as usize).as_bytes(), [0, source as u8]);
        if self.value.len() >= ENTRY || self.key.strip_suffix(&mark) != Some(account) {
            self.close()?;
            self.key.extend(account.iter().chain(&mark));
            self.value.extend_from_slice(&self.key);
        }
        self.value.extend_from_slice(&row.number.to_le_bytes());
        self.value.extend_from_slice(&u32::try_from(row.text().len()).map_err(io::Error::other)?.to_le_bytes());
        self.value.extend_from_slice(row.text().as_bytes());
        Ok(())
    }

    fn close(&mut self) -> io::Result<()> {
        if !self.key.is_empty() {
            self.sorter.add(&self.key, &self.value)?;
        }
        self.key.clear();
        self.value.clear();
        Ok(())
    }

    pub(super) fn finish(mut self) -> io::Result<Entries> {
        self.close()?;
        Ok(Entries(self.sorter.finish()?.peekable()))
    }
}

/// Some rows of one account in one table.
pub(super) struct Entry(Vec<u8>);

impl Entry {
    fn account(&self) -> &[u8] {
        account_in(&self.0)
    }

    pub(super) fn size(&self) -> usize {
        size_of::<Self>() + self.0.len()
    }

    pub(super) fn source(&self) -> Source {
        let is_of_accounts = self.0.get(self.account().len() + 1) == Some(&(Source::Accounts as u8));
        if is_of_accounts { Source::Accounts } else { Source::Readings }
    }

    /// Shows `visit` each row.
    pub(super) fn rows(&self, mut visit: impl FnMut(&Row)) -> io::Result<()> {
        let damaged = io::ErrorKind::InvalidData;
        let (mut rest, mut row) = (self.0.get(self.account().len() + 2..).ok_or(damaged)?, Row::default());
        while let Some((number, after)) = rest.split_first_chunk() {
            let (length, after) = after.split_first_chunk().ok_or(damaged)?;
            let text;
            (text, rest) = after.split_at_checked(u32::from_le_bytes(*length) as usize).ok_or(damaged)?;
            row.replace(u64::from_le_bytes(*number), str::from_utf8(text).map_err(io::Error::other)?);
            visit(&row);
        }
        Ok(())
    }
}

fn account_in(entry: &[u8]) -> &[u8] {
    entry.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// In the order of their accounts.
pub(super) struct Entries(Peekable<Sorted>);

impl Entries {
    pub(super) fn take(&mut self) -> io::Result<Option<Entry>> {
        Ok(self.0.next().transpose()?.map(Entry))
    }

    /// The next one, if it is of the same account as `other`.
    pub(super) fn take_like(&mut self, other: &Entry) -> io::Result<Option<Entry>> {
        let is_other = matches!(self.0.peek(), Some(Ok(next)) if account_in(next) != other.account());
        if is_other { Ok(None) } else { self.take() }
    }
}
