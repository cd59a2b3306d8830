//! Reads a run of billing periods that differ from the open one only in their numbers and their dates. The record and
//! its findings are just what they would be if each segment had been read by itself.

use x12::{Period, Periods};

use super::Reader;
use super::quantity::append;
use crate::{Number, Place, Reading};

impl Reader {
    pub(super) fn read_periods(&mut self, periods: Periods) {
        let (last, count) = (periods.last_segment(), periods.measurements());
        let opened_at = last.position - count as u32 - 2;
        let is_plain = last.bytes(1) == b"151"
            && self.last_unmapped < opened_at
            && self.quantity.is_period_ending_at(last.position, count)
            && self.conformance.as_ref().is_none_or(|conformance| conformance.allows_periods());
        let (true, Place::Reading(index, _)) = (is_plain, self.place) else { return };
        let series = &mut self.record.series[index];
        let model = series.readings.len() - count;
        if series.readings[model..].iter().any(|reading| reading.quantity.is_none() || reading.detail.is_some()) {
            return;
        }
        let (open, timeline) = (&mut self.quantity, &mut self.timeline);
        periods.take_while(|Period { position, numbers, days }| {
            open.close(series, timeline);
            open.open_period(series.readings.len(), days, position + count as u32 + 2);
            for (at, number) in numbers.iter().enumerate() {
                let Reading { unit, quality, time_of_use, direction, service_points, .. } = series.readings[model + at];
                append(&mut series.readings, || Reading {
                    quantity: Number::parse_short(number),
                    unit,
                    quality,
                    time_of_use,
                    direction,
                    service_points,
                    segment: position + 1 + at as u32,
                    ..Reading::default()
                });
            }
            true
        });
        self.place = Place::Reading(index, series.readings.len() - 1);
    }
}

#[cfg(test)]
mod tests {
    use jiff::ToSpan;
    use jiff::civil::date;
    use proptest::prelude::*;
    use proptest::sample::select;

    use crate::Zones;
    use crate::read::tests::assert_reads_as_its_segments_do;
    use crate::testing::{DETAILS, HEADING, seeded};

    const OPENINGS: &[&str] = &[
        "PTD*BQ***OZ*EL~REF*MG*M1~REF*NH*SC2~REF*LO*P1",
        "PTD*BQ***OZ*EL~REF*MG*M1~REF*NH*SC2~REF*LO*P1~REF*MT*KHMON",
        "PTD*BO***OZ*GAS~REF*NH*SC2",
        "PTD*BC***OZ*EL~REF*NH*SC2~REF*LO*P1",
        "PTD*PL~REF*MG*M1",
        "PTD*XX",
    ];

    /// What is put in place of what, in one period or from it on.
    #[rustfmt::skip]
    const CHANGES: &[(&str, &str)] = &[
        ("*AN*", "*EN*"), ("*AN*", "*XX*"), ("*PRQ*", "*MU*"), ("*PRQ*", "*PRQ*-"), ("*PRQ*", "*PRQ*."),
        ("*PRQ*", "*PRQ*1234567890123"), ("*KH", "E2*KH"), ("*KH", " *KH"), ("*KH", "*KH>>2"), ("*KH", "*"),
        ("***51", ""), ("***51", "*1*2*51"), ("FL*1", "FL*2"), ("FL*1", "FL*.5"), ("FL*1", "QD*1*KH"),
        ("150*", "151*"), ("151*", "150*"), ("151*", "582*"), ("150*", "514*"), ("150*", "150****D8*"),
        ("01~DTM", "32~DTM"), ("01~DTM", "01*0000~DTM"), ("~DTM*150", "~REF*ESN*1~DTM*150"), ("*2025", "*25"),
        ("~END", "*0000~END"), ("~END", "*~END"), ("END", "DTM*634*20270101~END"), ("END", "MEA*AN*PRQ*1*K1***42~END"),
        ("END", "REF*XX*1~END"), ("END", "PTD*BO***OZ*EL~END"), ("END", "N1*MQ*X~END"),
    ];

    proptest! {
        #![proptest_config(seeded(600))]

        #[test]
        fn a_run_of_periods_reads_as_its_segments_do(
            opening in select(OPENINGS),
            registers in select(vec![&["KH***51"][..], &["HH"], &["KH***42", "KH***41", "K1***51"]]),
            numbers in prop::collection::vec((0..2000u32, select(vec!["", ".", ".5"])), 1..10),
            changes in prop::collection::vec((0..6usize, select(CHANGES), any::<bool>()), 0..3),
        ) {
            let mut body = format!("BPT*52*R1*20261201*DD~{HEADING}~{opening}~");
            for (index, (whole, fraction)) in numbers.iter().enumerate() {
                let [start, end] = [0, 1].map(|more| (date(2025, 1, 1) + (index as i64 + more).months()).strftime("%Y%m%d"));
                let uses = registers.iter().zip(*whole..).map(|(it, whole)| format!("MEA*AN*PRQ*{whole}{fraction}*{it}~"));
                let period = format!("QTY*FL*1~{}DTM*150*{start}~DTM*151*{end}~END", String::from_iter(uses));
                let due = changes.iter().filter(|(at, _, lasts)| *at == index || *lasts && *at < index);
                body += &due.fold(period, |period, (_, (from, to), _)| period.replace(from, to)).replace("END", "");
            }
            body += DETAILS;
            assert_reads_as_its_segments_do(&body, &Zones::default());
        }
    }
}
