//! From an 867's segments to its record, in the one walk that also checks its syntax and its guide.
//! Every segment between ST and SE ends up in a field, under `unmapped`, or in both if a field holds only part of it.
//!
//! 1. `options` holds the sender's settings, and `budget` bounds the record's memory.
//! 2. `elements` gives a segment's typed values.
//! 3. `heading`, `details`, `gas_profile`, `series` and `quantity` each map their loops.
//!    `intervals` and `periods` are the fast paths.
//! 4. `timeline` dates the readings, and completes them with `repeated_hour`, `spacing` and `lengths`.
//! 5. `summarize` reads an 867 for its summary alone, and `inquiry` reads an 814.

mod budget;
mod details;
mod elements;
mod gas_profile;
mod heading;
mod inquiry;
mod intervals;
mod lengths;
#[cfg(test)]
mod market_tests;
mod options;
mod periods;
mod quantity;
mod repeated_hour;
mod series;
mod spacing;
mod summarize;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod time_tests;
mod timeline;

use self::budget::MemoryBudget;
use self::elements::{Elements, Mapped, fill};
pub use self::inquiry::read_inquiry;
pub use self::options::{IntervalTime, LocalGuide, ReadOptions};
use self::quantity::OpenQuantity;
use self::timeline::Timeline;
use x12::{Periods, Repeats, Segment, Set, Syntax, Tag, Unreadable, Verdict, Version, Visitor};

use super::finding::Findings;
use super::guide::{Conformance, Evidence, Guide};
use super::summary::Tally;
use super::{
    Commodity, Dialect, Envelope, Finding, FindingCode, Market, Place, Record, SCHEMA, Zones, account, checks,
};

/// Reads a set by the common guides alone.
pub fn read_set(set: &Set, zones: &Zones) -> Option<Record> {
    read_by(set, zones, &LocalGuide::default(), |walker| set.walk_with(walker))
}

impl ReadOptions {
    /// Reads a transaction set. It gives no record if it is not an 867, or if its syntax rejects it; the set's `Syntax`
    /// then says why.
    pub fn read(&self, set: &Set) -> Option<Record> {
        read_by(set, &self.zones, &self.guide, |walker| set.walk_with(walker))
    }

    /// The same record without its findings, for an output that has no place for them.
    pub fn read_without_findings(&self, set: &Set) -> Option<Record> {
        let (mut reader, _) = walk_by(set, &self.zones, &self.guide, |walker| set.walk_with(walker))?;
        let has_intervals = reader.timeline.finish(&mut reader.record.series, &mut reader.findings);
        Some(Record { kind: checks::kind(&reader.record, has_intervals, &mut reader.findings), ..reader.record })
    }
}

fn read_by<'s>(
    set: &'s Set,
    zones: &Zones,
    local: &LocalGuide,
    walk: impl Fn(&mut Walker) -> &'s Syntax,
) -> Option<Record> {
    walk_by(set, zones, local, walk).map(|(reader, syntax)| reader.finish(set, syntax))
}

fn walk_by<'s>(
    set: &'s Set,
    zones: &Zones,
    local: &LocalGuide,
    walk: impl Fn(&mut Walker) -> &'s Syntax,
) -> Option<(Reader, &'s Syntax)> {
    let evidence = Evidence::at_start_of(set)?;
    let mut walker = Walker::new(set, zones, local, evidence);
    let attempt = |walker: &mut Walker| {
        let syntax = walk(walker);
        walker.reader.close_detail();
        Some(syntax).filter(|syntax| syntax.verdict() != Verdict::Rejected)
    };
    let mut syntax = attempt(&mut walker)?;
    // Only a set whose later loops contradict its first is read again.
    if walker.reader.has_wrong_guide() {
        walker = Walker::new(set, zones, local, walker.reader.evidence);
        syntax = attempt(&mut walker)?;
    }
    Some((walker.reader, syntax))
}

struct Walker {
    reader: Reader,
    budget: MemoryBudget,
}

impl Walker {
    fn new(set: &Set, zones: &Zones, local: &LocalGuide, evidence: Evidence) -> Self {
        Self { reader: Reader::new(set, zones, local, evidence), budget: MemoryBudget::new(set.limits()) }
    }
}

impl Visitor<'_> for Walker {
    #[inline]
    fn segment(&mut self, segment: &Segment) -> Result<(), Unreadable> {
        self.budget.admit(segment, || self.reader.visit(segment))
    }

    fn repeats(&mut self, repeats: Repeats) {
        self.reader.read_intervals(repeats);
    }

    fn periods(&mut self, periods: Periods) {
        self.reader.read_periods(periods);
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

fn unknown_guide(loop_position: u32) -> Finding {
    let message = "New York's guides lack this usage loop, so the set follows a guide that is not known";
    Finding::warning(FindingCode::UnknownGuide, loop_position, message)
        .on_element(1)
        .by_rule("the set is read without a guide, and a code whose meaning differs by market gives no figure")
}

struct Reader {
    record: Record,
    findings: Findings,
    version: Version,
    guide: &'static Guide,
    /// An unknown guide has no table to validate the set against.
    conformance: Option<Conformance>,
    evidence: Evidence,
    /// The last loop that went into the record.
    place: Place,
    /// Inside a loop that has no place in the record, so its segments must not be taken for those of `place`.
    in_foreign_loop: bool,
    /// Whether the last gas profile has had its PTD*BG.
    has_profile_factors: bool,
    /// The position of the last segment that went under `unmapped`.
    last_unmapped: u32,
    icap_dates: Option<details::SharedDates>,
    quantity: OpenQuantity,
    timeline: Timeline,
    /// The readings of the series that have ended, if those are condensed.
    condensed: Option<Tally>,
}

impl Reader {
    fn new(set: &Set, zones: &Zones, local: &LocalGuide, evidence: Evidence) -> Self {
        let version = set.version();
        let guide = evidence.guide(version);
        let is_texas = guide.market == Market::Texas;
        let central = (is_texas && local.sender_zone.is_none()).then(|| zones.in_texas());
        let zones = central.as_ref().unwrap_or(zones);
        let dialect =
            Dialect { market: guide.market, zone: Some(zones.sender().clone()), summary_covers: local.summary_covers };
        let commodity = is_texas.then_some(Commodity::Electric);
        Self {
            record: Record { schema: SCHEMA, envelope: Some(envelope(set)), commodity, dialect, ..Record::default() },
            findings: Findings::new(set.limits().findings).ignoring(&local.ignored),
            version,
            guide,
            conformance: (guide.market != Market::Unknown).then(|| Conformance::new(guide)),
            evidence,
            place: Place::Heading,
            in_foreign_loop: false,
            has_profile_factors: false,
            last_unmapped: 0,
            icap_dates: None,
            quantity: OpenQuantity::default(),
            timeline: Timeline::new(zones, local.interval_time),
            condensed: None,
        }
    }

    /// Says whether anything went under `unmapped`.
    #[inline]
    fn visit(&mut self, segment: &Segment<'_>) -> bool {
        if let Some(conformance) = &mut self.conformance {
            conformance.visit(segment, &mut self.findings);
        }
        let mut elements = Elements::new(segment);
        let mapped = self.map(&mut elements);
        let is_unmapped = mapped.is_none() || !elements.is_spent();
        if is_unmapped {
            self.last_unmapped = segment.position;
            self.record.unmapped.push(elements.unmapped(self.place, mapped.is_some()));
            if let Some(conformance) = &mut self.conformance {
                conformance.unread(segment, &mut self.findings);
            }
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
        self.evidence.open_loop(elements.segment);
        let named: Option<Commodity> = if elements.is(4, b"OZ") { elements.code(5) } else { None };
        let commodity = named.or(self.is_texas().then_some(Commodity::Electric));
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
            if self.guide.market == Market::NewYork {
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
            (self.place, self.record.series.last())
        {
            self.timeline.close();
            if !series.readings.is_empty() {
                self.evidence.loop_has_usage();
            }
            self.condense();
        }
    }

    fn has_wrong_guide(&self) -> bool {
        self.evidence.guide(self.version).market != self.guide.market
    }

    fn is_texas(&self) -> bool {
        self.guide.market == Market::Texas
    }

    fn finish(mut self, set: &Set, syntax: &Syntax) -> Record {
        match self.conformance {
            Some(conformance) => conformance.finish(&mut self.findings),
            None => drop(self.findings.add(|| unknown_guide(self.evidence.foreign_loop.unwrap_or(1)))),
        }
        note_syntax(syntax, &mut self.findings);
        let has_intervals = self.timeline.finish(&mut self.record.series, &mut self.findings);
        let mut record = self.record;
        record.kind = checks::kind(&record, has_intervals, &mut self.findings);
        if self.guide.market == Market::Uig {
            checks::uig_conditions(&record, self.guide, &mut self.findings);
        }
        account::check(&record, &mut self.findings);
        self.findings.drop_ignored(set);
        let omitted;
        (record.findings, omitted) = self.findings.finish();
        record.findings_omitted = (omitted > 0).then_some(omitted);
        record
    }
}
