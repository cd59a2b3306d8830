//! A segment in words. A quantity's words come from the record, so they say what the gateway delivers.

use jiff::civil::Date;
use usage::{Direction, Reading, Unit, When};
use x12::{Segment, Tag};

use super::widgets::{day, grouped, words};

/// The tag, the first element or "" for any, the words, and the element that is shown after them or 0 for none.
const GLOSSARY: &[(Tag, &str, &str, usize)] = &[
    (Tag::BPT, "52", "Usage history, reference", 2),
    (Tag::BPT, "00", "Original usage report, reference", 2),
    (Tag::BPT, "01", "Cancellation, reference", 2),
    (Tag::BPT, "05", "Replacement, reference", 2),
    (Tag::BPT, "", "Usage report, reference", 2),
    (Tag::BGN, "13", "Request, reference", 2),
    (Tag::BGN, "11", "Response to the request", 6),
    (Tag::N1, "SJ", "Supplier:", 2),
    (Tag::N1, "8S", "Utility:", 2),
    (Tag::N1, "8R", "Customer:", 2),
    (Tag::N3, "", "Street:", 1),
    (Tag::N4, "", "City:", 1),
    (Tag::PER, "", "Contact:", 2),
    (Tag::LIN, "", "Service requested:", 5),
    (Tag::ASI, "7", "Requested", 0),
    (Tag::ASI, "WQ", "Accepted", 0),
    (Tag::ASI, "U", "Rejected", 0),
    (Tag::REF, "12", "Account", 2),
    (Tag::REF, "45", "Previous account", 2),
    (Tag::REF, "11", "The supplier's number for the account:", 2),
    (Tag::REF, "AJ", "The utility's number for the supplier:", 2),
    (Tag::REF, "7G", "Reason for the rejection:", 2),
    (Tag::REF, "SPL", "ISO zone", 2),
    (Tag::REF, "VI", "Gas pool", 2),
    (Tag::REF, "MG", "Meter", 2),
    (Tag::REF, "MT", "Unit and length of the intervals:", 2),
    (Tag::REF, "NH", "Rate class", 2),
    (Tag::REF, "PR", "Rate subclass", 2),
    (Tag::REF, "LO", "Load profile", 2),
    (Tag::REF, "0N", "Supplied by (E an ESCO, U the utility):", 2),
    (Tag::REF, "IJ", "Industry code", 2),
    (Tag::REF, "TX", "Tax exempt:", 2),
    (Tag::REF, "TDT", "Settlement indicator", 2),
    (Tag::REF, "YP", "NYPA customer:", 2),
    (Tag::REF, "BF", "Bill cycle", 2),
    (Tag::PTD, "BO", "Summary of metered usage", 0),
    (Tag::PTD, "BC", "Unmetered usage", 0),
    (Tag::PTD, "BQ", "One meter's usage by billing period", 0),
    (Tag::PTD, "IA", "The account's intervals", 0),
    (Tag::PTD, "PM", "One meter's readings", 0),
    (Tag::PTD, "SU", "Summary of the account's usage", 0),
    (Tag::PTD, "FG", "Details of the account", 0),
    (Tag::PTD, "BG", "Gas profile", 0),
    (Tag::PTD, "SM", "One month of the gas profile", 0),
    (Tag::QTY, "FL", "Service points:", 2),
    (Tag::QTY, "KZ", "ICAP tag in kW:", 2),
    (Tag::QTY, "9N", "Meters:", 2),
    (Tag::QTY, "", "Quantity as sent:", 2),
    (Tag::MEA, "", "Measurement as sent:", 3),
    (Tag::DTM, "150", "The period starts", 2),
    (Tag::DTM, "151", "The period ends", 2),
    (Tag::DTM, "582", "The interval ends", 2),
    (Tag::DTM, "007", "In effect", 6),
    (Tag::CTT, "", "Line items:", 1),
    (Tag::AK1, "", "Acknowledges group", 2),
    (Tag::AK2, "", "Acknowledges set", 2),
    (Tag::AK3, "", "An error in segment", 2),
    (Tag::AK4, "", "An error in element", 1),
    (Tag::AK5, "A", "The set is accepted", 0),
    (Tag::AK5, "E", "The set is accepted, with errors", 0),
    (Tag::AK5, "R", "The set is rejected", 0),
    (Tag::AK9, "A", "The group is accepted", 0),
    (Tag::AK9, "E", "The group is accepted, with errors", 0),
    (Tag::AK9, "P", "The group is partly accepted; accepted sets:", 4),
    (Tag::AK9, "R", "The group is rejected", 0),
];

pub(super) fn of_segment(segment: &Segment) -> Option<String> {
    let fits = |tag: Tag, first: &str| tag == segment.tag && (first.is_empty() || first == segment.get(1));
    let &(.., label, element) = GLOSSARY.iter().find(|(tag, first, ..)| fits(*tag, first))?;
    Some(match (segment.tag, element) {
        (_, 0) => label.to_owned(),
        (Tag::DTM, 2) if segment.get(2).is_empty() => format!("{label} {}", segment.get(6)),
        (Tag::DTM, 2) => {
            let sent = segment.get(2);
            let date = Date::strptime("%Y%m%d", sent).ok().filter(|_| sent.len() == 8);
            format!("{label} {} {} {}", date.map_or_else(|| sent.to_owned(), day), segment.get(3), segment.get(4))
        }
        _ => format!("{label} {}", segment.get(element)),
    })
}

pub(super) fn of_reading(reading: &Reading) -> String {
    let unit = reading.unit.map(unit).unwrap_or_default();
    let mut parts = vec![reading.quantity.map_or("No quantity".into(), |it| format!("{} {unit}", grouped(it)))];
    parts.extend(reading.quality.map(|quality| quality.name().to_owned()));
    parts.extend(reading.time_of_use.filter(|hours| !hours.is_whole()).map(|hours| words(hours.name())));
    parts.extend((reading.direction == Some(Direction::Received)).then(|| "from the customer".to_owned()));
    parts.extend(reading.start.zip(reading.end).map(|(start, end)| format!("{} to {}", when(start), when(end))));
    parts.join(" · ")
}

pub(super) fn unit(unit: Unit) -> String {
    unit.name().replace('_', " ")
}

fn when(when: When) -> String {
    match when {
        When::Date(date) => day(date),
        When::Time(_) => String::from_utf8_lossy(&when.spell().as_bytes()[..16]).replace('T', " "),
    }
}
