//! From a segment or an element of a written set back to the field that gave it, or should have, as a JSON pointer.

use super::origin::{Origin, ValueOrigin};
use crate::{Finding, Place};

/// A segment, and the field of each of its elements from the first on. `_` is the loop itself. A field that starts with
/// a slash is the record's; any other is the loop's. A segment that is missing is reported on its last field.
#[rustfmt::skip]
const FIELDS: &[(&str, &str)] = &[
    ("BPT",     "/purpose /reference /created /report_type _ _ _ _ /previous_reference"),
    ("N1",      "_ name id_type id _ role"),
    ("N2",      "additional_names"),
    ("N3",      "address"),
    ("N4",      "city state postal_code country tax_district tax_district"),
    ("PER",     "contacts"),
    ("PTD",     "loop _ _ /commodity /commodity"),
    ("REF*12",  "/account"),
    ("REF*45",  "/previous_account"),
    ("REF*SPL", "/zone"),
    ("REF*VI",  "/gas_pool"),
    ("REF*11",  "/supplier_account"),
    ("REF*0N",  "/details/supply"),
    ("REF*IJ",  "/details/industry_code/code /details/industry_code/code /details/industry_code/system"),
    ("REF*TX",  "/details/tax_exempt"),
    ("REF*TDT", "/details/settlement"),
    ("REF*BF",  "/details/bill_cycle/code /details/bill_cycle/code /details/bill_cycle/frequency"),
    ("REF*MG",  "meter"),
    ("REF*NH",  "rate_class"),
    ("REF*PR",  "rate_subclass"),
    ("REF*LO",  "load_profile"),
    ("REF*MT",  "meter_type"),
    ("DTM*007", "start"),
    ("DTM*150", "start"),
    ("DTM*151", "end"),
    ("DTM*582", "end"),
    ("DTM*193", "created"),
    ("QTY*9N",  "/details/meter_count"),
    ("QTY*KZ",  "kw"),
    ("QTY*FL",  "service_points"),
    ("QTY*87",  "direction quantity unit"),
    ("QTY",     "quality quantity unit"),
    ("MEA",     "quality _ quantity unit _ _ time_of_use"),
];

/// A finding on a segment that is absent is placed on the first of its loop, so only its message names it.
pub(super) fn of_finding(finding: &Finding, origin: Option<&Origin>) -> String {
    let absent = finding.message.split_once(" (").filter(|(_, rest)| rest.contains(") is missing"));
    let place = origin.map_or(ValueOrigin::Fields(Place::Heading), |origin| origin.source);
    match (absent.filter(|_| !is_about_usage(finding)), place, origin) {
        (Some(("QTY" | "QTY*FL", _)), ValueOrigin::Fields(place), _) => format!("{place}/readings"),
        (Some((segment, _)), ValueOrigin::Fields(place), _) => pointer(place, &[segment], usize::MAX),
        (_, _, Some(origin)) if is_about_usage(finding) => match origin.source {
            ValueOrigin::Fields(place) => place.to_string(),
            _ => of_element(origin, None),
        },
        (_, _, Some(origin)) => of_element(origin, finding.element.map(usize::from)),
        _ => String::new(),
    }
}

fn is_about_usage(finding: &Finding) -> bool {
    use crate::FindingCode::{Guide, KindMismatch, Syntax};
    !matches!(finding.code, Guide | Syntax | KindMismatch)
}

pub(super) fn of_element(origin: &Origin, element: Option<usize>) -> String {
    let tag = origin.tag.to_string();
    match origin.source {
        ValueOrigin::Fields(place) => {
            pointer(place, &[&format!("{tag}*{}", origin.qualifier()), &tag], element.unwrap_or(1))
        }
        ValueOrigin::Unmapped(index) => format!("/unmapped/{index}"),
    }
}

/// By the first of the `segments` that the table has.
fn pointer(place: Place, segments: &[&str], element: usize) -> String {
    let row = segments.iter().find_map(|segment| FIELDS.iter().find(|(known, _)| known == segment));
    let field = row.and_then(|(_, fields)| fields.split(' ').take(element.max(1)).last());
    match (field, place) {
        (Some(field), _) if field.starts_with('/') => field.to_owned(),
        (Some("end"), Place::GasMonth(..)) => format!("{place}/month"),
        (Some("meter"), Place::Details) => Place::Meters.to_string(),
        (Some("quality" | "quantity" | "unit"), Place::GasProfile(_) | Place::GasMonth(..))
        | (Some("_") | None, _)
        | (_, Place::Meters) => place.to_string(),
        (Some(field), _) => format!("{place}/{field}"),
    }
}
