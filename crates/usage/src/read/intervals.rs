//! Reads a run of QTY loops that differ from the open one only in their number and their end. The record and its
//! findings are just what they would be if each segment had been read by itself.

use jiff::civil::Date;
use x12::{Repeat, Repeats};

use super::Reader;
use super::quantity::append;
use super::timeline::Stamps;
use crate::time::{Cadence, Stamp, midnight};
use crate::{Number, Reading, When};

impl Reader {
    pub(super) fn read_intervals(&mut self, repeats: Repeats) {
        let Some(code) = self.quantity.interval_ending_at(repeats.position()) else { return };
        let Some(series) = self.record.series.last_mut() else { return };
        let Some(&Reading { quantity: Some(_), detail: None, unit, quality, direction, .. }) = series.readings.last()
        else {
            return;
        };
        // What the open loop has left under `unmapped`, each of the others would leave there too.
        let is_partly_unmapped = self.last_unmapped + 1 >= repeats.position();
        if is_partly_unmapped || self.conformance.as_ref().is_some_and(|conformance| !conformance.allows_repeats()) {
            return;
        }
        let (open, timeline) = (&mut self.quantity, &mut self.timeline);
        // A cadence is kept only once it has dated a reading, and the timeline hears of those when it ends.
        let (mut is_open, mut cadence) = (true, None::<Cadence>);
        let mut today = (Date::ZERO, midnight(Date::ZERO));
        repeats.take_while(|Repeat { position, number, day, time }| {
            if day != today.0 {
                today = (day, midnight(day));
            }
            let end = Stamp::after(today.1, time, code).filter(|end| end.is_in_range());
            let Some(end @ Stamp::Time { local, .. }) = end else { return false };
            let reading = || Reading {
                quantity: Number::parse_short(number),
                unit,
                quality,
                direction,
                segment: position,
                ..Reading::default()
            };
            let mut period = cadence.as_mut().and_then(|cadence| cadence.next_ending(local));
            if period.is_none() {
                if std::mem::take(&mut is_open) {
                    open.close(series, timeline);
                } else if cadence.is_some() {
                    timeline.end_cadence(series);
                }
                cadence = timeline.cadence(series, end);
                period = cadence.as_mut().and_then(|cadence| cadence.next_ending(local));
            }
            if let (Some((start, end)), Some(cadence)) = (period, &cadence) {
                let sent_offset = cadence.sent_offset();
                append(&mut series.readings, || Reading {
                    start: Some(When::Time(start)),
                    end: Some(When::Time(end)),
                    sent_offset,
                    ..reading()
                });
            } else {
                cadence = None;
                let (index, stamps) =
                    (series.readings.len(), Stamps { start: None, end: Some(end), segment: position + 1 });
                append(&mut series.readings, reading);
                timeline.date(series, index, &stamps);
            }
            true
        });
        if cadence.is_some() {
            timeline.end_cadence(series);
        }
    }
}

#[cfg(test)]
mod tests {
    use jiff::ToSpan;
    use jiff::civil::date;
    use proptest::prelude::*;
    use proptest::sample::select;

    use crate::Zones;
    use crate::read::read_set;
    use crate::read::tests::assert_reads_as_its_segments_do;
    use crate::testing::{HEADING, meter_loop, seeded, with_set};

    /// What is put in place of what, in one pair or from it on.
    #[rustfmt::skip]
    const CHANGES: &[(&str, &str)] = &[
        ("*QD*", "*KA*"), ("*QD*", "*20*"), ("*QD*", "*87*"), ("*QD*", "*FL*"), ("*QD*", "*QD*-"), ("*QD*", "*QD*."),
        ("*QD*", "*QD*123456789012"), ("*KH", "E2*KH"), ("*KH", " *KH"), ("*KH", "*HH"), ("*KH", "*K1"), ("*KH", ""),
        ("*KH", "*KH>>2"), ("*KH", "*KH*X"), ("*KH", "*KH~MEA**MU*2"), ("582", "151"), ("582", "150"),
        ("*2025", "*9999"), ("*2025", "*0025"), ("09*", "32*"), ("00*E", "60*E"), ("00*E", "0030*E"), ("*E", "*C"),
        ("*E", "*X"), ("~DTM", "~REF"), ("QTY", "DTM*150*20250101~QTY"), ("QTY", "PTD*PM***OZ*EL~QTY"),
    ];

    #[test]
    fn every_interval_of_a_run_keeps_its_unknown_qualifier() {
        let intervals = String::from_iter((1..=9).map(|hour| format!("QTY*9H*1*KH~DTM*582*20250101*0{hour}00*ES~")));
        let body = format!("BPT*52*R1*20261201*C1~{HEADING}~PTD*XY***OZ*EL~{intervals}PTD*PM***OZ*EL~{intervals}");
        let record = with_set("004010", &body, |set| read_set(set, &Zones::default())).unwrap();
        assert_eq!(serde_json::to_string(&record.unmapped).unwrap().matches("\"9H\"").count(), 18);
    }

    proptest! {
        #![proptest_config(seeded(400))]

        #[test]
        fn a_run_of_intervals_reads_as_its_segments_do(
            first in select(vec![date(2025, 3, 6), date(2025, 3, 9), date(2025, 10, 30), date(2025, 11, 2)]),
            (meter_type, minutes) in select(vec![("KH015", 15), ("KH060", 60), ("KH060", 180), ("", 60), ("KHDAY", 1440)]),
            code in select(vec!["*ES", "*ED", "*ED", ""]),
            shown in select(vec!["America/New_York", "Europe/London"]),
            numbers in prop::collection::vec((0..2000u32, select(vec!["", ".", ".5", ".250"])), 1..60),
            changes in prop::collection::vec((0..60usize, select(CHANGES), prop::bool::weighted(0.3)), 0..3),
        ) {
            let mut body = format!("BPT*52*R1*20261201*C1~{HEADING}~{}", meter_loop("M1", meter_type, "20250101", "20251231"));
            for (index, (whole, fraction)) in numbers.iter().enumerate() {
                let end = (first.at(0, 0, 0, 0) + (index as i64 * minutes).minutes()).strftime("%Y%m%d*%H%M");
                let pair = format!("QTY*QD*{whole}{fraction}*KH~DTM*582*{end}{code}~");
                let due = changes.iter().filter(|(at, _, lasts)| *at == index || *lasts && *at < index);
                body += &due.fold(pair, |pair, (_, (from, to), _)| pair.replace(from, to));
            }
            let zones = Zones::new(Zones::named(shown).unwrap(), Zones::default().sender().clone());
            assert_reads_as_its_segments_do(&body, &zones);
        }
    }
}
