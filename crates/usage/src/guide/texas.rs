//! Texas history (867_02), as public examples show it. No guide could be read, so the table requires only what a
//! figure needs, and lists few codes.

use x12::Tag;

use super::Need::*;
use super::{Element, Guide, Row, any, code, row};
use crate::Market;

pub(super) static GUIDE: Guide =
    Guide { name: "Texas 867_02, from examples", market: Market::Texas, rows: SET, times_of_use: &[] };

#[rustfmt::skip]
const SET: &[Row] = &[
    row(Tag::BPT, "",   "beginning segment", Required, BEGINNING).opens(&[ESI_ID]),
    row(Tag::N1,  "8S", "wires company",     Optional, NAME).opens(PARTY),
    row(Tag::N1,  "AY", "ERCOT",             Optional, NAME).opens(PARTY),
    row(Tag::N1,  "SJ", "retail provider",   Optional, NAME).opens(PARTY),
    row(Tag::N1,  "8R", "customer",          Optional, NAME).opens(PARTY),
    row(Tag::PTD, "PL", "monthly meter",     Optional, METER).repeats().opens(PERIODS),
    row(Tag::PTD, "BD", "unmetered usage",   Optional, METER).repeats().opens(PERIODS),
    row(Tag::PTD, "BO", "interval summary",  Optional, METER).repeats().opens(PERIODS),
    row(Tag::PTD, "PM", "meter intervals",   Optional, METER).repeats().opens(INTERVALS),
    row(Tag::CTT, "",   "totals",            Optional, &[any(1, Required)]),
];

const ESI_ID: Row = row(Tag::REF, "Q5", "ESI ID", Required, &[any(3, Required)]);

#[rustfmt::skip]
const PARTY: &[Row] = &[
    row(Tag::N2, "", "additional name", Optional, TWO_LINES).repeats(),
    row(Tag::N3, "", "address",         Optional, TWO_LINES).repeats(),
    row(Tag::N4, "", "place",           Optional, &[any(1, Optional), any(2, Optional), any(3, Optional)]),
];

const START: Row = row(Tag::DTM, "150", "period start date", Optional, DATE);
const END: Row = row(Tag::DTM, "151", "period end date", Optional, DATE);
const EXCHANGE: Row = row(Tag::DTM, "514", "meter exchange date", Optional, DATE);
const REFERENCE: Row =
    row(Tag::REF, "MT JH 6W PRT MG NH PR LO IX", "meter or service", Optional, &[any(2, Required), any(3, Optional)])
        .repeats();
const QUANTITY: Row =
    row(Tag::QTY, "QD KA 87 20", "quantity", Optional, &[any(2, Required), any(3, Optional)]).repeats();

const PERIODS: &[Row] = &[START, END, EXCHANGE, REFERENCE, QUANTITY.opens(PERIOD)];
const PERIOD: &[Row] = &[row(Tag::MEA, "", "measurement", Optional, MEASUREMENT).repeats(), START, END, EXCHANGE];
const INTERVALS: &[Row] = &[START, END, EXCHANGE, REFERENCE, QUANTITY.opens(INTERVAL)];
const INTERVAL: &[Row] =
    &[row(Tag::DTM, "194", "end of the interval", Required, &[any(2, Required), any(3, Required), any(4, Optional)])];

const BEGINNING: &[Element] =
    &[any(1, Required), any(2, Required), any(3, Required), any(4, Optional), any(9, Optional)];
const NAME: &[Element] = &[any(2, Optional), any(3, Optional), any(4, Optional), any(6, Optional)];
const TWO_LINES: &[Element] = &[any(1, Required), any(2, Optional)];
const METER: &[Element] = &[code(4, Optional, "MG"), any(5, Optional)];
const DATE: &[Element] = &[any(2, Required)];
const MEASUREMENT: &[Element] = &[
    any(1, Optional),
    any(2, Optional),
    any(3, Optional),
    any(4, Optional),
    any(5, Optional),
    any(6, Optional),
    any(7, Optional),
];
