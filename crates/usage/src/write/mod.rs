//! Records to 867s: the inverse of `read`.
//!
//! Nothing is taken on trust. Each set is read back as its receiver will read it, validated against the guide and
//! compared with its record. A value that would not arrive is a `ValueError` that refuses the set, never a silent loss.
//!
//! 1. `complete` fills in what the record implies.
//! 2. `heading`, `series`, `account` and `stamps` turn fields into segments, and `loops` adds the unmapped ones.
//! 3. `sink` writes each segment and notes its `origin`. `copy` holds ready-made X12 to the same rules.
//! 4. The set is read back. `fields` finds the field behind each finding, and `compare` finds lost values.

mod account;
mod compare;
mod complete;
mod copy;
mod fields;
mod heading;
mod loops;
mod origin;
mod series;
mod sink;
mod stamps;
#[cfg(test)]
mod tests;

use jiff::civil::Date;
use x12::{Body, Delimiters, Limits, Tag, Version, Writer};

use super::guide::Guide;
use super::{Finding, FindingCode, Loop, Party, Place, Purpose, Record, SCHEMA, Series, Zones, read_set};

pub use self::complete::loop_for;
use self::loops::Loops;
use self::origin::{Origin, ValueOrigin};
use self::sink::Sink;
use self::stamps::{Periods, Stamper};

const BPT: u32 = 2;

/// Writes the sets for one receiver.
pub struct SetWriter<'a> {
    pub delimiters: Delimiters,
    /// GS08.
    pub release: &'a str,
    /// REF*VI, the gas pool, is left out for a DER supplier.
    pub to_der_supplier: bool,
    /// For a record that does not name its own.
    pub utility: &'a Party,
    pub supplier: &'a Party,
    pub today: Date,
    pub limits: Limits,
    /// New York throughout.
    pub zones: &'a Zones,
}

/// What is wrong with a value of a record, or with a segment of a ready-made set. It quotes no name or address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ValueError {
    pub at: Spot,
    pub message: String,
    /// Otherwise it is a warning.
    pub refuses: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Spot {
    /// A JSON pointer into the record.
    Field(String),
    /// A position in a ready-made set, where ST is 1.
    Segment(u32),
}

impl ValueError {
    fn refusal(pointer: String, message: impl Into<String>) -> Self {
        Self { at: Spot::Field(pointer), message: message.into(), refuses: true }
    }

    /// A warning ends in the code that `validate` gives it.
    fn of_finding(finding: &Finding, at: Spot, refuses: bool) -> Self {
        let Finding { message, code, .. } = finding;
        Self { at, message: if refuses { message.clone() } else { format!("{message} [{code}]") }, refuses }
    }

    /// For the findings that a record only counts.
    fn of_omitted(read: &Record, at: Spot) -> Option<Self> {
        let message =
            format!("{} more findings in this set are past the limit and are not listed", read.findings_omitted?);
        Some(Self { at, message, refuses: false })
    }
}

pub struct Written {
    pub body: Body,
    /// What the receiver will read. `None` if it would reject the set.
    pub record: Option<Record>,
    pub flaws: Vec<ValueError>,
    /// The delimiters that were met in the data.
    pub clashes: Vec<u8>,
}

impl Written {
    pub(crate) fn is_refused(&self) -> bool {
        self.flaws.iter().any(|flaw| flaw.refuses)
    }
}

impl SetWriter<'_> {
    pub fn write(&self, mut record: Record) -> Written {
        if self.to_der_supplier {
            record.gas_pool = None;
            record.descriptions.remove("VI");
        }
        self.complete(&mut record);
        let mut written = self.attempt(&mut record, Periods::ByTheirEnds);
        // A sender that departed from the guide may have had periods that only their own starts can give.
        if written.is_refused() && departs(&record) {
            written = Some(self.attempt(&mut record, Periods::Spelled))
                .filter(|again| !again.is_refused())
                .unwrap_or(written);
        }
        if record.schema > SCHEMA {
            written.flaws.push(ValueError::refusal(
                "/schema".into(),
                format!("this version reads records up to schema {SCHEMA}"),
            ));
        }
        written
    }

    fn version(&self) -> Version {
        Version::of(self.release)
    }

    /// Runs `write` on a sink, and gives the body with where each of its segments came from.
    fn body(&self, write: impl FnOnce(&mut Sink)) -> (Written, Vec<Origin>) {
        let mut notes = sink::Notes::default();
        let body = Writer::body(&self.delimiters, self.release.get(..5).unwrap_or_default(), |writer| {
            write(&mut Sink { writer, withholds_pool: self.to_der_supplier, notes: &mut notes });
        });
        (Written { body, record: None, flaws: notes.flaws, clashes: notes.clashes }, notes.origins)
    }

    fn attempt(&self, record: &mut Record, periods: Periods) -> Written {
        let (mut written, origins) = self.body(|sink| {
            // An interval takes two segments, and the rest of a set few.
            sink.notes.origins.reserve(2 * record.reading_count() + 16 * record.series.len());
            let mut out = Out {
                loops: Loops::new(sink, &record.unmapped),
                stamper: Stamper::new(self.zones, self.version()),
                guide: Guide::in_force(self.version()),
                version: self.version(),
                periods,
                record,
                digits: Vec::new(),
            };
            out.set();
            out.loops.finish();
        });
        let origin = |position: u32| origins.get((position as usize).checked_sub(BPT as usize)?);
        let set = written.body.to_set("867", &self.delimiters, self.limits);
        let mut flaws = Vec::new();
        if set.size() > self.limits.set_size {
            flaws.push(ValueError::refusal(
                String::new(),
                x12::ReadError::SetTooLarge(self.limits.set_size).to_string(),
            ));
        }
        written.record = read_set(&set, self.zones);
        if let Some(read) = &mut written.record {
            flaws.extend(read.findings.iter().map(|finding| {
                let origin = origin(finding.segment);
                let at = Spot::Field(fields::of_finding(finding, origin));
                ValueError::of_finding(finding, at, refuses(finding, origin, record))
            }));
            flaws.extend(ValueError::of_omitted(read, Spot::Field(String::new())));
            compare::records(record, read, &mut flaws);
        } else {
            flaws.extend(set.walk(|_| Ok(())).errors.iter().map(|error| {
                let pointer = origin(error.position).map(|origin| fields::of_element(origin, error.element()));
                ValueError::refusal(pointer.unwrap_or_default(), error.message.clone())
            }));
        }
        // One fault shows in several ways, and the first says it best.
        let mut refused = std::collections::HashSet::new();
        written.flaws.append(&mut flaws);
        written.flaws.retain(|flaw| match &flaw.at {
            Spot::Field(pointer) if flaw.refuses && !pointer.is_empty() => refused.insert(pointer.clone()),
            _ => true,
        });
        written
    }
}

/// A finding refuses the set, unless it is about the usage itself or is what the record asks for.
fn refuses(finding: &Finding, origin: Option<&Origin>, record: &Record) -> bool {
    fn gist(finding: &Finding) -> (FindingCode, &str) {
        (finding.code, finding.message.split(" (and ").next().unwrap_or_default())
    }
    let asked_for = match finding.code {
        // New York's guides know history only, and so neither another purpose nor the reference to what it amends.
        FindingCode::Guide if finding.segment == BPT && matches!(finding.element, Some(1 | 9)) => {
            !matches!(record.purpose, Some(Purpose::History | Purpose::Other(_)))
                && !finding.message.ends_with("missing")
        }
        FindingCode::Guide => origin.is_some_and(|origin| matches!(origin.source, ValueOrigin::Unmapped(_))),
        FindingCode::Syntax | FindingCode::KindMismatch => false,
        _ => true,
    };
    !asked_for && !record.findings.iter().any(|own| gist(own) == gist(finding))
}

/// Whether the record says that its sender departed from the guide. It is then written as it is, with nothing added.
fn departs(record: &Record) -> bool {
    let amends = |finding: &Finding| finding.segment == BPT && matches!(finding.element, Some(1 | 9));
    record
        .findings
        .iter()
        .any(|finding| matches!(finding.code, FindingCode::Guide | FindingCode::UnknownGuide) && !amends(finding))
}

/// Whether New York's guides give the loop's readings as billing periods.
fn is_billing(series: &Series) -> bool {
    matches!(series.r#loop, Some(Loop::MeteredSummary | Loop::MeteredDetail | Loop::Unmetered))
}

/// One record on its way into a set.
struct Out<'a, 's> {
    loops: Loops<'a, 's>,
    stamper: Stamper<'a>,
    guide: &'static Guide,
    version: Version,
    periods: Periods,
    record: &'a Record,
    /// Holds one quantity after another.
    digits: Vec<u8>,
}

impl Out<'_, '_> {
    /// The guides' order, as far as it leaves the series in theirs.
    fn set(&mut self) {
        let record = self.record;
        self.heading();
        let mut series = record.series.iter().enumerate().peekable();
        while let Some((index, billing)) = series.next_if(|(_, series)| is_billing(series)) {
            self.series(index, billing);
        }
        self.gas_profiles();
        self.details();
        series.for_each(|(index, series)| self.series(index, series));
        self.loops.enter(Place::Totals);
        if let Some(count) = record.line_items {
            self.loops.put(Tag::CTT, &[&count.to_string()]);
        }
    }
}
