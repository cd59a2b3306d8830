//! The implementation guides, as tables of loops, segments, elements and codes in the guides' own order.
//! The tables decide findings only: a segment that has a field is read whether or not its guide lists it.
//!
//! 1. `evidence` chooses an 867's table: `new_york`, `uig` or `texas`. The 814's are in `history_request`.
//! 2. `conformance` validates each segment against the table and its `codes`.
//! 3. `wording` turns a departure into a finding.

mod codes;
mod conformance;
mod evidence;
pub(super) mod history_request;
mod new_york;
mod texas;
mod uig;
mod wording;

use self::codes::Codes;
pub(super) use self::conformance::Conformance;
pub(super) use self::evidence::{ERCOT_DUNS, Evidence};
use x12::{Tag, Version};

use super::{Coded, Market, TimeOfUse};

pub(super) struct Guide {
    pub name: &'static str,
    pub market: Market,
    rows: &'static [Row],
    /// The MEA07 codes that are this guide's own.
    times_of_use: &'static [(&'static str, TimeOfUse)],
}

/// No table applies, and only the codes that all guides share have a meaning.
static UNKNOWN: Guide = Guide { name: "an unknown guide", market: Market::Unknown, rows: &[], times_of_use: &[] };

impl Guide {
    /// New York's guides are written for 004010, and the UIG's for 003070.
    pub(super) fn in_force(version: Version) -> &'static Self {
        match version {
            Version::V3070 => &uig::GUIDE,
            Version::V4010 => &new_york::GUIDE,
        }
    }

    fn has_loop(&self, code: &[u8]) -> bool {
        self.rows.iter().any(|row| row.tag == Tag::PTD && row.qualifiers.lists(code))
    }

    pub(super) fn code_of<'a>(&self, time_of_use: &'a TimeOfUse) -> Option<&'a str> {
        let own = || self.times_of_use.iter().find(|(_, meaning)| meaning == time_of_use).map(|(code, _)| *code);
        time_of_use.code().or_else(own)
    }

    pub(super) fn time_of_use(&self, code: &[u8]) -> Option<TimeOfUse> {
        let shared = TimeOfUse::from_code(code)?;
        let own = || self.times_of_use.iter().find(|(own, _)| own.as_bytes() == code).map(|(_, meaning)| *meaning);
        Some(if let TimeOfUse::Other(_) = shared { own().unwrap_or(shared) } else { shared })
    }
}

/// When a guide wants a segment or an element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Need {
    Required,
    Optional,
    /// Required in an electric loop.
    Electric,
    /// Required in an electric loop, and not used in a gas one.
    ElectricNotGas,
    /// Optional, and only for an electric account.
    OnlyElectric,
    /// Optional, and only for a gas account.
    OnlyGas,
    /// Required by the 867HIU guide, but not by the 867HU one.
    InHiu,
    /// Required when BPT04 says that this is a gas profile.
    InProfile,
    /// Required when usage is reported by meter.
    ByMeter,
    /// Required in a cancellation or a correction.
    Amending,
    /// At least one of the loop's rows that are so marked is required.
    OneOf,
    /// As `OneOf`, in a loop for a meter.
    OneOfForMeter,
}

/// A segment, with the rest of its loop if it opens one.
struct Row {
    tag: Tag,
    /// The codes of its first element. Empty if they do not tell it from other rows.
    qualifiers: Codes,
    name: &'static str,
    need: Need,
    repeats: bool,
    elements: &'static [Element],
    masks: Masks,
    rows: &'static [Row],
}

const fn row(tag: Tag, qualifiers: &'static str, name: &'static str, need: Need, elements: &'static [Element]) -> Row {
    let (qualifiers, masks) = (Codes::new(qualifiers), Masks::of(elements, !qualifiers.is_empty()));
    Row { tag, qualifiers, name, need, repeats: false, elements, masks, rows: &[] }
}

impl Row {
    const fn repeats(self) -> Self {
        Self { repeats: true, ..self }
    }

    const fn opens(self, rows: &'static [Row]) -> Self {
        assert!(rows.len() <= u32::BITS as usize, "a loop's rows are counted in 32 bits");
        Self { rows, ..self }
    }

    /// Whether a segment that conforms does so again, with any values at these positions.
    fn is_free(&self, positions: &[usize]) -> bool {
        let mut varying = self.elements.iter().filter(|element| positions.contains(&element.position));
        !matches!(self.need, Need::OnlyElectric | Need::OnlyGas) && varying.all(|it| matches!(it.rule, ValueRule::Any))
    }
}

/// A row's elements as bits by position, so that most segments pass without a look at each.
#[derive(Clone, Copy)]
struct Masks {
    used: u32,
    required: u32,
    /// Whether any has a rule for its value, or a conditional need.
    is_particular: bool,
}

impl Masks {
    const fn of(mut elements: &[Element], qualified: bool) -> Self {
        let mut masks = Self { used: (qualified as u32) << 1, required: 0, is_particular: false };
        while let [Element { position, need, rule }, rest @ ..] = elements {
            masks.used |= 1 << *position;
            masks.required |= (matches!(need, Need::Required) as u32) << *position;
            masks.is_particular |= !matches!((rule, need), (ValueRule::Any, Need::Required | Need::Optional));
            elements = rest;
        }
        masks
    }
}

/// An element that the guide uses. One that a row does not list is not used.
struct Element {
    position: usize,
    need: Need,
    rule: ValueRule,
}

enum ValueRule {
    Any,
    Codes(Codes),
    /// Capitals and digits.
    Alphanumeric,
    /// A unit out of these, then an interval.
    MeterType(Codes),
}

const fn any(position: usize, need: Need) -> Element {
    Element { position, need, rule: ValueRule::Any }
}

const fn code(position: usize, need: Need, codes: &'static str) -> Element {
    Element { position, need, rule: ValueRule::Codes(Codes::new(codes)) }
}

/// The elements of an 867 that have components.
pub(super) fn is_composite(tag: Tag, position: usize) -> bool {
    matches!((tag, position), (Tag::QTY, 3) | (Tag::MEA | Tag::REF, 4))
}
