//! The elements of each segment that the guides use: dictionary number, type, lengths and syntax notes.
//!
//! A row reads as the guides print it: `must(373, DT, 8, 8)` is "373 M DT 8/8". A segment that the 867 or 814 allows
//! but no guide uses has its place checked, and not its elements.

use super::sets::{TableRow, USAGE};
use crate::envelope::Version;
use crate::segment::{KEPT, Tag};
use crate::value::period_layout;

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Code,
    Text,
    Integer,
    Decimal,
    Date,
    Time,
    /// Text whose layout the element before it names.
    Period,
    Composite(&'static [ElementRule]),
}

#[derive(Clone, Copy)]
pub(super) struct ElementRule {
    pub reference: u16,
    pub kind: Kind,
    pub shortest: u8,
    pub longest: u8,
    pub mandatory: bool,
}

/// A syntax note. Each set of elements is a mask with bit `n` for element `n`.
#[derive(Clone, Copy)]
pub(super) enum Note {
    /// If any is present, all are required.
    Paired(u32),
    AtLeastOne(u32),
    /// If the first is present, at least one of the second is required.
    Conditional(u32, u32),
    OnlyOne(u32),
}

type IsQualifier = fn(&str) -> bool;

pub(super) struct SegmentRule {
    pub elements: &'static [ElementRule],
    pub notes: &'static [Note],
    /// The mandatory elements, as a mask.
    pub mandatory: u32,
    /// Where a qualifier belongs that senders put a separator off, and how it is known.
    pub stray_pair: Option<(usize, IsQualifier)>,
}

const ID: Kind = Kind::Code;
const AN: Kind = Kind::Text;
const N0: Kind = Kind::Integer;
const R: Kind = Kind::Decimal;
const DT: Kind = Kind::Date;
const TM: Kind = Kind::Time;

const fn may(reference: u16, kind: Kind, shortest: u8, longest: u8) -> ElementRule {
    ElementRule { reference, kind, shortest, longest, mandatory: false }
}

const fn must(reference: u16, kind: Kind, shortest: u8, longest: u8) -> ElementRule {
    ElementRule { mandatory: true, ..may(reference, kind, shortest, longest) }
}

/// A composite's errors are reported on its components, so it needs no number or lengths of its own.
const fn composite(components: &'static [ElementRule]) -> ElementRule {
    may(components[0].reference, Kind::Composite(components), 0, 0)
}

const fn of(mut elements: &[u32]) -> u32 {
    let mut mask = 0;
    while let [n, rest @ ..] = elements {
        (mask, elements) = (mask | 1 << *n, rest);
    }
    mask
}

const fn pair(first: u32) -> Note {
    Note::Paired(of(&[first, first + 1]))
}

const fn at_least_one(elements: &[u32]) -> Note {
    Note::AtLeastOne(of(elements))
}

const fn requires(element: u32, others: &[u32]) -> Note {
    Note::Conditional(1 << element, of(others))
}

const fn segment(elements: &'static [ElementRule], notes: &'static [Note]) -> SegmentRule {
    let (mut mandatory, mut n) = (0, 0);
    while n < elements.len() {
        mandatory |= (elements[n].mandatory as u32) << (n + 1);
        n += 1;
    }
    SegmentRule { elements, notes, mandatory, stray_pair: None }
}

impl SegmentRule {
    const fn with_stray_pair(self, at: usize, is_qualifier: IsQualifier) -> Self {
        Self { stray_pair: Some((at, is_qualifier)), ..self }
    }
}

pub(super) fn rule(tag: Tag, version: Version) -> Option<&'static SegmentRule> {
    let older = if version == Version::V3070 { V3070 } else { &[] };
    older.iter().chain(V4010).find(|(known, _)| *known == tag).map(|(_, rule)| rule)
}

/// How many elements a segment has, if an 867 may hold it between ST and SE.
pub fn elements_in_usage(name: &str) -> Option<usize> {
    fn holds(entries: &[TableRow], name: &str) -> bool {
        entries.iter().any(|entry| entry.tag == name || holds(entry.body, name))
    }
    let count = |version| rule(Tag::new(name), version).map_or(KEPT, |rule| rule.elements.len());
    holds(&USAGE[1..USAGE.len() - 1], name).then(|| count(Version::V3070).max(count(Version::V4010)))
}

/// Whether the tables say that element `n` has no components, so that a component separator in it is data.
pub fn is_plain_text(tag: Tag, n: usize) -> bool {
    let element = rule(tag, Version::V4010).and_then(|rule| rule.elements.get(n.wrapping_sub(1)));
    element.is_some_and(|element| !matches!(element.kind, Kind::Composite(_)))
}

fn is_format(code: &str) -> bool {
    period_layout(code).is_some()
}

const UNIT: ElementRule = may(355, ID, 2, 2);
const EXPONENT: ElementRule = may(1018, R, 1, 15);
const MULTIPLIER: ElementRule = may(649, R, 1, 10);
const QUALIFIER: ElementRule = may(128, ID, 2, 3);
const REFERENCE: ElementRule = may(127, AN, 1, 30);
const PRODUCT_QUALIFIER: ElementRule = may(235, ID, 2, 2);
const PRODUCT: ElementRule = may(234, AN, 1, 48);
const CONTACT_QUALIFIER: ElementRule = may(365, ID, 2, 2);
const CONTACT: ElementRule = may(364, AN, 1, 80);
const SET_CODE: ElementRule = may(718, ID, 1, 3);
const GROUP_CODE: ElementRule = may(716, ID, 1, 3);

/// Composite unit of measure.
#[rustfmt::skip]
const C001: ElementRule = composite(&[
    must(355, ID, 2, 2), EXPONENT, MULTIPLIER, UNIT, EXPONENT, MULTIPLIER, UNIT, EXPONENT, MULTIPLIER,
    UNIT, EXPONENT, MULTIPLIER, UNIT, EXPONENT, MULTIPLIER,
]);
/// Position in segment. Later releases add the repetition.
const C030: ElementRule = composite(&[must(722, N0, 1, 2), may(1528, N0, 1, 2), may(1686, N0, 1, 4)]);
/// Reference identifier.
const C040: ElementRule =
    composite(&[must(128, ID, 2, 3), must(127, AN, 1, 30), QUALIFIER, REFERENCE, QUALIFIER, REFERENCE]);

#[rustfmt::skip]
static V4010: &[(Tag, SegmentRule)] = &[
    (Tag::BPT, segment(&[
        must(353, ID, 2, 2), REFERENCE, must(373, DT, 8, 8), may(755, ID, 2, 2), may(648, ID, 3, 3),
        may(649, R, 1, 10), may(306, ID, 1, 2), may(337, TM, 4, 8), REFERENCE, may(786, ID, 2, 2),
    ], &[pair(5)])),
    (Tag::N1, segment(&[
        must(98, ID, 2, 3), may(93, AN, 1, 60), may(66, ID, 1, 2), may(67, AN, 2, 80), may(706, ID, 2, 2),
        may(98, ID, 2, 3),
    ], &[at_least_one(&[2, 3]), pair(3)])),
    (Tag::N2, segment(&[must(93, AN, 1, 60), may(93, AN, 1, 60)], &[])),
    (Tag::N3, segment(&[must(166, AN, 1, 55), may(166, AN, 1, 55)], &[])),
    (Tag::N4, segment(&[
        may(19, AN, 2, 30), may(156, ID, 2, 2), may(116, ID, 3, 15), may(26, ID, 2, 3), may(309, ID, 1, 2),
        may(310, AN, 1, 30),
    ], &[requires(6, &[5])])),
    (Tag::REF, segment(&[must(128, ID, 2, 3), REFERENCE, may(352, AN, 1, 80), C040], &[at_least_one(&[2, 3])])),
    (Tag::PER, segment(&[
        must(366, ID, 2, 2), may(93, AN, 1, 60), CONTACT_QUALIFIER, CONTACT, CONTACT_QUALIFIER, CONTACT,
        CONTACT_QUALIFIER, CONTACT, may(443, AN, 1, 20),
    ], &[pair(3), pair(5), pair(7)])),
    (Tag::PTD, segment(&[
        must(521, ID, 2, 2), may(648, ID, 3, 3), may(649, R, 1, 10), QUALIFIER, REFERENCE, may(486, ID, 2, 2),
    ], &[pair(2), pair(4)]).with_stray_pair(4, |code| matches!(code, "OZ" | "MG"))),
    (Tag::DTM, segment(&[
        must(374, ID, 3, 3), may(373, DT, 8, 8), may(337, TM, 4, 8), may(623, ID, 2, 2), may(1250, ID, 2, 3),
        may(1251, Kind::Period, 1, 35),
    ], &[at_least_one(&[2, 3, 5]), requires(4, &[3]), pair(5)]).with_stray_pair(5, is_format)),
    (Tag::QTY, segment(&[
        must(673, ID, 2, 2), may(380, R, 1, 15), C001, may(61, AN, 1, 30),
    ], &[at_least_one(&[2, 4]), Note::OnlyOne(of(&[2, 4]))])),
    (Tag::MEA, segment(&[
        may(737, ID, 2, 2), may(738, ID, 1, 3), may(739, R, 1, 20), C001, may(740, R, 1, 20), may(741, R, 1, 20),
        may(935, ID, 2, 2), may(936, ID, 2, 2), may(752, ID, 2, 2), may(1373, ID, 2, 4),
    ], &[
        at_least_one(&[3, 5, 6, 8]), requires(5, &[4]), requires(6, &[4]), requires(7, &[3, 5, 6]),
        Note::OnlyOne(of(&[3, 8])),
    ])),
    (Tag::AMT, segment(&[must(522, ID, 1, 3), must(782, R, 1, 18), may(478, ID, 1, 1)], &[])),
    (Tag::CTT, segment(&[
        must(354, N0, 1, 6), may(347, R, 1, 10), may(81, R, 1, 10), UNIT, may(183, R, 1, 8), UNIT, may(352, AN, 1, 80),
    ], &[pair(3), pair(5)])),

    (Tag::BGN, segment(&[
        must(353, ID, 2, 2), must(127, AN, 1, 30), must(373, DT, 8, 8), may(337, TM, 4, 8), may(623, ID, 2, 2),
        REFERENCE, may(640, ID, 2, 2), may(306, ID, 1, 2), may(786, ID, 2, 2),
    ], &[requires(5, &[4])])),
    (Tag::LIN, segment(&[
        may(350, AN, 1, 20), must(235, ID, 2, 2), must(234, AN, 1, 48),
        PRODUCT_QUALIFIER, PRODUCT, PRODUCT_QUALIFIER, PRODUCT, PRODUCT_QUALIFIER, PRODUCT, PRODUCT_QUALIFIER, PRODUCT,
        PRODUCT_QUALIFIER, PRODUCT, PRODUCT_QUALIFIER, PRODUCT, PRODUCT_QUALIFIER, PRODUCT, PRODUCT_QUALIFIER, PRODUCT,
        PRODUCT_QUALIFIER, PRODUCT, PRODUCT_QUALIFIER, PRODUCT, PRODUCT_QUALIFIER, PRODUCT, PRODUCT_QUALIFIER, PRODUCT,
        PRODUCT_QUALIFIER, PRODUCT, PRODUCT_QUALIFIER, PRODUCT,
    ], &[
        pair(4), pair(6), pair(8), pair(10), pair(12), pair(14), pair(16), pair(18), pair(20), pair(22), pair(24),
        pair(26), pair(28), pair(30),
    ])),
    (Tag::ASI, segment(&[must(306, ID, 1, 2), must(875, ID, 3, 3), may(641, ID, 3, 3)], &[])),
    (Tag::NM1, segment(&[
        must(98, ID, 2, 3), must(1065, ID, 1, 1), may(1035, AN, 1, 35), may(1036, AN, 1, 25), may(1037, AN, 1, 25),
        may(1038, AN, 1, 10), may(1039, AN, 1, 10), may(66, ID, 1, 2), may(67, AN, 2, 80), may(706, ID, 2, 2),
        may(98, ID, 2, 3),
    ], &[pair(8), requires(11, &[10])])),

    // Later releases add an implementation's reference to AK1 and AK2.
    (Tag::AK1, segment(&[must(479, ID, 2, 2), must(28, N0, 1, 9), may(480, AN, 1, 12)], &[])),
    (Tag::AK2, segment(&[must(143, ID, 3, 3), must(329, AN, 4, 9), may(1705, AN, 1, 35)], &[])),
    (Tag::AK3, segment(&[must(721, ID, 2, 3), must(719, N0, 1, 6), may(447, AN, 1, 6), may(720, ID, 1, 3)], &[])),
    (Tag::AK4, segment(&[
        ElementRule { mandatory: true, ..C030 }, may(725, N0, 1, 4), must(723, ID, 1, 3), may(724, AN, 1, 99),
    ], &[])),
    (Tag::AK5, segment(&[must(717, ID, 1, 1), SET_CODE, SET_CODE, SET_CODE, SET_CODE, SET_CODE], &[])),
    (Tag::IK5, segment(&[must(717, ID, 1, 1), SET_CODE, SET_CODE, SET_CODE, SET_CODE, SET_CODE], &[])),
    (Tag::AK9, segment(&[
        must(715, ID, 1, 1), must(97, N0, 1, 6), must(123, N0, 1, 6), must(2, N0, 1, 6),
        GROUP_CODE, GROUP_CODE, GROUP_CODE, GROUP_CODE, GROUP_CODE,
    ], &[])),
];

/// Where 003070 differs: dates have no century, which gets an element of its own, and two lengths are shorter.
#[rustfmt::skip]
static V3070: &[(Tag, SegmentRule)] = &[
    (Tag::BPT, segment(&[
        must(353, ID, 2, 2), REFERENCE, must(373, DT, 6, 6), may(755, ID, 2, 2), may(648, ID, 3, 3),
        may(649, R, 1, 10), may(306, ID, 1, 2), may(337, TM, 4, 8), REFERENCE, may(786, ID, 2, 2),
    ], &[pair(5)])),
    (Tag::N1, segment(&[
        must(98, ID, 2, 3), may(93, AN, 1, 60), may(66, ID, 1, 2), may(67, AN, 2, 20), may(706, ID, 2, 2),
        may(98, ID, 2, 3),
    ], &[at_least_one(&[2, 3]), pair(3)])),
    (Tag::DTM, segment(&[
        must(374, ID, 3, 3), may(373, DT, 6, 6), may(337, TM, 4, 8), may(623, ID, 2, 2), may(624, N0, 2, 2),
        may(1250, ID, 2, 3), may(1251, Kind::Period, 1, 35),
    ], &[at_least_one(&[2, 3, 6]), requires(4, &[3]), pair(6)]).with_stray_pair(6, is_format)),
    (Tag::AMT, segment(&[must(522, ID, 1, 2), must(782, R, 1, 15), may(478, ID, 1, 1)], &[])),
    (Tag::BGN, segment(&[
        must(353, ID, 2, 2), must(127, AN, 1, 30), must(373, DT, 6, 6), may(337, TM, 4, 8), may(623, ID, 2, 2),
        REFERENCE, may(640, ID, 2, 2), may(306, ID, 1, 2), may(786, ID, 2, 2), may(624, N0, 2, 2),
    ], &[requires(5, &[4])])),
];
