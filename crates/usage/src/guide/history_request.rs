//! New York's 814 history request and its response, as the 2018 changes for DER suppliers show them.

use x12::Tag;

use super::Need::*;
use super::{Element, Guide, Row, any, code, row};
use crate::Market;

const NAME: &str = "New York 814 history request (2018)";
pub(crate) static REQUEST: Guide = Guide { name: NAME, market: Market::NewYork, rows: REQUEST_SET, times_of_use: &[] };
pub(crate) static RESPONSE: Guide =
    Guide { name: NAME, market: Market::NewYork, rows: RESPONSE_SET, times_of_use: &[] };

#[rustfmt::skip]
const REQUEST_SET: &[Row] = &[
    row(Tag::BGN, "", "beginning segment", Required, &[any(1, Required), any(2, Required), any(3, Required)]),
    SUPPLIER, UTILITY, CUSTOMER,
    LINE.opens(&[
        row(Tag::ASI, "", "action", Required, &[code(1, Required, "7"), INQUIRY]),
        SUPPLIER_ACCOUNT, ACCOUNT, SUPPLIER_NUMBER,
    ]),
];

#[rustfmt::skip]
const RESPONSE_SET: &[Row] = &[
    row(Tag::BGN, "", "beginning segment", Required,
        &[any(1, Required), any(2, Required), any(3, Required), any(6, Required)]),
    SUPPLIER, UTILITY,
    CUSTOMER.opens(&[
        row(Tag::N3, "", "service address", Optional, &[any(1, Required), any(2, Optional)]),
        row(Tag::N4, "", "place",           Optional, &[any(1, Required), any(2, Optional), any(3, Optional)]),
    ]),
    LINE.opens(&[
        row(Tag::ASI, "",   "action",                  Required, &[code(1, Required, "WQ U"), INQUIRY]),
        row(Tag::REF, "7G", "reason for rejecting",    Optional, REASON).repeats(),
        row(Tag::REF, "1P", "message on accepting",    Optional, &[any(2, Required), any(3, Optional)]).repeats(),
        row(Tag::REF, "45", "previous account number", Optional, VALUE),
        SUPPLIER_ACCOUNT, ACCOUNT, SUPPLIER_NUMBER,
    ]),
];

const SUPPLIER: Row = row(Tag::N1, "SJ", "ESCO or DER supplier", Required, COMPANY);
const UTILITY: Row = row(Tag::N1, "8S", "utility", Required, COMPANY);
const CUSTOMER: Row = row(Tag::N1, "8R", "customer", Optional, VALUE);
const LINE: Row = row(Tag::LIN, "", "request", Required, SERVICE).repeats();
const SUPPLIER_ACCOUNT: Row = row(Tag::REF, "11", "supplier's account number", Optional, VALUE);
const ACCOUNT: Row = row(Tag::REF, "12", "utility account number", Required, VALUE);
const SUPPLIER_NUMBER: Row = row(Tag::REF, "AJ", "utility's number for the supplier", Optional, VALUE);

const VALUE: &[Element] = &[any(2, Required)];
const INQUIRY: Element = code(2, Required, "029");
const COMPANY: &[Element] = &[any(2, Optional), code(3, Required, "1 9 24"), any(4, Required)];
const REASON: &[Element] = &[code(2, Required, "A13 A76 A91 CAB HUR HUU"), any(3, Optional)];
const SERVICE: &[Element] = &[
    any(1, Required),
    code(2, Required, "SH"),
    code(3, Required, "EL GAS"),
    code(4, Required, "SH"),
    code(5, Required, "HU HI HG GP"),
];
