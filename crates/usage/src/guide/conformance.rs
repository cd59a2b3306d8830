//! Validates a set's segments, as they pass, against its guide's table. Each departure is one `guide` finding, however
//! often it is repeated. A message quotes short codes only, because a misplaced element may be a customer's name.

use std::collections::HashMap;

use x12::{Segment, Tag};

use super::codes::Packed;
use super::{Element, Guide, Masks, Need, Row, ValueRule, is_composite};
use crate::finding::Findings;
use crate::time::Step;

/// What the conditions in a table depend on.
#[derive(Default)]
struct Facts {
    electric: bool,
    gas: bool,
    hiu: bool,
    profile: bool,
    amending: bool,
    in_meter_loop: bool,
    by_meter: bool,
}

impl Facts {
    #[inline]
    fn require(&self, need: Need) -> bool {
        match need {
            Need::Required | Need::OneOf => true,
            Need::Optional | Need::OnlyElectric | Need::OnlyGas => false,
            Need::Electric | Need::ElectricNotGas => self.electric,
            Need::InHiu => self.hiu,
            Need::InProfile => self.profile,
            Need::ByMeter => self.by_meter,
            Need::Amending => self.amending,
            Need::OneOfForMeter => self.in_meter_loop,
        }
    }

    #[inline]
    fn forbid(&self, need: Need) -> bool {
        match need {
            Need::ElectricNotGas | Need::OnlyElectric => self.gas,
            Need::OnlyGas => self.electric,
            _ => false,
        }
    }
}

struct OpenLoop {
    /// The tag that opened it, and where.
    opener: Option<Tag>,
    position: u32,
    row: Option<&'static Row>,
    /// `None` in a loop that the guide does not have: its opener's finding covers all of it.
    rows: Option<&'static [Row]>,
    seen: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Departure {
    Unknown,
    Missing,
    Repeated,
    WrongCommodity,
    /// It has its row, but the record could not hold all of it.
    Unread,
    ElementMissing(usize),
    ElementNotUsed(usize),
    WrongCode(usize),
}

/// A code short enough to quote, padded with zeros.
type Quoted = [u8; 5];

/// Departures that agree in all of this are one finding.
#[derive(PartialEq, Eq, Hash)]
struct FindingKey(Departure, Tag, &'static str, Quoted);

pub(crate) struct Conformance {
    guide: &'static Guide,
    facts: Facts,
    /// From the set itself inward.
    open: Vec<OpenLoop>,
    /// Rows, present or not, whose condition depends on loops that may still come.
    undecided: Vec<(&'static Row, u32, Departure)>,
    /// Each kept finding's index, and how often it has been repeated.
    reported: HashMap<FindingKey, (usize, u32)>,
    /// Whether a finding already covers the last segment.
    departed: bool,
    /// The same for any segment of its loop before it.
    departed_before: bool,
}

impl Conformance {
    pub(crate) fn new(guide: &'static Guide) -> Self {
        let open = vec![OpenLoop { opener: None, position: 1, row: None, rows: Some(guide.rows), seen: 0 }];
        Self {
            guide,
            facts: Facts::default(),
            open,
            undecided: Vec::new(),
            reported: HashMap::new(),
            departed: false,
            departed_before: false,
        }
    }

    pub(crate) fn visit(&mut self, segment: &Segment<'_>, findings: &mut Findings) {
        let in_detail = self.open.get(1).is_some_and(|outer| outer.opener == Some(Tag::PTD));
        let depth = match segment.tag {
            Tag::QTY | Tag::N1 if in_detail => Some(2),
            Tag::BPT | Tag::N1 | Tag::PTD | Tag::CTT => Some(1),
            // An 814's loop. An 867 may have one too, inside a PTD loop.
            Tag::LIN if !in_detail => Some(1),
            _ => None,
        };
        self.departed_before = depth.is_none() && (self.departed_before || self.departed);
        if let Some(depth) = depth {
            self.close(depth, findings);
            self.learn(segment);
        }
        self.departed = false;
        let row = self.find(segment, findings);
        self.departed |= row.is_none();
        if let Some(row) = row.filter(|row| !self.conforms(row, segment)) {
            self.report_elements(row, segment, findings);
        }
        if depth.is_some() {
            let rows = row.map(|row| row.rows);
            self.open.push(OpenLoop { opener: Some(segment.tag), position: segment.position, row, rows, seen: 0 });
        }
    }

    /// Whether the QTY and DTM just visited could come again with any number, date and time, and cause no finding.
    pub(crate) fn allows_repeats(&self) -> bool {
        let Some(OpenLoop { row: Some(qty @ Row { rows: [dtm], .. }), .. }) = self.open.last() else { return false };
        !self.departed && !self.departed_before && qty.repeats && qty.is_free(&[2]) && dtm.is_free(&[2, 3])
    }

    /// The same for the QTY, MEAs and DTMs just visited, with any numbers in the MEAs and any dates.
    pub(crate) fn allows_periods(&self) -> bool {
        let Some(OpenLoop { row: Some(qty), seen, .. }) = self.open.last() else { return false };
        let is_whole = seen.count_ones() as usize == qty.rows.len();
        let is_free = |row: &Row| row.is_free(if row.tag == Tag::MEA { &[3] } else { &[2] });
        !self.departed
            && !self.departed_before
            && is_whole
            && qty.repeats
            && qty.is_free(&[])
            && qty.rows.iter().all(is_free)
    }

    /// The segment just visited went under `unmapped`, which must not happen in silence.
    pub(crate) fn unread(&mut self, segment: &Segment<'_>, findings: &mut Findings) {
        if !self.departed {
            self.report(Departure::Unread, segment.tag, None, segment.position, qualifier(segment), findings);
        }
    }

    pub(crate) fn finish(mut self, findings: &mut Findings) {
        self.close(0, findings);
        for (row, position, departure) in std::mem::take(&mut self.undecided) {
            let missing = departure == Departure::Missing;
            if missing && self.facts.require(row.need) || !missing && self.facts.forbid(row.need) {
                self.report(departure, row.tag, Some(row), position, b"", findings);
            }
        }
        for (index, repeats) in self.reported.into_values().filter(|(_, repeats)| *repeats > 0) {
            findings.repeated(index, repeats);
        }
    }

    #[inline]
    fn learn(&mut self, segment: &Segment<'_>) {
        let facts = &mut self.facts;
        if segment.tag == Tag::BPT {
            facts.amending = matches!(segment.bytes(1), b"01" | b"CO");
            facts.hiu = matches!(segment.bytes(4), b"C1" | b"DR");
            facts.profile = segment.bytes(4) == b"41";
        } else if segment.tag == Tag::PTD {
            (facts.electric, facts.gas) = (segment.bytes(5) == b"EL", segment.bytes(5) == b"GAS");
            facts.in_meter_loop = matches!(segment.bytes(1), b"BQ" | b"PM");
            facts.by_meter |= facts.in_meter_loop && !facts.profile;
        }
    }

    /// The segment's row in the innermost loop.
    #[inline]
    fn find(&mut self, segment: &Segment<'_>, findings: &mut Findings) -> Option<&'static Row> {
        let (open, qualifier) = (self.open.last_mut()?, segment.bytes(1));
        let rows = open.rows?;
        // From the end, where a loop's QTY is.
        let packed = Packed::of(qualifier);
        let is_it = |Row { tag, qualifiers, .. }: &Row| {
            *tag == segment.tag && (qualifiers.text.is_empty() || qualifiers.lists_packed(qualifier, packed))
        };
        let Some(index) = rows.iter().rposition(is_it) else {
            self.report(Departure::Unknown, segment.tag, None, segment.position, self::qualifier(segment), findings);
            return None;
        };
        let (row, again) = (&rows[index], open.seen & 1 << index != 0);
        open.seen |= 1 << index;
        if again && !row.repeats {
            self.report(Departure::Repeated, row.tag, Some(row), segment.position, b"", findings);
        } else if matches!(row.need, Need::OnlyElectric | Need::OnlyGas) {
            self.undecided.push((row, segment.position, Departure::WrongCommodity));
        }
        Some(row)
    }

    /// The one statement of a listed element's rule.
    #[inline(always)]
    fn departure(&self, element: &Element, segment: &Segment<'_>) -> Option<Departure> {
        let position = element.position;
        match segment.bytes(position) {
            [] => self.facts.require(element.need).then_some(Departure::ElementMissing(position)),
            _ if self.facts.forbid(element.need) => Some(Departure::ElementNotUsed(position)),
            value => (!element.allows(value, segment)).then_some(Departure::WrongCode(position)),
        }
    }

    /// Whether there is nothing to report. The row's masks decide for most segments, without a look at each element.
    #[inline]
    fn conforms(&self, row: &Row, segment: &Segment<'_>) -> bool {
        let (Masks { used, required, is_particular }, present) = (row.masks, segment.present());
        let conforms = |element| self.departure(element, segment).is_none();
        present & !used == 0 && required & !present == 0 && (!is_particular || row.elements.iter().all(conforms))
    }

    #[cold]
    fn report_elements(&mut self, row: &'static Row, segment: &Segment<'_>, findings: &mut Findings) {
        let mut next = if row.qualifiers.text.is_empty() { 1 } else { 2 };
        for element in row.elements {
            self.report_unused(row, segment, next..element.position, findings);
            next = element.position + 1;
            let Some(departure) = self.departure(element, segment) else { continue };
            let quoted = if let Departure::WrongCode(position) = departure { segment.bytes(position) } else { b"" };
            self.report(departure, row.tag, Some(row), segment.position, quoted, findings);
        }
        self.report_unused(row, segment, next..segment.element_count() + 1, findings);
    }

    #[inline]
    fn report_unused(
        &mut self,
        row: &'static Row,
        segment: &Segment<'_>,
        positions: std::ops::Range<usize>,
        findings: &mut Findings,
    ) {
        for position in positions.filter(|&position| !segment.bytes(position).is_empty()) {
            self.report(Departure::ElementNotUsed(position), row.tag, Some(row), segment.position, b"", findings);
        }
    }

    /// Closes loops until `depth` are left open, and reports what each one lacks on its first segment.
    #[inline]
    fn close(&mut self, depth: usize, findings: &mut Findings) {
        while self.open.len() > depth
            && let Some(OpenLoop { position, rows, seen, .. }) = self.open.pop()
        {
            let rows = rows.unwrap_or_default();
            let with = |wanted: bool| rows.iter().enumerate().filter(move |(at, _)| (seen & 1 << at != 0) == wanted);
            let mut alternative_settled = false;
            for (_, row) in with(false) {
                if row.need == Need::ByMeter {
                    self.undecided.push((row, position, Departure::Missing));
                } else if self.facts.require(row.need) {
                    if matches!(row.need, Need::OneOf | Need::OneOfForMeter)
                        && (std::mem::replace(&mut alternative_settled, true)
                            || with(true).any(|(_, other)| other.need == row.need))
                    {
                        continue;
                    }
                    self.report(Departure::Missing, row.tag, Some(row), position, b"", findings);
                }
            }
        }
    }

    #[cold]
    fn report(
        &mut self,
        departure: Departure,
        tag: Tag,
        row: Option<&'static Row>,
        position: u32,
        value: &[u8],
        findings: &mut Findings,
    ) {
        self.departed = true;
        let mut quoted = Quoted::default();
        if value.len() <= quoted.len() && value.iter().all(u8::is_ascii_alphanumeric) {
            quoted[..value.len()].copy_from_slice(value);
        }
        let key = FindingKey(departure, tag, row.map_or("", |row| row.name), quoted);
        if let Some((_, repeats)) = self.reported.get_mut(&key) {
            *repeats += 1;
            return;
        }
        let quoted = str::from_utf8(&quoted).unwrap_or_default().trim_end_matches('\0');
        let finding = || super::wording::finding(self.guide, departure, tag, row, position, quoted);
        let index = match row.filter(|_| departure == Departure::Missing) {
            Some(row) => findings.add_absence(tag, |code| row.qualifiers.lists(code.as_bytes()), finding),
            None => findings.add(finding),
        };
        if let Some(index) = index {
            self.reported.insert(key, (index, 0));
        }
    }
}

/// The first element, unless that is free text.
fn qualifier<'a>(segment: &Segment<'a>) -> &'a [u8] {
    if matches!(segment.tag, Tag::N2 | Tag::N3 | Tag::N4) { b"" } else { segment.bytes(1) }
}

impl Element {
    #[inline]
    fn allows(&self, value: &[u8], segment: &Segment<'_>) -> bool {
        match &self.rule {
            ValueRule::Any => true,
            ValueRule::Codes(codes) => {
                let unit = || segment.component(self.position, 1).as_bytes();
                codes.lists(value) || is_composite(segment.tag, self.position) && codes.lists(unit())
            }
            ValueRule::Alphanumeric => value.iter().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit()),
            ValueRule::MeterType(units) => Step::of_meter_type(value).is_some() && units.lists(&value[..2]),
        }
    }
}
