//! The values that may stay. All that is not listed here is replaced, and so is a value without its element's form.

use Keep::*;

use crate::guide::ERCOT_DUNS;

/// What the segments since the last ST have shown.
#[derive(Clone, Copy, Default)]
pub(super) struct Context {
    /// Whether REF*NH and its like describe a service in this type of set.
    has_rates: bool,
    has_esi_id: bool,
}

impl Context {
    /// `value` gives a segment's tag and elements.
    pub(super) fn note<'a>(&mut self, value: impl Fn(usize) -> &'a [u8]) {
        match (value(0), value(1)) {
            (b"ST", id) => *self = Self { has_rates: matches!(id, b"867" | b"814"), has_esi_id: false },
            (b"REF", b"Q5") => self.has_esi_id |= !value(3).is_empty(),
            _ => {}
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Keep {
    Nothing,
    /// Up to this many letters and digits.
    Code(usize),
    /// One of these words, or a code of one character or two digits. It is for elements beside a name, into which a
    /// separator in that name pushes the rest of it.
    Listed(&'static str),
    /// One of these words.
    Only(&'static str),
    /// Also one that is malformed, as long as it has no letter.
    Number,
    /// A date or a time: a number of up to eight digits.
    Moment,
    /// In a DTM, whose elements senders put a separator off: a number, a time code or a format.
    Period,
    /// A component of a unit of measure: a code or a number.
    Unit,
    /// Such as `004010` or `005010X222`.
    Release,
    /// A utility's own name for a class of customers.
    Class,
    /// ERCOT's own id.
    Ercot,
}

const CODE: Keep = Code(3);
const SHORT: Keep = Code(2);

const COMMODITIES: &str = "EL GAS";
const COUNTRIES: &str = "US USA CA CAN MX MEX";
const FORMATS: &str = "RD6 RD8 RDT DTS RTS";
const FREQUENCIES: &str = "MON BIM QTR";
const HISTORIES: &str = "HU HI HG GP";
const INDUSTRY_SYSTEMS: &str = "NAICS SIC";
const LOCATIONS: &str = "TX CO";
const MEDIA: &str = "EM FX TE";
const NO_VALUE: &str = "NV";
const PRODUCTS: &str = "OZ MG";
const UNMETERED: &str = "UNMETERED";
const TAGS: &str = "ISA IEA TA1 ISB ISE GS GE ST SE AK1 AK2 AK3 AK4 AK5 AK9 \
                    AMT ASI BGN BPT CTT DTM LIN MEA N1 N2 N3 N4 NM1 PER PTD QTY REF";

/// A terminator in a name makes a tag of the rest, which then has no elements.
pub(super) fn tag(has_elements: bool) -> Keep {
    if has_elements { CODE } else { Only(TAGS) }
}

/// The rule for element `n`, which follows the value `before`. `qualifier` is the first element.
pub(super) fn element(tag: &[u8], n: usize, qualifier: &[u8], before: &[u8], context: Context) -> Keep {
    match (tag, n) {
        (b"QTY" | b"MEA" | b"DTM" | b"REF" | b"PTD" | b"AMT" | b"BPT" | b"BGN" | b"N1" | b"NM1" | b"PER", 1) => CODE,
        (b"QTY" | b"AMT", 2) | (b"MEA", 3 | 5 | 6) => Number,
        (b"QTY", 3) | (b"MEA", 4) => Unit,
        (b"QTY", 4) => Only(NO_VALUE),
        (b"MEA", 2 | 7..=10) | (b"AMT", 3) => CODE,
        (b"DTM", _) => Period,
        (b"REF", _) => reference(qualifier, n, context.has_rates),

        // The qualifier and its value may be a separator off.
        (b"PTD", _) if before == b"MG" => Only(UNMETERED),
        (b"PTD", _) if before == b"OZ" => CODE,
        (b"PTD", 2 | 4 | 6) => CODE,
        (b"PTD", 5) if before.is_empty() => Only("EL GAS OZ MG"),
        (b"PTD", _) => Only(PRODUCTS),

        (b"BPT", 3 | 8) | (b"BGN", 3 | 4 | 10) => Moment,
        (b"BPT", 4 | 5 | 7 | 10) | (b"BGN", 5 | 7..=9) | (b"ASI", 1..=3) => CODE,
        (b"N1", 3 | 5 | 6) | (b"NM1", 2 | 8 | 10 | 11) => Listed(""),
        // Nothing else then shows that the set is from Texas.
        (b"N1", 4) if qualifier == b"AY" && !context.has_esi_id => Ercot,
        (b"N4", 2) => SHORT,
        (b"N4", 4) => Listed(COUNTRIES),
        (b"N4", 5) => Listed(LOCATIONS),
        (b"PER", 3 | 5 | 7) => Listed(MEDIA),
        (b"LIN", _) if n.is_multiple_of(2) => SHORT,
        (b"LIN", 3..) if before == b"SH" => CODE,
        (b"LIN", 3) => Only(COMMODITIES),
        (b"LIN", 5) => Only(HISTORIES),
        (b"CTT", 1..=3 | 5) => Number,
        (b"CTT", 4 | 6) => CODE,

        (b"ISA", 1 | 3 | 5 | 7 | 11 | 14 | 15) | (b"GS", 1 | 7) | (b"ST", 1) | (b"TA1", 4 | 5) => CODE,
        (b"ISA", 9 | 10 | 12) | (b"GS", 4 | 5) | (b"TA1", 2 | 3) => Moment,
        (b"ISA", 13) | (b"GS", 6) | (b"ST", 2) | (b"SE" | b"GE" | b"IEA", 1 | 2) | (b"TA1", 1) => Number,
        (b"GS", 8) | (b"ST" | b"AK1" | b"AK2", 3) => Release,
        (b"AK1" | b"AK2" | b"AK3", 2) | (b"AK4", 1 | 2) | (b"AK9", 2..=4) => Number,
        (b"AK1" | b"AK2", 1) | (b"AK3", 1 | 3 | 4) | (b"AK4", 3) | (b"AK5" | b"AK9", _) => CODE,
        _ => Nothing,
    }
}

fn reference(qualifier: &[u8], n: usize, has_rates: bool) -> Keep {
    match (qualifier, n) {
        _ if !has_rates => Nothing,
        (b"NH" | b"PR" | b"LO" | b"SPL", 2) => Class,
        (b"MT", 2) => Code(7),
        (b"MG", 2) => Only(UNMETERED),
        (b"0N" | b"TX" | b"TDT" | b"YP" | b"SG" | b"ZV" | b"BF" | b"JH" | b"SC" | b"SU", 2) => CODE,
        (b"6W" | b"PRT" | b"ESN" | b"7G" | b"1P", 2) => CODE,
        (b"IX", 2) => Number,
        (b"BF", 3) => Only(FREQUENCIES),
        (b"IJ", 3) => Only(INDUSTRY_SYSTEMS),
        _ => Nothing,
    }
}

impl Keep {
    /// `value` has no padding.
    pub(super) fn allows(self, value: &[u8]) -> bool {
        let is_code = |longest| value.len() <= longest && value.iter().all(u8::is_ascii_alphanumeric);
        let digits = || value.iter().filter(|byte| byte.is_ascii_digit()).count();
        match self {
            _ if value.is_empty() => true,
            Nothing => false,
            Code(longest) => is_code(longest),
            Only(words) => lists(words, value),
            Listed(words) => is_code(1) || (value.len() == 2 && digits() == 2) || lists(words, value),
            Number => is_number(value),
            Moment => is_number(value) && digits() <= 8,
            Period => is_number(value) || is_code(2) || lists(FORMATS, value),
            Unit => is_code(3) || is_number(value),
            Release => is_code(12) && value.starts_with(b"00"),
            Class => true,
            Ercot => is_code(13) && value.starts_with(ERCOT_DUNS),
        }
    }
}

/// Whether the only letter is that of an exponent.
fn is_number(value: &[u8]) -> bool {
    let is_plain = |byte: &u8| byte.is_ascii() && !byte.is_ascii_alphabetic();
    match value.iter().position(|byte| !is_plain(byte)).map(|at| value.split_at(at)) {
        None => true,
        Some(([.., b'0'..=b'9' | b'.'], [b'E' | b'e', exponent @ ..])) => exponent.iter().all(is_plain),
        Some(_) => false,
    }
}

fn lists(words: &str, value: &[u8]) -> bool {
    words.split(' ').any(|word| word.as_bytes() == value)
}

/// Whether `stand_in` could be read as something that `value` is not.
pub(super) fn gains_meaning(value: &[u8], stand_in: &[u8]) -> bool {
    #[rustfmt::skip]
    const WORDS: [&str; 12] = [
        COMMODITIES, COUNTRIES, FORMATS, FREQUENCIES, HISTORIES, INDUSTRY_SYSTEMS, LOCATIONS, MEDIA, NO_VALUE, PRODUCTS,
        TAGS, UNMETERED,
    ];
    WORDS.iter().any(|words| lists(words, stand_in))
        || memchr::memmem::find(stand_in, b"ISA").is_some()
        || (is_number(stand_in) && !is_number(value))
}
