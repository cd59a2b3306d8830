//! A record as it waits for the others of its account: its heading as JSON, and about ten bytes for each reading.
//! It keeps what an account's history is made of, and no customer's name or address. Only this process reads it back.

use std::io;

use jiff::civil::Date;
use rust_decimal::Decimal;
use usage::{Dialect, Envelope, Market, Moment, Number, Party, Reading, Record, SummaryCovers, When, Zones};

/// How far back a reading looks for another with the same codes.
const RECENT_KINDS: usize = 32;

const ABSENT: i128 = 0;
const AS_BEFORE: i128 = 1;
const DATE: i128 = 2;
const TIME: i128 = 3;

/// The record without readings, each loop's count of them, the combinations of codes that they have with each one's
/// clock, and the record's dialect.
type Heading = (Record, Vec<usize>, Vec<(Reading, i16)>, (Market, SummaryCovers, Option<String>));

pub(super) fn pack(record: Record) -> io::Result<Vec<u8>> {
    let (id, name) = (record.utility_id().map(str::to_owned), record.utility.as_ref().and_then(|it| it.name.clone()));
    let utility = Some(Party { id, name, ..Party::default() });
    let envelope = record.is_test().then(|| Envelope { test: true, ..Envelope::default() });
    let (customer, previous_customer, supplier, clearinghouse) = Default::default();
    let mut record =
        Record { utility, customer, previous_customer, supplier, clearinghouse, envelope, unmapped: vec![], ..record };
    let Dialect { market, summary_covers, zone } = std::mem::take(&mut record.dialect);
    let dialect = (market, summary_covers, zone.and_then(|zone| zone.iana_name().map(str::to_owned)));
    let (mut counts, mut kinds) = (Vec::new(), Vec::<(Reading, i16)>::new());
    let mut out = Packer { bytes: Vec::with_capacity(1024 + 12 * record.reading_count()), last: None };
    let codes = |it: &Reading| (it.unit, it.quality, it.time_of_use, it.direction, it.service_points, it.sent_offset);
    for series in &mut record.series {
        series.locations.clear();
        counts.push(series.readings.len());
        for reading in std::mem::take(&mut series.readings) {
            let mut recent = kinds.iter().enumerate().rev().take(RECENT_KINDS);
            let known = recent.find(|(_, (kind, _))| codes(kind) == codes(&reading)).map(|(at, _)| at);
            out.put(known.unwrap_or(kinds.len()) as i128);
            out.when(reading.start);
            out.when(reading.end);
            out.number(reading.quantity);
            if known.is_none() {
                let offset = reading.sent_offset;
                kinds.push((Reading { start: None, end: None, quantity: None, detail: None, ..reading }, offset));
            }
        }
    }
    let (mut bytes, heading): (_, Heading) = (out.bytes, (record, counts, kinds, dialect));
    let heading_at = bytes.len() as u64;
    serde_json::to_writer(&mut bytes, &heading)?;
    bytes.extend(heading_at.to_le_bytes());
    Ok(bytes)
}

pub(super) fn unpack(bytes: &[u8]) -> io::Result<Record> {
    let damaged = || io::Error::other("a temporary file is damaged");
    let (bytes, heading_at) = bytes.split_last_chunk().ok_or_else(damaged)?;
    let (bytes, heading) = bytes.split_at_checked(u64::from_le_bytes(*heading_at) as usize).ok_or_else(damaged)?;
    let (mut record, counts, kinds, (market, summary_covers, zone)): Heading = serde_json::from_slice(heading)?;
    record.dialect = Dialect { market, summary_covers, zone: zone.as_deref().and_then(Zones::named) };
    let kinds = Vec::from_iter(kinds.into_iter().map(|(kind, sent_offset)| Reading { sent_offset, ..kind }));
    let mut input = Unpacker { bytes: bytes.iter(), last: None };
    for (series, count) in record.series.iter_mut().zip(counts) {
        series.readings.reserve_exact(count);
        for _ in 0..count {
            series.readings.push(input.reading(&kinds).ok_or_else(damaged)?);
        }
    }
    Ok(record)
}

/// Times are counted from the one before them.
fn base(last: Option<When>) -> i64 {
    if let Some(When::Time(moment)) = last { moment.instant() } else { 0 }
}

struct Packer {
    bytes: Vec<u8>,
    last: Option<When>,
}

impl Packer {
    /// Seven bits to a byte, with the sign in the lowest.
    fn put(&mut self, value: i128) {
        crate::put_varint(((value << 1) ^ (value >> 127)) as u128, &mut self.bytes);
    }

    fn when(&mut self, when: Option<When>) {
        match when {
            None => return self.put(ABSENT),
            Some(_) if when == self.last => self.put(AS_BEFORE),
            Some(When::Date(day)) => {
                for part in [DATE, day.year().into(), day.month().into(), day.day().into()] {
                    self.put(part);
                }
            }
            Some(When::Time(moment)) => {
                for part in [TIME, (moment.instant() - base(self.last)).into(), moment.offset_minutes().into()] {
                    self.put(part);
                }
            }
        }
        self.last = when;
    }

    fn number(&mut self, number: Option<Number>) {
        let Some(Number(number)) = number else { return self.put(ABSENT) };
        self.put(i128::from(number.scale()) + 1);
        self.put(number.mantissa());
    }
}

/// Each method gives `None` for bytes that no packer wrote.
struct Unpacker<'a> {
    bytes: std::slice::Iter<'a, u8>,
    last: Option<When>,
}

impl Unpacker<'_> {
    fn take<T: TryFrom<i128>>(&mut self) -> Option<T> {
        let (mut value, mut shift) = (0u128, 0);
        loop {
            let byte = *self.bytes.next()?;
            value |= u128::from(byte & 0x7f).checked_shl(shift)?;
            if byte < 0x80 {
                return T::try_from((value >> 1) as i128 ^ -((value & 1) as i128)).ok();
            }
            shift += 7;
        }
    }

    fn when(&mut self) -> Option<Option<When>> {
        self.last = match self.take::<i128>()? {
            ABSENT => return Some(None),
            AS_BEFORE => self.last,
            DATE => Some(When::Date(Date::new(self.take()?, self.take()?, self.take()?).ok()?)),
            _ => {
                let instant = base(self.last).checked_add(self.take()?)?;
                Some(When::Time(Moment::new(instant, i32::from(self.take::<i16>()?) * 60)?))
            }
        };
        Some(self.last)
    }

    fn reading(&mut self, kinds: &[Reading]) -> Option<Reading> {
        let (kind, start, end) = (kinds.get(self.take::<usize>()?)?, self.when()?, self.when()?);
        let quantity = match self.take::<u32>()?.checked_sub(1) {
            Some(scale) => Some(Number(Decimal::try_from_i128_with_scale(self.take()?, scale).ok()?)),
            None => None,
        };
        Some(Reading { start, end, quantity, detail: None, ..*kind })
    }
}
