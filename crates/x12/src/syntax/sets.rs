//! The order of segments in the 867, 814, 997 and 999. Versions 003070 and 004010 agree in it, but for the 814's FA1 loops.
//!
//! These are X12's own tables, which are wider than any guide's: what X12 allows and a guide does not is accepted here.

/// A segment, or a loop that the segment opens.
pub(super) struct TableRow {
    pub tag: &'static str,
    pub mandatory: bool,
    /// How often the segment, or the whole loop, may occur.
    pub most: u32,
    pub body: &'static [TableRow],
}

/// The tables' ">1".
pub(super) const ANY: u32 = u32::MAX;

const fn must(tag: &'static str, most: u32) -> TableRow {
    TableRow { tag, mandatory: true, most, body: &[] }
}

const fn may(tag: &'static str, most: u32) -> TableRow {
    TableRow { tag, mandatory: false, most, body: &[] }
}

impl TableRow {
    const fn opens(self, body: &'static [TableRow]) -> Self {
        Self { body, ..self }
    }
}

pub(super) const SETS: [(&str, &[TableRow]); 4] =
    [("867", USAGE), ("814", REQUEST), ("997", ACKNOWLEDGMENT), ("999", IMPLEMENTATION_ACKNOWLEDGMENT)];

const INDUSTRY_CODES: TableRow = may("LM", ANY).opens(&[must("LQ", 100)]);
const ACCOUNTING: TableRow = may("FA1", ANY).opens(&[must("FA2", ANY)]);

#[rustfmt::skip]
pub(super) const USAGE: &[TableRow] = &[
    must("ST", 1),
    must("BPT", 1),
    may("CUR", 1), may("DTM", 10), may("REF", 12), may("PER", 3), may("MEA", 20), may("PSA", 10),
    may("N1", 5).opens(&[
        may("N2", 2), may("N3", 2), may("N4", 1), may("REF", 12),
        may("PER", ANY).opens(&[may("REF", ANY)]),
    ]),
    INDUSTRY_CODES,
    must("PTD", ANY).opens(&[
        may("DTM", 10), may("REF", 20), may("PRF", 1), may("PER", 3), may("MAN", 1),
        may("N1", 5).opens(&[
            may("N2", 2), may("N3", 2), may("N4", 1), may("REF", 20), may("PER", 3),
            may("SII", ANY).opens(&[may("N9", 1)]),
        ]),
        may("QTY", ANY).opens(&[
            may("LIN", 1), may("PO3", 25), may("PO4", 1), may("UIT", 12), may("AMT", 12), may("ITA", 10),
            may("PID", 200), may("MEA", 40), may("PWK", 25), may("PKG", 25), may("REF", ANY), may("PER", 3),
            may("DTM", 10), may("CUR", 1), may("DD", ANY), may("LDT", 1),
            INDUSTRY_CODES,
            may("LX", ANY).opens(&[may("REF", ANY), may("DTM", 1), may("N1", 1), INDUSTRY_CODES]),
            ACCOUNTING,
        ]),
    ]),
    may("CTT", 1).opens(&[may("AMT", 12), may("ITA", 10)]),
    must("SE", 1),
];

const PARTY: &[TableRow] =
    &[may("N2", 2), may("N3", 2), may("N4", 1), may("PER", ANY), may("REF", ANY), may("DTM", ANY)];

#[rustfmt::skip]
const REQUEST: &[TableRow] = &[
    must("ST", 1),
    must("BGN", 1),
    may("CUR", 1),
    ACCOUNTING,
    may("N1", ANY).opens(PARTY),
    may("LIN", ANY).opens(&[
        may("ASI", 1), may("REF", ANY), may("DTM", ANY), may("CUR", 1), may("AMT", ANY), may("PM", 1),
        ACCOUNTING,
        may("NM1", ANY).opens(PARTY),
    ]),
    must("SE", 1),
];

#[rustfmt::skip]
const ACKNOWLEDGMENT: &[TableRow] = &[
    must("ST", 1),
    must("AK1", 1),
    may("AK2", 999_999).opens(&[
        may("AK3", 999_999).opens(&[may("AK4", 99)]),
        must("AK5", 1),
    ]),
    must("AK9", 1),
    must("SE", 1),
];

#[rustfmt::skip]
const IMPLEMENTATION_ACKNOWLEDGMENT: &[TableRow] = &[
    must("ST", 1),
    must("AK1", 1),
    may("AK2", ANY).opens(&[
        may("IK3", ANY).opens(&[may("CTX", 10), may("IK4", ANY).opens(&[may("CTX", 10)])]),
        must("IK5", 1),
    ]),
    must("AK9", 1),
    must("SE", 1),
];
