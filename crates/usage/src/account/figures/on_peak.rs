//! The wholesale markets' on-peak hours: 07:00 to 23:00 Eastern prevailing time, which is 06:00 to 22:00 Central, from
//! Monday to Friday except on NERC's six holidays.

use jiff::Timestamp;
use jiff::civil::{Date, Weekday};
use jiff::tz::TimeZone;

use crate::account::span::Span;

/// Remembers the last day that it was asked about.
pub(super) struct OnPeak<'z> {
    eastern: &'z TimeZone,
    day: Span,
    hours: Span,
}

impl<'z> OnPeak<'z> {
    pub(super) fn new(eastern: &'z TimeZone) -> Self {
        Self { eastern, day: 0..0, hours: 0..0 }
    }

    /// `None` if the span is partly on-peak, or may be.
    #[inline]
    pub(super) fn holds(&mut self, span: &Span) -> Option<bool> {
        if !self.day.contains(&span.start) {
            self.load(span.start)?;
        }
        let is_on = self.hours.start <= span.start && span.end <= self.hours.end;
        let is_off = span.end <= self.hours.start || span.start >= self.hours.end;
        // No day's on-peak hours begin in its first seven.
        (is_on || is_off && span.end <= self.day.end + 6 * 3600).then_some(is_on)
    }

    #[cold]
    fn load(&mut self, instant: i64) -> Option<()> {
        let day = self.eastern.to_datetime(Timestamp::from_second(instant).ok()?).date();
        let at = |day: Date, hour: i8| self.eastern.to_timestamp(day.at(hour, 0, 0, 0)).ok().map(Timestamp::as_second);
        self.day = at(day, 0)?..at(day.tomorrow().ok()?, 0)?;
        self.hours = if is_workday(day) { at(day, 7)?..at(day, 23)? } else { self.day.start..self.day.start };
        Some(())
    }
}

/// A holiday on a Sunday moves to the Monday. One on a Saturday does not move.
pub(super) fn is_workday(day: Date) -> bool {
    let is_fixed = |(month, day): (i8, i8)| matches!((month, day), (1, 1) | (7, 4) | (12, 25));
    let date = (day.month(), day.day());
    let is_holiday = match day.weekday() {
        Weekday::Saturday | Weekday::Sunday => true,
        Weekday::Monday => matches!(date, (5, 25..) | (9, ..=7)) || is_fixed((date.0, date.1 - 1)),
        Weekday::Thursday => matches!(date, (11, 22..=28)),
        _ => false,
    };
    !is_holiday && !is_fixed(date)
}

#[cfg(test)]
mod tests {
    use jiff::ToSpan;
    use jiff::civil::date;

    use super::*;

    #[test]
    fn the_weekdays_off_are_nercs_holidays() {
        let off = |year: i16| {
            let days = date(year, 1, 1).series(1.day()).take_while(|day| day.year() == year);
            let off = days.filter(|day| day.weekday().to_monday_one_offset() <= 5 && !is_workday(*day));
            Vec::from_iter(off.map(|day| day.strftime("%m%d").to_string())).join(" ")
        };
        // July 4 is a Saturday in 2026 and a Sunday in 2027, when Christmas is a Saturday.
        assert_eq!(off(2026), "0101 0525 0907 1126 1225");
        assert_eq!(off(2027), "0101 0531 0705 0906 1125");
        assert_eq!(off(2023), "0102 0529 0704 0904 1123 1225");
    }
}
