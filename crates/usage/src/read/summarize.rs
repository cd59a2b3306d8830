//! Reads a set for its summary alone. A record takes twice the memory of its X12, and its check most of that again, so a
//! large set's loops are condensed as they end. If that could change the count of its findings, it is read again whole.

use x12::{Set, Verdict};

use super::{ReadOptions, Reader, Walker};
use crate::guide::Evidence;
use crate::summary::Tally;
use crate::{Summary, account};

/// A set of up to so many bytes is read whole, because that takes little memory and never happens twice.
const LARGE: usize = 8 << 20;

impl ReadOptions {
    /// The summary of the record that [`Self::read`] gives.
    pub fn summarize(&self, set: &Set) -> Option<Summary> {
        let condensed = (set.size() > LARGE).then(|| self.summarize_condensed(set));
        condensed.flatten().or_else(|| Some(self.read(set)?.summary()))
    }

    fn summarize_condensed(&self, set: &Set) -> Option<Summary> {
        let mut walker = Walker::new(set, &self.zones, &self.guide, Evidence::at_start_of(set)?);
        walker.reader.condensed = Some(Tally::default());
        let syntax = set.walk_with(&mut walker);
        let reader = &mut walker.reader;
        reader.close_detail();
        let tally = reader.condensed.take()?;
        // Where readings are out of order in time, the repeated hour is placed by all of them.
        if syntax.verdict() == Verdict::Rejected || reader.has_wrong_guide() || reader.timeline.is_disordered() {
            return None;
        }
        let record = walker.reader.finish(set, syntax);
        account::stands_for_whole(&record).then(|| tally.summary(&record))
    }
}

impl Reader {
    /// Follows the end of each series.
    pub(super) fn condense(&mut self) {
        let (Some(tally), Some(zone)) = (&mut self.condensed, &self.record.dialect.zone) else { return };
        self.timeline.complete_closed(&mut self.record.series);
        if let Some(series) = self.record.series.last_mut() {
            tally.add(&series.readings);
            account::condense(series, zone);
        }
    }
}

#[cfg(test)]
mod tests {
    use jiff::ToSpan;
    use jiff::civil::date;
    use proptest::prelude::*;
    use proptest::sample::select;

    use crate::testing::{history_body, meter_loop, seeded, with_set};
    use crate::{ReadOptions, Summary, Zones};

    /// What is put in place of what, in one reading.
    #[rustfmt::skip]
    const CHANGES: &[(&str, &str)] = &[
        ("*QD*", "*KA*"), ("*QD*", "*20*"), ("*QD*", "*87*"), ("*QD*", "*QD*-"), ("*QD*", "*QD*999"), ("*QD*", "*QD*999"),
        ("*KH", "*HH"), ("*KH", "*KH>>2"), ("00*E", "20*E"), ("*2025", "*2027"), ("DTM", "REF*XX*1~DTM"),
    ];

    /// The condensed summary and that of the whole record, each if there is one.
    fn summaries(loops: &str) -> [Option<Summary>; 2] {
        let options = ReadOptions::default();
        let both = |set: &x12::Set| Some([options.summarize_condensed(set), options.read(set).map(|it| it.summary())]);
        with_set("004010", &history_body("C1", loops), both).unwrap()
    }

    /// A reading for each hour from the midnight of a day of 2025 on.
    fn hours((month, day): (i8, i8), count: usize) -> Vec<String> {
        let midnight = date(2025, month, day).to_zoned_datetime(Zones::default().sender().clone()).unwrap();
        Vec::from_iter((1..=count as i64).map(|hour| {
            let end = &midnight + hour.hours();
            let code = if end.offset().seconds() == -4 * 3600 { "ED" } else { "ES" };
            format!("QTY*QD*{}*KH~DTM*582*{}*{code}~", hour % 7 + 1, end.strftime("%Y%m%d*%H%M"))
        }))
    }

    #[test]
    fn gaps_and_spikes_are_counted_and_compared_readings_are_left_to_the_whole_record() {
        let mut readings = hours((6, 1), 72);
        readings[50] = readings[50].replace("*QD*", "*QD*999");
        readings.remove(20);
        let meter = meter_loop("M1", "KH060", "20250601", "20250604") + &readings.concat();
        let [Some(summary), _] = summaries(&meter) else { panic!("one meter's intervals are condensed") };
        assert_eq!((summary.readings, summary.findings), (71, 2));
        assert_eq!((summary.first, summary.last), (Some(date(2025, 6, 1)), Some(date(2025, 6, 4))));
        let account = meter.replace("PTD*PM", "PTD*IA").replace("REF*MG*M1~", "");
        assert_eq!(summaries(&(meter + &account))[0], None);
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn a_condensed_set_has_the_summary_of_the_whole(
            loops in prop::collection::vec((
                select(vec!["M1", "M1", "M2", ""]),
                select(vec!["KH060", "KH060", ""]),
                select(vec![(3, 8), (3, 10), (6, 1), (11, 1), (11, 3)]),
                1..49usize,
                prop::collection::vec((0..48usize, prop::option::of(select(CHANGES))), 0..3),
            ), 1..4),
        ) {
            let mut body = String::new();
            for (meter, meter_type, (month, day), count, changes) in loops {
                let [start, end] = [day, day + 2].map(|day| format!("2025{month:02}{day:02}"));
                let opening = meter_loop(meter, meter_type, &start, &end);
                body += &if meter.is_empty() { opening.replace("PTD*PM", "PTD*IA").replace("REF*MG*~", "") } else { opening };
                let mut readings = hours((month, day), count);
                for (at, change) in changes.into_iter().filter(|(at, _)| *at < count) {
                    readings[at] = change.map_or(String::new(), |(from, to)| readings[at].replacen(from, to, 1));
                }
                body += &readings.concat();
            }
            if let [condensed @ Some(_), whole] = summaries(&body) {
                prop_assert_eq!(condensed, whole);
            }
        }
    }
}
