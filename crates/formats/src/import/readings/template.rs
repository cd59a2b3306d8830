//! A table of readings that has only its accounts, for someone to fill in.

use jiff::civil::Date;

use crate::csv;

const TO_FILL: &str = "meter,start,end,quantity,unit,quality,time_of_use,customer,address,city,state,postal_code,\
                       tax_district,rate_class,load_profile,supply,tax_exempt,settlement";
/// They tell the person what was asked, and are not sent. Nor is `request_id`, but its row must have a reading.
pub(super) const OF_REQUEST: [&str; 3] = ["requested_by", "requested_kind", "request_due"];

/// A request that waits for its history.
pub struct TemplateRow<'a> {
    pub account: &'a str,
    pub commodity: &'a str,
    pub request: String,
    pub partner: &'a str,
    pub kind: &'a str,
    pub due: Date,
}

/// As CSV.
pub fn template<'a>(rows: impl Iterator<Item = TemplateRow<'a>>) -> Vec<u8> {
    let mut out = format!("account,commodity,{TO_FILL},request_id,{}\n", OF_REQUEST.join(",")).into_bytes();
    for TemplateRow { account, commodity, request, partner, kind, due } in rows {
        let (due, empty) = (due.to_string(), TO_FILL.split(',').map(|_| ""));
        for cell in [account, commodity].into_iter().chain(empty).chain([&request, partner, kind, &due]) {
            csv::text(cell, &mut out);
            out.push(b',');
        }
        out.pop();
        out.push(b'\n');
    }
    out
}
