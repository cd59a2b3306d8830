//! How the record's structs meet JSON: what the sender left out is not written, and an unknown key is an error.

use std::collections::BTreeMap;

use super::{
    Contact, ContactNumber, Event, GasMonth, GasProfile, IcapTag, Kind, Measurement, Party, Reading, Series, Unmapped,
};
use crate::Finding;

/// A field's type says when the field is left out.
pub(super) trait Field {
    fn is_absent(&self) -> bool {
        false
    }
}

impl<T> Field for Option<T> {
    fn is_absent(&self) -> bool {
        self.is_none()
    }
}

macro_rules! fields {
    (always: $($always:ty),+; unless_empty: $($list:ty),+) => {
        $(impl Field for $always {})+
        $(impl Field for $list {
            fn is_absent(&self) -> bool {
                self.is_empty()
            }
        })+
    };
}

fields! {
    always: bool, u32, Kind, Vec<Series>, Vec<Reading>, Vec<Finding>;
    unless_empty: Vec<String>, Vec<Party>, Vec<Contact>, Vec<ContactNumber>, Vec<IcapTag>, Vec<GasProfile>,
        Vec<GasMonth>, Vec<Measurement>, Vec<Event>, Vec<Unmapped>, BTreeMap<String, String>
}

/// A null is the same as an absent key, also for a list.
pub(super) fn unless_null<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: serde::Deserializer<'de>,
    T: serde::Deserialize<'de> + Default,
{
    serde::Deserialize::deserialize(deserializer).map(Option::unwrap_or_default)
}

/// Declares structs that are JSON objects.
macro_rules! objects {
    ($($(#[$doc:meta])* struct $name:ident { $($(#[$about:meta])* $field:ident: $type:ty,)+ })+) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {$(
            $(#[$about])*
            #[serde(skip_serializing_if = "crate::record::object::Field::is_absent")]
            #[serde(deserialize_with = "crate::record::object::unless_null")]
            pub $field: $type,
        )+}
    )+};
}
pub(super) use objects;
