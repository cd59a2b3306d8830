//! Segments that the record's fields cannot hold, each with the place where it would be written back.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Unmapped {
    pub within: Place,
    pub tag: String,
    /// From the first element on. Components are joined by `>`, whatever the sender used.
    pub elements: Vec<String>,
    /// The fields hold a part of this segment, so it is written instead of the one that they give, not beside it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub partial: bool,
}

/// The loop that a segment stood in, or after. In JSON it is a pointer to that loop's object in the record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub enum Place {
    /// Between BPT and the first party.
    Heading,
    Utility,
    Supplier,
    Customer,
    PreviousCustomer,
    MeterReader,
    MeterDataManager,
    MeteringAgent,
    Clearinghouse,
    Details,
    IcapTag(usize),
    /// The QTY*9N loop.
    Meters,
    /// Counted as in `Record::gas_profiles`.
    GasProfile(usize),
    GasMonth(usize, usize),
    Series(usize),
    Location(usize, usize),
    Reading(usize, usize),
    /// From CTT on.
    Totals,
}

const FIXED: [(Place, &str); 13] = [
    (Place::Heading, ""),
    (Place::Utility, "/utility"),
    (Place::Supplier, "/supplier"),
    (Place::Customer, "/customer"),
    (Place::PreviousCustomer, "/previous_customer"),
    (Place::MeterReader, "/meter_reader"),
    (Place::MeterDataManager, "/meter_data_manager"),
    (Place::MeteringAgent, "/metering_agent"),
    (Place::Clearinghouse, "/clearinghouse"),
    (Place::Details, "/details"),
    (Place::Meters, "/details/meters"),
    (Place::GasProfile(0), "/gas_profile"),
    (Place::Totals, "/line_items"),
];

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::IcapTag(tag) => write!(f, "/details/icap_tags/{tag}"),
            Self::GasProfile(profile @ 1..) => write!(f, "/other_gas_profiles/{}", profile - 1),
            Self::GasMonth(profile, month) => write!(f, "{}/months/{month}", Self::GasProfile(profile)),
            Self::Series(series) => write!(f, "/series/{series}"),
            Self::Location(series, location) => write!(f, "/series/{series}/locations/{location}"),
            Self::Reading(series, reading) => write!(f, "/series/{series}/readings/{reading}"),
            _ => f.write_str(FIXED.iter().find(|(place, _)| place == self).map_or("", |(_, pointer)| pointer)),
        }
    }
}

impl From<Place> for String {
    fn from(place: Place) -> Self {
        place.to_string()
    }
}

impl TryFrom<String> for Place {
    type Error = String;

    fn try_from(pointer: String) -> Result<Self, String> {
        let mut indexes = pointer.split('/').filter_map(|step| step.parse::<u32>().ok()).map(|index| index as usize);
        let (first, second) = (indexes.next().unwrap_or(0), indexes.next().unwrap_or(0));
        let numbered = [
            Self::IcapTag(first),
            Self::GasProfile(first + 1),
            Self::GasMonth(0, first),
            Self::GasMonth(first + 1, second),
            Self::Series(first),
            Self::Location(first, second),
            Self::Reading(first, second),
        ];
        let mut places = FIXED.iter().map(|(place, _)| *place).chain(numbered);
        places
            .find(|place| place.to_string() == pointer)
            .ok_or_else(|| format!("{pointer:?} is not a place in a record"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_place_reads_back() {
        use Place::*;
        let numbered =
            [IcapTag(1), GasProfile(2), GasMonth(0, 3), GasMonth(1, 3), Series(4), Location(1, 0), Reading(2, 7)];
        for place in FIXED.iter().map(|(place, _)| *place).chain(numbered) {
            assert_eq!(Place::try_from(place.to_string()), Ok(place));
        }
        assert!(Place::try_from("/series/x".to_owned()).is_err());
    }
}
