//! A row's start and end: the dates of a billing period, or the instants of an interval.
//!
//! A time without an offset is on New York's clock. In the hour that repeats in the fall, it is read only where the row
//! before it settles which of the two is meant.

use jiff::civil::{DateTime, Time};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, ToSpan};
use usage::{Loop, When};

use super::columns::Column;
use super::view::{Cells, View};
use crate::import::table::{Cell, Stamp};

const DAY: u32 = 1440;

pub(super) struct Period {
    pub start: Option<When>,
    pub end: When,
    /// `None` for a billing period.
    pub minutes: Option<u32>,
}

/// `previous` is where the last interval of the same meter and unit ended.
pub(super) fn read(view: &mut View, kind: Option<Loop>, previous: Option<i64>, zone: &TimeZone) -> Option<Period> {
    let minutes = view.get(Column::IntervalMinutes, Cell::count);
    let (start, end) = (view.get(Column::Start, Cell::stamp), view.get(Column::End, Cell::stamp));
    let given = [Column::IntervalMinutes, Column::Start, Column::End].map(|column| view.cell(column).is_some());
    if given != [minutes.is_some(), start.is_some(), end.is_some()] {
        return None;
    }
    let is_billing = match (kind, start, end) {
        (Some(Loop::MeteredSummary | Loop::MeteredDetail | Loop::Unmetered), ..) => true,
        _ if minutes.is_some() => false,
        (_, Some(start), Some(end)) => {
            start.local.time() == Time::midnight()
                && end.local.duration_since(start.local).abs() > SignedDuration::from_hours(25)
        }
        (_, start, end) => start.or(end).is_none_or(|stamp| stamp.local.time() == Time::midnight()),
    };
    if !is_billing {
        return interval(view, (start, end), minutes, previous, zone);
    }
    if minutes.is_some() {
        view.refuse(Column::IntervalMinutes, "this loop holds billing periods; intervals go in IA or PM");
        return None;
    }
    let (start, end) = (view.need(Column::Start, Cell::day), view.need(Column::End, Cell::day));
    if end? < start? {
        view.refuse(Column::End, "the period ends before it starts");
        return None;
    }
    Some(Period { start: start.map(When::Date), end: When::Date(end?), minutes: None })
}

fn interval(
    view: &mut View,
    (start, end): (Option<Stamp>, Option<Stamp>),
    minutes: Option<u32>,
    previous: Option<i64>,
    zone: &TimeZone,
) -> Option<Period> {
    let seconds = minutes.map(|minutes| i64::from(minutes) * 60);
    // A day follows the calendar, and may have 23 or 25 hours.
    let next_day = start.filter(|start| minutes == Some(DAY) && start.offset.is_none());
    let end = end
        .or_else(|| next_day.and_then(|start| Some(Stamp { local: start.local.checked_add(1.day()).ok()?, ..start })));
    let from = match start {
        Some(start) => Some(instant(view, Column::Start, start, zone, |at| Some(at) == previous)?),
        None => None,
    };
    let until = match (end, from, seconds) {
        (Some(end), Some(from), None) => instant(view, Column::End, end, zone, |at| at > from)?,
        (Some(end), _, Some(seconds)) => {
            instant(view, Column::End, end, zone, |at| Some(at - seconds) == from.or(previous))?
        }
        (None, Some(from), Some(seconds)) => from + seconds,
        (_, None, _) => return view.need(Column::Start, |_| Ok(None)).flatten(),
        (None, ..) => return view.need(Column::End, |_| Ok(None)).flatten(),
    };
    let length = from.map(|from| until - from).or(seconds)?;
    let is_a_day = (length - i64::from(DAY) * 60).abs() <= 3600;
    let found = if is_a_day { Some(DAY) } else { u32::try_from(length / 60).ok().filter(|_| length % 60 == 0) };
    match (found, minutes) {
        (None | Some(0), _) => {
            view.refuse(Column::End, "the interval does not end a whole number of minutes after it starts")
        }
        (Some(found), Some(stated)) if found != stated => {
            view.refuse(
                Column::IntervalMinutes,
                &format!("the row's start and end are {found} minutes apart, not {stated}"),
            );
        }
        _ => match When::at(until) {
            Some(end) => return Some(Period { start: from.and_then(When::at), end, minutes: found }),
            None => view.refuse(Column::End, "the time is too near the end of the calendar"),
        },
    }
    None
}

/// Where a time may be either of two instants, it is the first that `fits`.
fn instant(view: &mut View, column: Column, stamp: Stamp, zone: &TimeZone, fits: impl Fn(i64) -> bool) -> Option<i64> {
    let on_the_clock = stamp.local.duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_secs();
    if let Some(offset) = stamp.offset {
        return Some(on_the_clock - i64::from(offset));
    }
    let instants = |local: DateTime| {
        let offsets = match zone.to_ambiguous_timestamp(local).offset() {
            AmbiguousOffset::Unambiguous { offset } => [Some(offset), None],
            AmbiguousOffset::Fold { before, after } => [Some(before), Some(after)],
            AmbiguousOffset::Gap { .. } => [None, None],
        };
        offsets.map(|offset: Option<Offset>| Some(on_the_clock - i64::from(offset?.seconds())))
    };
    // The instant of a change also goes by the time that the clock would have shown: 02:00.
    let (shown, unchanged) = (instants(stamp.local), instants(stamp.local.saturating_sub(1.second())));
    let fitting = shown.into_iter().chain(unchanged).flatten().filter(|&at| fits(at)).min();
    let complaint = match (fitting, shown, unchanged) {
        (Some(at), ..) | (None, [Some(at), None], _) | (None, [None, None], [Some(at), _]) => return Some(at),
        (None, [None, _], _) => "is a time that New York's clock skipped; add its offset, such as -05:00",
        (None, ..) => {
            "occurs twice in New York that night; add its offset, -04:00 or -05:00, or keep the rows in order"
        }
    };
    view.get(column, |cell| Err(cell.wrong(complaint)))
}
