//! What a node remembers of one partner's rows between its turns. Only a transaction with that partner in its scope
//! changes them, and each leaves its changes in `meterpost_commits`, so a turn starts by catching up.

use std::ops::Range;

use bytes::{Buf, BufMut, Bytes};

use super::known::Known;
use crate::engine::{Changes, Row};
use crate::table::{self, Name};

const LONGEST_VALUE: usize = 2048;
/// A larger commit leaves no record, and the other nodes start over.
const LONGEST_RECORD: usize = 256 << 10;
/// In a record, in place of a value's length.
const DELETED: u16 = u16::MAX;
const LEFT_OUT: u16 = u16::MAX - 1;

#[derive(Default)]
pub struct Memory {
    /// Empty for a scope that is no partner. It then remembers nothing.
    partner: Vec<u8>,
    pub known: Known,
}

impl Memory {
    pub fn of(partner: &str) -> Self {
        Self { partner: partner.into(), known: Known::default() }
    }

    /// Every answer reads the skipped control numbers. Only `Scope::All` changes them, and that ends every memory.
    pub fn owns(&self, key: &[u8]) -> bool {
        !self.partner.is_empty() && (table::owner(key) == Some(&self.partner) || key == [Name::SkippedNumbers as u8])
    }

    /// The partner's part of each table.
    pub fn regions(&self) -> impl Iterator<Item = Range<Vec<u8>>> {
        let starts = (0..u8::MAX).map(|table| [&[table][..], &self.partner, &[0]].concat());
        let starts = starts.chain([vec![Name::SkippedNumbers as u8]]);
        starts.filter(|start| self.owns(start)).map(|start| start.clone()..end_of_region(&start))
    }

    /// These are all the rows in this range, as they are now.
    pub fn learn_range(&mut self, keys: &Range<Vec<u8>>, rows: &[Row]) {
        if self.owns(&keys.start) && keys.end <= end_of_region(&keys.start) {
            rows.iter().for_each(|(key, value)| self.known.learn_row(key, short(value)));
            self.known.learn_whole(keys.clone());
        }
    }

    pub fn learn_changes(&mut self, changes: &Changes, is_alone: bool) {
        changes.iter().for_each(|(key, value)| self.learn_change(key, value.as_ref().map(short), is_alone));
    }

    /// Learns what `record` wrote. False if that cannot be read.
    pub fn learn_record(&mut self, mut record: &[u8]) -> bool {
        let Ok(is_alone) = record.try_get_u8() else { return false };
        while !record.is_empty() {
            let Some((key, value)) = read_change(&mut record) else { return false };
            self.learn_change(key, value, is_alone == 1);
        }
        true
    }

    /// The key of a file or a message does not tell whose it is, but a commit for this partner alone does.
    fn learn_change(&mut self, key: &[u8], value: Option<Option<Bytes>>, is_alone: bool) {
        match value {
            Some(value) if self.owns(key) || is_alone && is_hot(key) && !self.partner.is_empty() => {
                self.known.learn_row(key, value)
            }
            _ => self.known.learn_deleted(key),
        }
    }
}

/// The end of the keys that have the same table and, if they name one, the same partner.
pub fn end_of_region(key: &[u8]) -> Vec<u8> {
    let table = key.first().copied().unwrap_or_default();
    table::owner(key).map_or_else(|| vec![table.saturating_add(1)], |partner| [&[table][..], partner, &[1]].concat())
}

/// The changes that a memory can hold. `is_alone` says that the commit had one partner.
pub fn record(changes: &Changes, is_alone: bool) -> Option<Vec<u8>> {
    let mut record = vec![u8::from(is_alone)];
    for (key, value) in changes.iter().filter(|(key, _)| is_hot(key) || table::owner(key).is_some()) {
        record.put_u16(key.len().try_into().ok()?);
        record.put_slice(key);
        match value {
            None => record.put_u16(DELETED),
            Some(value) if value.len() > LONGEST_VALUE => record.put_u16(LEFT_OUT),
            Some(value) => {
                record.put_u16(value.len() as u16);
                record.put_slice(value);
            }
        }
        if record.len() > LONGEST_RECORD {
            return None;
        }
    }
    Some(record)
}

fn read_change<'a>(record: &mut &'a [u8]) -> Option<(&'a [u8], Option<Option<Bytes>>)> {
    let length = usize::from(record.try_get_u16().ok()?);
    let key = record.split_off(..length)?;
    let value = match record.try_get_u16().ok()? {
        DELETED => None,
        LEFT_OUT => Some(None),
        length => Some(Some(Bytes::copy_from_slice(record.split_off(..usize::from(length))?))),
    };
    Some((key, value))
}

fn is_hot(key: &[u8]) -> bool {
    [Name::Files as u8, Name::Messages as u8].contains(&key[0])
}

fn short(value: &Bytes) -> Option<Bytes> {
    (value.len() <= LONGEST_VALUE).then(|| value.clone())
}
