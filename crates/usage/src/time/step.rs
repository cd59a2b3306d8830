//! The length of a series' intervals. Minutes are elapsed time; days and months follow the calendar.

use jiff::civil::Date;
use jiff::{Span, ToSpan};

use super::{Clocks, DAY, TimeCode, When, day_of, midnight, whole_day};

/// How far a meter's read date may stray from the calendar month.
const READ_DATE_DRIFT: i64 = 10 * DAY;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Minutes(u32),
    Day,
    Months(u8),
}

impl Step {
    /// From the last three characters of REF*MT.
    pub(crate) fn of_meter_type(meter_type: &[u8]) -> Option<Self> {
        match meter_type.get(2..)? {
            b"DAY" => Some(Self::Day),
            b"MON" => Some(Self::Months(1)),
            b"BIM" => Some(Self::Months(2)),
            b"QTR" => Some(Self::Months(3)),
            b"BIA" => Some(Self::Months(6)),
            b"ANN" => Some(Self::Months(12)),
            digits @ [b'0'..=b'9', _, _] => {
                str::from_utf8(digits).ok()?.parse().ok().filter(|&minutes| minutes > 0).map(Self::Minutes)
            }
            _ => None,
        }
    }

    /// From the commonest of some spacings in seconds, and the shortest of equals, so that a gap does not mislead.
    pub(crate) fn of_spacings(spacings: impl Iterator<Item = i64>) -> Option<Self> {
        let mut spacings: Vec<i64> = spacings.map(|seconds| whole_day(seconds.abs())).filter(|&s| s >= 60).collect();
        spacings.sort_unstable();
        match spacings.chunk_by(|a, b| a == b).rev().max_by_key(|same| same.len())?[0] {
            DAY => Some(Self::Day),
            seconds if seconds < 25 * DAY => Some(Self::Minutes((seconds / 60) as u32)),
            seconds => u8::try_from((seconds + 15 * DAY) / (30 * DAY)).ok().map(Self::Months),
        }
    }

    /// `None` for a billing period.
    pub(crate) fn minutes(self) -> Option<u32> {
        match self {
            Self::Minutes(minutes) => Some(minutes),
            Self::Day => Some(1440),
            Self::Months(_) => None,
        }
    }

    fn span(self) -> Option<Span> {
        match self {
            Self::Minutes(_) => None,
            Self::Day => Some(1.day()),
            Self::Months(months) => Some(i32::from(months).months()),
        }
    }

    /// The start of the interval that ends at `end`, where the reading before it ended at `previous`.
    #[inline]
    pub(crate) fn start(self, end: When, previous: Option<When>, code: TimeCode, clocks: &mut Clocks) -> Option<When> {
        match (self, end) {
            (Self::Minutes(minutes), When::Time(end)) => clocks.show(end.instant() - i64::from(minutes) * 60),
            _ => self.calendar_start(end, previous, code, clocks),
        }
    }

    fn calendar_start(self, end: When, previous: Option<When>, code: TimeCode, clocks: &mut Clocks) -> Option<When> {
        let start = shift(end, -self.span()?, code, clocks)?;
        // Neither a meter that is read every 24 hours all year, nor a monthly read a few days off, leaves a gap.
        let joins = |previous: &When| match self {
            Self::Months(_) => (previous.local() - start.local()).abs() <= READ_DATE_DRIFT,
            _ => previous.instant().zip(end.instant()).is_some_and(|(from, until)| until - from == DAY),
        };
        previous.filter(joins).or(Some(start))
    }

    /// The end of the interval that starts at `start`.
    pub(crate) fn end(self, start: When, code: TimeCode, clocks: &mut Clocks) -> Option<When> {
        match (self, start) {
            (Self::Minutes(minutes), When::Time(start)) => clocks.show(start.instant() + i64::from(minutes) * 60),
            _ => shift(start, self.span()?, code, clocks),
        }
    }

    /// The start and end of an undated reading, from those of the reading before it.
    pub(crate) fn next(
        self,
        (start, end): (Option<When>, When),
        code: TimeCode,
        clocks: &mut Clocks,
    ) -> Option<(When, When)> {
        // A period such as 1 to 31 October names its last day, and so do those that follow it.
        if let (Some(When::Date(first)), When::Date(last), Some(span)) = (start, end, self.span())
            && let Some(next) = add(first, span).filter(|&next| Some(next) == add(last, 1.day()))
        {
            return Some((When::Date(next), When::Date(add(add(next, span)?, -1.day())?)));
        }
        Some((end, self.end(end, code, clocks)?))
    }
}

fn add(day: Date, span: Span) -> Option<Date> {
    day.checked_add(span).ok().filter(|day| day.year() > 0)
}

/// The same time of day, some days or months away.
fn shift(from: When, span: Span, code: TimeCode, clocks: &mut Clocks) -> Option<When> {
    match from {
        When::Date(day) => add(day, span).map(When::Date),
        When::Time(moment) => {
            let local = clocks.local_by_calendar(moment.instant(), code);
            let shifted = midnight(add(day_of(local)?, span)?) + local.rem_euclid(DAY);
            let instant = clocks.resolve_by_calendar(shifted, code, None).instant;
            clocks.show(instant)
        }
    }
}
