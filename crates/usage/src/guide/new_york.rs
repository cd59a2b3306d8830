//! New York's 867HU data dictionary 1.4 and 867HIU guide 1.2, with the 2018 changes for DER suppliers.
//!
//! The two share their heading and their BO, BC, BQ and FG loops, so one table holds both. BG and SM are the 867HU's
//! alone; IA, PM and REF*BF the 867HIU's. The DER changes add no row: N1*SJ may name a DER supplier, and REF*VI must
//! not be sent to one, which only a sender can know.

use x12::Tag;

use super::Need::*;
use super::{Codes, Element, Guide, Row, ValueRule, any, code, row};
use crate::{Market, TimeOfUse};

pub(super) static GUIDE: Guide =
    Guide { name: "New York 867HU 1.4 and 867HIU 1.2", market: Market::NewYork, rows: SET, times_of_use: MEA07 };

#[rustfmt::skip]
const SET: &[Row] = &[
    row(Tag::BPT, "",   "beginning segment",          Required, BEGINNING),
    row(Tag::N1,  "SJ", "ESCO or DER supplier",       Required, COMPANY),
    row(Tag::N1,  "8S", "utility",                    Required, COMPANY),
    row(Tag::N1,  "8R", "customer",                   Required, VALUE).opens(CUSTOMER),
    row(Tag::PTD, "BO", "metered summary",            Optional, SERVICE).repeats().opens(METERED_SUMMARY),
    row(Tag::PTD, "BC", "unmetered usage",            Optional, SERVICE).repeats().opens(UNMETERED),
    row(Tag::PTD, "BQ", "metered consumption detail", Optional, SERVICE).repeats().opens(METERED_DETAIL),
    row(Tag::PTD, "BG", "gas profile factors",        Optional, GAS).repeats().opens(PROFILE_FACTORS),
    row(Tag::PTD, "SM", "gas profile data",           Optional, GAS).repeats().opens(PROFILE_MONTH),
    row(Tag::PTD, "FG", "additional information",     Required, SERVICE).opens(ADDITIONAL),
    row(Tag::PTD, "IA", "account intervals",          Optional, SERVICE).repeats().opens(ACCOUNT_INTERVALS),
    row(Tag::PTD, "PM", "meter intervals",            Optional, SERVICE).repeats().opens(METER_INTERVALS),
];

#[rustfmt::skip]
const CUSTOMER: &[Row] = &[
    row(Tag::N3,  "",    "service address",         Optional,     &[any(1, Required), any(2, Optional)]),
    row(Tag::N4,  "",    "place and tax district",  Required,     PLACE),
    row(Tag::REF, "12",  "utility account number",  Required,     ACCOUNT),
    row(Tag::REF, "45",  "previous account number", Optional,     VALUE),
    row(Tag::REF, "SPL", "ISO pricing zone",        OnlyElectric, &[code(2, Required, "A B C D E F G H I J K M O P")]),
    row(Tag::REF, "VI",  "gas pool id",             OnlyGas,      VALUE),
];

const METER: Row = row(Tag::REF, "MG", "meter number", Required, VALUE);
const RATE_CLASS: Row = row(Tag::REF, "NH", "rate service class", Required, VALUE);
const RATE_SUBCLASS: Row = row(Tag::REF, "PR", "rate subclass", Optional, VALUE);
const LOAD_PROFILE: Row = row(Tag::REF, "LO", "load profile", Electric, VALUE);
const START: Row = row(Tag::DTM, "150", "period start date", Required, VALUE);
const END: Row = row(Tag::DTM, "151", "period end date", Required, VALUE);

#[rustfmt::skip]
const METERED_SUMMARY: &[Row] = &[
    RATE_CLASS, RATE_SUBCLASS, LOAD_PROFILE,
    row(Tag::QTY, "FL", "number of meters", Required, VALUE).repeats().opens(METERED_PERIOD),
];

#[rustfmt::skip]
const UNMETERED: &[Row] = &[
    RATE_CLASS, RATE_SUBCLASS, LOAD_PROFILE,
    row(Tag::QTY, "FL", "number of service points", Required, VALUE).repeats().opens(UNMETERED_PERIOD),
];

#[rustfmt::skip]
const METERED_DETAIL: &[Row] = &[
    METER, RATE_CLASS, RATE_SUBCLASS, LOAD_PROFILE,
    row(Tag::QTY, "FL", "one service point", Required, &[code(2, Required, "1")]).repeats().opens(METERED_PERIOD),
];

const METERED_PERIOD: &[Row] =
    &[row(Tag::MEA, "", "consumption", Required, &consumption(ElectricNotGas)).repeats(), START, END];
const UNMETERED_PERIOD: &[Row] = &[row(Tag::MEA, "", "consumption", Required, &consumption(Optional)), START, END];

const fn consumption(time_of_use: super::Need) -> [Element; 5] {
    [
        code(1, Required, "AN BR CQ EN"),
        code(2, Required, "PRQ"),
        any(3, Required),
        code(4, Required, "KH TD HH K1 K2 K3 K4 K5 K7 TZ"),
        code(7, time_of_use, "51 41 42 43 45 49 50 57 58 73 74 75 84 85 86 87 88 89 90 91 92 93 94"),
    ]
}

#[rustfmt::skip]
const PROFILE_FACTORS: &[Row] = &[
    row(Tag::DTM, "193", "profile date",     InProfile, VALUE),
    row(Tag::DTM, "629", "start of service", Optional,  VALUE),
    RATE_CLASS, RATE_SUBCLASS,
    row(Tag::QTY, "1Y",  "base",             Optional,  THERMS),
    row(Tag::QTY, "FJ",  "slope",            Optional,  THERMS),
    // The dictionary gives the load factor no unit, and the guide's example gives it one.
    row(Tag::QTY, "LP",  "load factor",      Optional,  &[any(2, Required), code(3, Optional, "TD")]),
    row(Tag::QTY, "LH",  "UFG rate",         Optional,  THERMS),
    row(Tag::QTY, "CG",  "maximum delivery", Optional,  THERMS),
];

#[rustfmt::skip]
const PROFILE_MONTH: &[Row] = &[
    row(Tag::DTM, "582", "report month",               Required, MONTH),
    row(Tag::QTY, "AY",  "projected monthly usage",    Optional, THERMS).opens(SWING),
    row(Tag::QTY, "70",  "projected monthly delivery", Optional, THERMS).opens(SWING),
    row(Tag::QTY, "WD",  "projected daily delivery",   Optional, THERMS).opens(SWING),
    row(Tag::QTY, "BA",  "projected balancing use",    Optional, THERMS).opens(SWING),
];
const SWING: &[Row] = &[row(Tag::AMT, "SW", "projected swing charges", Optional, VALUE)];

#[rustfmt::skip]
const ADDITIONAL: &[Row] = &[
    // The dictionary places the ICAP dates here, and the 867HIU guide after each tag.
    row(Tag::DTM, "007", "ICAP effective dates",   Optional, RANGE),
    row(Tag::REF, "0N",  "customer supply status", Required, &[code(2, Required, "E U")]),
    row(Tag::REF, "IJ",  "industry code",          Optional, &[any(2, Required), code(3, Required, "NAICS SIC")]),
    row(Tag::REF, "TX",  "tax exempt status",      Required, YES_OR_NO),
    row(Tag::REF, "TDT", "account settlement",     Electric, &[code(2, Required, "C H M")]),
    row(Tag::REF, "YP",  "NYPA discount",          Optional, YES_OR_NO),
    row(Tag::REF, "SG",  "utility discount",       Optional, YES_OR_NO),
    row(Tag::REF, "ZV",  "enrollment block",       Optional, &[code(2, Required, "EB")]),
    row(Tag::REF, "BF",  "bill cycle",             Optional, &[any(2, Required), code(3, Optional, "BIM MON QTR")]),
    row(Tag::QTY, "KZ",  "ICAP tag",               Optional, &[any(2, Required), code(3, Required, "K1 AJ")])
        .repeats().opens(&[row(Tag::DTM, "007", "ICAP effective dates", InHiu, RANGE)]),
    row(Tag::QTY, "9N",  "number of meters",       ByMeter,  VALUE).opens(&[METER.repeats()]),
];

const ACCOUNT_INTERVALS: &[Row] = &[START, END, RATE_CLASS, RATE_SUBCLASS, INTERVAL_PROFILE, INTERVAL_PERIOD, INTERVAL];
const METER_INTERVALS: &[Row] =
    &[START, END, METER, RATE_CLASS, RATE_SUBCLASS, INTERVAL_PROFILE, INTERVAL_PERIOD, INTERVAL];

/// The guide's table leaves it out, and its example sends it.
const INTERVAL_PROFILE: Row = Row { need: Optional, ..LOAD_PROFILE };
const INTERVAL_PERIOD: Row = row(Tag::REF, "MT", "interval reading period", Optional, METER_TYPE);
const INTERVAL: Row = row(Tag::QTY, "QD KA 20", "interval quantity", Required, INTERVAL_QUANTITY)
    .repeats()
    .opens(&[row(Tag::DTM, "582", "end of the interval", Required, INTERVAL_END)]);

const VALUE: &[Element] = &[any(2, Required)];
const YES_OR_NO: &[Element] = &[code(2, Required, "Y N")];
const BEGINNING: &[Element] =
    &[code(1, Required, "52"), any(2, Required), any(3, Required), code(4, Required, "DD 41 C1 DR")];
const COMPANY: &[Element] = &[any(2, Optional), code(3, Required, "1 9 24"), any(4, Required)];
const PLACE: &[Element] = &[any(1, Optional), any(2, Optional), any(3, Optional), code(5, InHiu, "TX"), any(6, InHiu)];
const ACCOUNT: &[Element] = &[Element { position: 2, need: Required, rule: ValueRule::Alphanumeric }];
const SERVICE: &[Element] = &[code(4, Required, "OZ"), code(5, Required, "EL GAS")];
const GAS: &[Element] = &[code(4, Required, "OZ"), code(5, Required, "GAS")];
const THERMS: &[Element] = &[any(2, Required), code(3, Required, "TD")];
const MONTH: &[Element] = &[code(5, Required, "MM"), code(6, Required, "01 02 03 04 05 06 07 08 09 10 11 12")];
const RANGE: &[Element] = &[code(5, Required, "RD8"), any(6, Required)];
const METER_TYPE: &[Element] =
    &[Element { position: 2, need: Required, rule: ValueRule::MeterType(Codes::new("KH HH")) }];
const INTERVAL_QUANTITY: &[Element] = &[any(2, Required), code(3, Required, "KH HH")];
const INTERVAL_END: &[Element] = &[any(2, Required), any(3, Required), code(4, Required, "ED ES")];

const MEA07: &[(&str, TimeOfUse)] = &[
    ("57", TimeOfUse::SummerTotal),
    ("58", TimeOfUse::WinterTotal),
    ("74", TimeOfUse::SummerIntermediatePeak),
    ("84", TimeOfUse::HighTensionOnPeakEnergy),
    ("85", TimeOfUse::HighTensionOffPeakEnergy),
    ("86", TimeOfUse::LowTensionOnPeakEnergy),
    ("87", TimeOfUse::LowTensionOffPeakEnergy),
    ("88", TimeOfUse::LowTensionTotalEnergy),
    ("89", TimeOfUse::LowTensionPrimaryDemand),
    ("90", TimeOfUse::LowTensionSecondaryDemand),
    ("91", TimeOfUse::LowTensionTransmissionDemand),
    ("92", TimeOfUse::HighTensionTotalEnergy),
    ("93", TimeOfUse::HighTensionPrimaryDemand),
    ("94", TimeOfUse::HighTensionTransmissionDemand),
];
