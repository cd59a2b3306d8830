//! A PTD loop that holds readings, up to its first QTY.

use x12::Tag;

use super::heading::{describe, in_party, party};
use super::{Elements, Mapped, Reader, fill};
use crate::{Commodity, Place, Series};

impl Reader {
    pub(super) fn open_series(&mut self, elements: &mut Elements, commodity: Option<Commodity>) {
        elements.leave(1);
        // Texas names the meter where the guides name the commodity. From elsewhere, it stays under `unmapped` too.
        let names_meter = if self.is_texas() { elements.is(4, b"MG") } else { elements.segment.bytes(4) == b"MG" };
        let meter = names_meter.then(|| elements.text(5)).flatten();
        let code = elements.segment.bytes(1);
        let metered = (self.is_texas() && code == b"BD").then_some(false);
        self.timeline.open(self.record.series.len(), self.is_texas() && matches!(code, b"PL" | b"BD" | b"BO"));
        self.place = Place::Series(self.record.series.len());
        // A loop is most often about as long as the one before it.
        let readings = Vec::with_capacity(self.record.series.last().map_or(32, |last| last.readings.len() * 9 / 8));
        if self.record.series.is_empty() {
            // Most sets have one, and the usual room for four is too large for the allocator's quick path.
            self.record.series.reserve_exact(1);
        }
        self.record.series.push(Series {
            r#loop: elements.code(1),
            commodity,
            meter,
            metered,
            readings,
            ..Series::default()
        });
    }

    pub(super) fn in_series(&mut self, elements: &mut Elements) -> Mapped {
        let (index, is_texas) = (self.record.series.len() - 1, self.is_texas());
        let series = &mut self.record.series[index];
        match (elements.segment.tag, self.place) {
            (Tag::N1, _) => {
                self.in_foreign_loop = !elements.is(1, b"MQ");
                (!self.in_foreign_loop).then(|| {
                    self.place = Place::Location(index, series.locations.len());
                    series.locations.push(party(elements));
                })
            }
            _ if self.in_foreign_loop => None,
            (Tag::REF, _) => {
                reference(series, elements)?;
                if elements.is(1, b"MT") {
                    self.timeline.meter_type_at(elements.segment.position);
                }
                Some(())
            }
            (Tag::DTM, _) => match elements.qualifier() {
                b"150" => fill(&mut series.start, elements.date(self.version)),
                b"151" => fill(&mut series.end, elements.date(self.version)),
                // A meter exchange stands in for the date that was not sent.
                b"514" if is_texas => {
                    let day = elements.date(self.version);
                    fill(&mut series.start, day).or_else(|| fill(&mut series.end, day))
                }
                _ => None,
            },
            _ => in_party(series.locations.last_mut()?, elements),
        }
    }
}

fn reference(series: &mut Series, elements: &mut Elements) -> Mapped {
    match elements.qualifier() {
        b"MG" => fill(&mut series.meter, elements.text(2)),
        b"NH" => fill(&mut series.rate_class, elements.text(2)),
        b"PR" => fill(&mut series.rate_subclass, elements.text(2)),
        b"LO" => fill(&mut series.load_profile, elements.text(2)),
        b"MT" => fill(&mut series.meter_type, elements.text(2)),
        b"46" => fill(&mut series.previous_meter, elements.text(2)),
        b"6W" => fill(&mut series.channel, elements.text(2)),
        b"IX" => fill(&mut series.dials, elements.text(2)),
        b"JH" => fill(&mut series.meter_role, elements.code(2)),
        b"LU" => fill(&mut series.service_point, elements.text(2)),
        b"P5" => fill(&mut series.meter_position, elements.text(2)),
        b"PRT" => fill(&mut series.service_type, elements.text(2)),
        b"SC" => fill(&mut series.metered, elements.either(2, b"M", b"U")),
        b"SU" => fill(&mut series.life_support, elements.code(2)),
        b"YT" => fill(&mut series.amr_device, elements.text(2)),
        _ => None,
    }?;
    describe(&mut series.descriptions, elements);
    Some(())
}
