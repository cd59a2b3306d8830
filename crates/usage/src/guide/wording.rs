//! What a `guide` finding says: what was sent, and the rule that it departs from.

use x12::Tag;

use super::conformance::Departure;
use super::{Guide, Need, Row, ValueRule};
use crate::{Finding, FindingCode};

/// `quoted` is the code at fault, if it is safe to show.
pub(super) fn finding(
    guide: &Guide,
    departure: Departure,
    tag: Tag,
    row: Option<&Row>,
    position: u32,
    quoted: &str,
) -> Finding {
    let segment = match row {
        Some(Row { need: Need::OneOf | Need::OneOfForMeter, .. }) if departure == Departure::Missing => tag.to_string(),
        Some(row) if row.qualifiers.text.is_empty() || row.qualifiers.text.contains(' ') => {
            format!("{tag} ({})", row.name)
        }
        Some(row) => format!("{tag}*{} ({})", row.qualifiers.text, row.name),
        None if quoted.is_empty() || departure == Departure::Unread => tag.to_string(),
        None => format!("{tag}*{quoted}"),
    };
    let element = |at: usize| row.and_then(|row| row.elements.iter().find(|element| element.position == at));
    let need = |need: Option<Need>| need.map_or("not used", Need::in_words);
    let row_rule = || format!("{segment} is {}", need(row.map(|row| row.need)));
    let element_rule = |at| format!("in {segment}, {tag}{at:02} is {}", need(element(at).map(|element| element.need)));
    let (message, rule, at) = match departure {
        Departure::Unknown => {
            (format!("{segment} is not in the guide at this place"), "a loop holds only its listed segments".into(), 0)
        }
        Departure::Missing => (format!("{segment} is missing"), row_rule(), 0),
        Departure::Repeated => (format!("{segment} is repeated"), format!("{segment} is sent once at most"), 0),
        Departure::WrongCommodity => (format!("{segment} is not for this commodity"), row_rule(), 0),
        Departure::Unread => {
            let rule = "each value has the meaning and the size that the guide gives it".into();
            (format!("{segment} has a value with no field, and is kept under `unmapped`"), rule, 0)
        }
        Departure::ElementMissing(at) => (format!("{tag}{at:02} is missing"), element_rule(at), at),
        Departure::ElementNotUsed(at) => (format!("{tag}{at:02} is not used here"), element_rule(at), at),
        Departure::WrongCode(at) => {
            let expected = element(at).map(|element| element.rule.in_words()).unwrap_or_default();
            let found = if quoted.is_empty() { "something else" } else { quoted };
            let rule = format!("in {segment}, {tag}{at:02} is {expected}");
            (format!("{tag}{at:02} is {found}, expected {expected}"), rule, at)
        }
    };
    let finding = Finding::warning(FindingCode::Guide, position, message).by_rule(format!("{}: {rule}", guide.name));
    if at == 0 { finding } else { finding.on_element(at) }
}

impl Need {
    fn in_words(self) -> &'static str {
        match self {
            Self::Required | Self::OneOf => "required",
            Self::Optional => "optional",
            Self::Electric => "required for electric service",
            Self::ElectricNotGas => "required for electric service and not used for gas",
            Self::OnlyElectric => "for electric accounts only",
            Self::OnlyGas => "for gas accounts only",
            Self::InHiu => "required in interval history",
            Self::InProfile => "required in a gas profile",
            Self::ByMeter => "required when usage is reported by meter",
            Self::Amending => "required in a cancellation or a correction",
            Self::OneOfForMeter => "required in a loop for a meter",
        }
    }
}

impl ValueRule {
    fn in_words(&self) -> String {
        let either = |codes: &str| match codes.rsplit_once(' ') {
            Some((first, last)) => format!("{} or {last}", first.replace(' ', ", ")),
            None => codes.to_owned(),
        };
        match self {
            Self::Any => "any text".into(),
            Self::Codes(codes) => either(codes.text),
            Self::Alphanumeric => "capitals and digits only".into(),
            Self::MeterType(units) => {
                format!("a unit ({}) and then an interval such as 015 or DAY", either(units.text))
            }
        }
    }
}
