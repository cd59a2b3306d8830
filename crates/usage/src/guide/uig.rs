//! The Utility Industry Group's 867 for version 003070, of November 1998.

use x12::Tag;

use super::Need::*;
use super::{Codes, Element, Guide, Row, ValueRule, any, code, row};
use crate::{Market, TimeOfUse};

pub(super) static GUIDE: Guide = Guide { name: "UIG 867 003070", market: Market::Uig, rows: SET, times_of_use: MEA07 };

#[rustfmt::skip]
const SET: &[Row] = &[
    row(Tag::BPT, "",      "beginning segment",      Required, BEGINNING),
    row(Tag::N1,  "48",    "meter reader",           OneOf,    NAME).opens(PARTY),
    row(Tag::N1,  "55",    "meter data manager",     OneOf,    NAME).opens(PARTY),
    row(Tag::N1,  "8R",    "customer",               OneOf,    NAME).opens(PARTY),
    row(Tag::N1,  "8S",    "utility",                OneOf,    NAME).opens(PARTY),
    row(Tag::N1,  "AG",    "metering agent",         OneOf,    NAME).opens(PARTY),
    row(Tag::N1,  "AO",    "old customer name",      OneOf,    NAME).opens(PARTY),
    row(Tag::N1,  "SJ",    "service provider",       OneOf,    NAME).opens(PARTY),
    row(Tag::PTD, "PM SU", "meter or summary usage", Required, SERVICE).repeats().opens(USAGE),
    row(Tag::CTT, "",      "transaction totals",     Optional, &[any(1, Required)]),
];

const MORE_NAMES: Row = row(Tag::N2, "", "additional name", Optional, TWO_LINES).repeats();
const ADDRESS: Row = row(Tag::N3, "", "address", Optional, TWO_LINES).repeats();

/// The guide requires a REF in the heading without saying under which party, so `checks` looks for one.
#[rustfmt::skip]
const PARTY: &[Row] = &[
    MORE_NAMES, ADDRESS,
    row(Tag::N4,  "",   "place",                        Optional, PLACE),
    row(Tag::REF, "06", "system number",                Optional, DESCRIBED),
    row(Tag::REF, "11", "provider's account number",    Optional, DESCRIBED),
    row(Tag::REF, "12", "utility's account number",     Optional, DESCRIBED),
    row(Tag::REF, "45", "utility's previous number",    Optional, DESCRIBED),
    row(Tag::REF, "CR", "customer reference number",    Optional, DESCRIBED),
    row(Tag::REF, "GK", "departing provider's number",  Optional, DESCRIBED),
    row(Tag::REF, "WF", "provider's previous number",   Optional, DESCRIBED),
    row(Tag::PER, "IC", "information contact",          Optional, CONTACT).repeats(),
];

#[rustfmt::skip]
const USAGE: &[Row] = &[
    row(Tag::REF, "46",  "old meter number",  OneOfForMeter, DESCRIBED),
    row(Tag::REF, "6W",  "channel",           OneOfForMeter, DESCRIBED),
    row(Tag::REF, "IX",  "number of dials",   OneOfForMeter, DESCRIBED),
    row(Tag::REF, "JH",  "meter role",        OneOfForMeter, &[code(2, Optional, "A I S"), any(3, Optional)]),
    row(Tag::REF, "LO",  "load profile",      OneOfForMeter, DESCRIBED),
    row(Tag::REF, "LU",  "service point",     OneOfForMeter, DESCRIBED),
    row(Tag::REF, "MG",  "meter number",      OneOfForMeter, DESCRIBED),
    row(Tag::REF, "MT",  "meter type",        OneOfForMeter, METER_TYPE),
    row(Tag::REF, "NH",  "rate class",        OneOfForMeter, DESCRIBED),
    row(Tag::REF, "P5",  "meter position",    OneOfForMeter, DESCRIBED),
    row(Tag::REF, "PRT", "type of service",   OneOfForMeter, DESCRIBED),
    row(Tag::REF, "SC",  "service indicator", OneOfForMeter, &[code(2, Optional, "M U"), any(3, Optional)]),
    row(Tag::REF, "SU",  "life support",      OneOfForMeter, &[code(2, Optional, "Y N I"), any(3, Optional)]),
    row(Tag::REF, "YT",  "AMR device",        OneOfForMeter, DESCRIBED),
    row(Tag::N1,  "MQ",  "metering location", Optional,      LOCATION_NAME)
        .repeats().opens(&[MORE_NAMES, ADDRESS, row(Tag::N4, "", "place", Optional, LOCATION_PLACE)]),
    row(Tag::QTY, "QD KA 87 DY", "quantity",  Required,      &[any(2, Optional), code(3, Optional, UNITS)])
        .repeats().opens(QUANTITY),
];

/// A DTM is required in the first QTY loop only, so `checks` looks for readings that are left without a date.
#[rustfmt::skip]
const QUANTITY: &[Row] = &[
    row(Tag::MEA, "",    "measurement",          Optional, MEASUREMENT).repeats(),
    row(Tag::REF, "ESN", "reason for estimate",  Optional, DESCRIBED).repeats(),
    row(Tag::DTM, "150", "service period start", Optional, DATE),
    row(Tag::DTM, "151", "service period end",   Optional, DATE),
    row(Tag::DTM, "319", "meter failure date",   Optional, DATE),
    row(Tag::DTM, "514", "meter exchange date",  Optional, DATE),
    row(Tag::DTM, "634", "next read date",       Optional, DATE),
    row(Tag::DTM, "730", "reporting cycle",      Optional, DATE),
    row(Tag::DTM, "PPP", "peak period",          Optional, DATE),
];

const UNITS: &str = "KH 1N 2I 70 99 BY BZ CF DA EA GA HH HJ K1 K2 K3 K4 K5 K7 LB MO T1 T9 TD TH TZ UN WK YR";

const BEGINNING: &[Element] = &[
    code(1, Required, "00 01 05 07 52 CO"),
    any(2, Optional),
    any(3, Required),
    code(4, Optional, "22 23 C1 DD KH KJ"),
    any(9, Amending),
];
const NAME: &[Element] =
    &[any(2, Optional), code(3, Optional, "1 9 24 91 92"), any(4, Optional), code(6, Optional, "40 41")];
const TWO_LINES: &[Element] = &[any(1, Required), any(2, Optional)];
const PLACE: &[Element] = &[any(1, Optional), any(2, Optional), any(3, Optional), any(4, Optional)];
const DESCRIBED: &[Element] = &[any(2, Optional), any(3, Optional)];
const CONTACT: &[Element] = &[
    any(2, Optional),
    code(3, Optional, "EM FX TE"),
    any(4, Optional),
    code(5, Optional, "EM FX TE"),
    any(6, Optional),
    code(7, Optional, "EM FX TE"),
    any(8, Optional),
];
const SERVICE: &[Element] = &[code(4, Optional, "OZ"), code(5, Optional, "EL FO GAS LP ST SW WA")];
const METER_TYPE: &[Element] =
    &[Element { position: 2, need: Optional, rule: ValueRule::MeterType(Codes::new(UNITS)) }, any(3, Optional)];
const LOCATION_NAME: &[Element] = &[any(2, Optional), code(3, Optional, "92"), any(4, Optional)];
const LOCATION_PLACE: &[Element] = &[
    any(1, Optional),
    any(2, Optional),
    any(3, Optional),
    any(4, Optional),
    code(5, Optional, "CO"),
    any(6, Optional),
];
const MEASUREMENT: &[Element] = &[
    code(1, Optional, "AA AB AE AF BC BN BO BR CF DT EA EE R1 TI"),
    code(2, Optional, "CJ CO LN MEF MU MX PJ PU RUD TC UG ZA"),
    any(3, Optional),
    code(4, Optional, UNITS),
    any(5, Optional),
    any(6, Required),
    code(
        7,
        Optional,
        "03 10 22 31 34 39 40 41 42 43 44 46 51 62 68 88 93 \
         45 49 50 52 53 54 55 56 57 58 59 60 63 64 65 66 67 71 72 73 74 75",
    ),
];
/// The guide's syntax notes allow the date and time elements that its summary leaves out.
const DATE: &[Element] = &[
    any(2, Optional),
    any(3, Optional),
    any(4, Optional),
    any(5, Optional),
    code(6, Optional, "D6 D8 DT RD6 RD8"),
    any(7, Optional),
];

const MEA07: &[(&str, TimeOfUse)] = &[
    ("03", TimeOfUse::Approximately),
    ("10", TimeOfUse::NotEqualTo),
    ("22", TimeOfUse::Actual),
    ("31", TimeOfUse::Calculated),
    ("34", TimeOfUse::Ratchet),
    ("39", TimeOfUse::Corrected),
    ("40", TimeOfUse::Uncorrected),
    ("44", TimeOfUse::Average),
    ("46", TimeOfUse::Estimated),
    ("52", TimeOfUse::WinterSuperOffPeak),
    ("53", TimeOfUse::SummerDay),
    ("54", TimeOfUse::SummerNight),
    ("55", TimeOfUse::WinterDay),
    ("56", TimeOfUse::WinterNight),
    ("57", TimeOfUse::Summer),
    ("58", TimeOfUse::Winter),
    ("59", TimeOfUse::Day),
    ("60", TimeOfUse::Night),
    ("62", TimeOfUse::Current),
    ("63", TimeOfUse::Peak2),
    ("64", TimeOfUse::Peak3),
    ("65", TimeOfUse::Peak4),
    ("66", TimeOfUse::Shoulder),
    ("67", TimeOfUse::NonTimeRelatedDemand),
    ("68", TimeOfUse::AsIs),
    ("71", TimeOfUse::SummerSuperOnPeak),
    ("72", TimeOfUse::SummerSuperOffPeak),
    ("74", TimeOfUse::SummerMidPeak),
    ("88", TimeOfUse::Adjusted),
    ("93", TimeOfUse::Previous),
];
