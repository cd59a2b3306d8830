//! From an 867's segments to its record, in the one walk that also checks its syntax and its guide.
//! Every segment between ST and SE ends up in a field, under `unmapped`, or in both if a field holds only part of it.

mod details;
mod elements;
mod gas_profile;
mod heading;
mod inquiry;
mod intervals;
mod quantity;
mod room;
mod series;
#[cfg(test)]
mod tests;
mod timeline;

use self::elements::{Elements, Mapped, fill};
pub(crate) use self::inquiry::read_inquiry;
use self::quantity::OpenQuantity;
use self::room::Room;
use self::timeline::Timeline;
use super::finding::Findings;
use super::guide::{Conformance, Guide};
use super::{Commodity, Dialect, Envelope, Finding, FindingCode, Place, Record, SCHEMA, Zones, checks};
use crate::x12::{Repeats, Segment, Set, Syntax, Tag, Unreadable, Verdict, Version, Visitor};

/// Reads a transaction set. It gives no record if it is not an 867, or if its syntax rejects it; the set's `Syntax`
/// then says why.
pub(crate) fn read_set(set: &Set, zones: &Zones) -> Option<Record> {
    read_by(set, zones, |walker| set.walk_with(walker))
}

fn read_by<'s>(set: &'s Set, zones: &Zones, walk: impl FnOnce(&mut Walker) -> &'s Syntax) -> Option<Record> {
    if set.id() != "867" {
        return None;
    }
    let guide = Guide::in_force(set.version());
    let dialect = Dialect { zone: Some(zones.sender().clone()), ..Dialect::default() };
    let reader = Reader {
        record: Record { schema: SCHEMA, envelope: Some(envelope(set)), dialect, ..Record::default() },
        findings: Findings::new(set.limits().findings),
        version: set.version(),
        guide,
        conformance: Conformance::new(guide),
        place: Place::Heading,
        in_foreign_loop: false,
        has_profile_factors: false,
        icap_dates: None,
        quantity: OpenQuantity::default(),
        timeline: Timeline::new(zones),
    };
    let mut walker = Walker { reader, room: Room::new(set.limits()) };
    let syntax = walk(&mut walker);
    (syntax.verdict() != Verdict::Rejected).then(|| walker.reader.finish(syntax))
}

struct Walker {
    reader: Reader,
    room: Room,
}

impl Visitor<'_> for Walker {
    #[inline]
    fn segment(&mut self, segment: &Segment) -> Result<(), Unreadable> {
        self.room.admit(segment, || self.reader.visit(segment))
    }

    fn repeats(&mut self, repeats: Repeats) {
        self.reader.read_intervals(repeats);
    }
}

fn envelope(set: &Set) -> Envelope {
    let group = set.group();
    Envelope {
        sender: group.map(|group| group.interchange.sender.id.clone()),
        receiver: group.map(|group| group.interchange.receiver.id.clone()),
        interchange: group.map(|group| group.interchange.control.to_string()),
        group: group.map(|group| group.control.0.to_string()),
        set: Some(set.control().to_owned()),
        version: group.map(|group| group.version.clone()),
        test: group.is_some_and(|group| group.interchange.test),
    }
}

fn note_syntax(syntax: &Syntax, findings: &mut Findings) {
    for error in &syntax.errors {
        findings.add(|| {
            let finding = Finding::warning(FindingCode::Syntax, error.position, error.message.clone());
            error.element().into_iter().fold(finding, Finding::on_element)
        });
    }
    findings.omit(u32::try_from(syntax.omitted).unwrap_or(u32::MAX));
}

struct Reader {
    record: Record,
    findings: Findings,
    version: Version,
    guide: &'static Guide,
    conformance: Conformance,
    /// The last loop that went into the record.
    place: Place,
    /// Inside a loop that has no place in the record, so its segments must not be taken for those of `place`.
    in_foreign_loop: bool,
    /// Whether the last gas profile has had its PTD*BG.
    has_profile_factors: bool,
    icap_dates: Option<details::SharedDates>,
    quantity: OpenQuantity,
    timeline: Timeline,
}

impl Reader {
    /// Says whether anything went under `unmapped`.
    #[inline]
    fn visit(&mut self, segment: &Segment<'_>) -> bool {
        self.conformance.visit(segment, &mut self.findings);
        let mut elements = Elements::new(segment);
        let mapped = self.map(&mut elements);
        let is_unmapped = mapped.is_none() || !elements.is_spent();
        if is_unmapped {
            self.record.unmapped.push(elements.unmapped(self.place, mapped.is_some()));
            self.conformance.unread(segment, &mut self.findings);
        }
        is_unmapped
    }

    #[inline]
    fn map(&mut self, elements: &mut Elements) -> Mapped {
        match (elements.segment.tag, self.place) {
            (Tag::QTY, Place::Reading(..) | Place::Series(_) | Place::Location(..)) => self.open_quantity(elements),
            (Tag::PTD, _) => self.open_detail(elements),
            (Tag::CTT, _) => {
                self.close_detail();
                self.place = Place::Totals;
                fill(&mut self.record.line_items, elements.count(1))
            }
            (Tag::BPT, _) => self.beginning(elements),
            (_, Place::Reading(..)) => self.in_quantity(elements),
            (_, Place::Series(_) | Place::Location(..)) => self.in_series(elements),
            (_, Place::Details | Place::IcapTag(_) | Place::Meters) => self.in_details(elements),
            (_, Place::GasProfile(_)) => self.in_profile_factors(elements),
            (_, Place::GasMonth(..)) => self.in_profile_month(elements),
            (_, Place::Totals) => None,
            _ => self.in_heading(elements),
        }
    }

    fn open_detail(&mut self, elements: &mut Elements) -> Mapped {
        self.close_detail();
        let commodity: Option<Commodity> = if elements.is(4, b"OZ") { elements.code(5) } else { None };
        self.record.commodity = self.record.commodity.or(commodity);
        match elements.qualifier() {
            b"FG" => self.open_details(),
            b"BG" => self.open_profile_factors(),
            b"SM" => self.open_profile_month(),
            _ => self.open_series(elements, commodity),
        }
        if commodity.is_some() && commodity != self.record.commodity {
            if !matches!(self.place, Place::Series(_)) {
                elements.leave(5);
            }
            if self.version == Version::V4010 {
                self.findings.add(|| {
                    Finding::warning(FindingCode::Guide, elements.segment.position, "the set has a second commodity")
                        .on_element(5)
                        .by_rule(format!("{}: an 867 is for one account and one commodity", self.guide.name))
                });
            }
        }
        Some(())
    }

    fn close_detail(&mut self) {
        self.in_foreign_loop = false;
        self.close_quantity();
        self.close_details();
        if let (Place::Series(_) | Place::Location(..) | Place::Reading(..), Some(series)) =
            (self.place, self.record.series.last_mut())
        {
            self.timeline.close(series);
        }
    }

    fn finish(mut self, syntax: &Syntax) -> Record {
        self.close_detail();
        self.conformance.finish(&mut self.findings);
        note_syntax(syntax, &mut self.findings);
        let (mut clocks, has_intervals) = self.timeline.finish(&mut self.findings);
        let mut record = self.record;
        record.kind = checks::kind(&record, has_intervals, &mut self.findings);
        if self.version == Version::V3070 {
            checks::uig_conditions(&record, self.guide, &mut self.findings);
        }
        checks::readings(&record, &mut clocks, &mut self.findings);
        let omitted;
        (record.findings, omitted) = self.findings.finish();
        record.findings_omitted = (omitted > 0).then_some(omitted);
        record
    }
}
