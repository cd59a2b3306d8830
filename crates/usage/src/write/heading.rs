//! The heading: BPT, the parties and the account's references. Also how a field's value becomes an element.

use std::collections::BTreeMap;

use x12::Tag;

use super::Out;
use crate::{Coded, Number, Party, Place};

pub(super) fn text(value: &Option<String>) -> &str {
    value.as_deref().unwrap_or_default().trim()
}

pub(super) fn code<T: Coded>(value: &Option<T>) -> &str {
    value.as_ref().and_then(T::code).unwrap_or_default()
}

pub(super) fn number(value: Option<Number>) -> String {
    spell(value, &mut Vec::new()).to_owned()
}

/// X12 writes no zero before the point, and would count one toward the length.
pub(super) fn spell(value: Option<Number>, buffer: &mut Vec<u8>) -> &str {
    buffer.clear();
    if let Some(number) = value {
        number.write(buffer);
    }
    let text = match buffer.as_mut_slice() {
        [b'0', b'.', ..] => &buffer[1..],
        [b'-', zero @ b'0', b'.', ..] => {
            *zero = b'-';
            &buffer[1..]
        }
        _ => &buffer[..],
    };
    str::from_utf8(text).unwrap_or_default()
}

pub(super) fn either(value: Option<bool>, yes: &'static str, no: &'static str) -> &'static str {
    value.map_or("", |value| if value { yes } else { no })
}

impl Out<'_, '_> {
    pub(super) fn heading(&mut self) {
        let record = self.record;
        self.loops.enter(Place::Heading);
        let created = record.created.map(|day| self.stamper.day(day)).unwrap_or_default();
        let (purpose, report_type) = (code(&record.purpose), code(&record.report_type));
        let (reference, previous) = (text(&record.reference), text(&record.previous_reference));
        self.loops.put(Tag::BPT, &[purpose, reference, &created, report_type, "", "", "", "", previous]);

        let parties = [
            (Place::Supplier, "SJ", record.supplier.as_ref()),
            (Place::Utility, "8S", record.utility.as_ref()),
            (Place::Customer, "8R", record.customer.as_ref()),
            (Place::PreviousCustomer, "AO", record.previous_customer.as_deref()),
            (Place::MeterReader, "48", record.meter_reader.as_deref()),
            (Place::MeterDataManager, "55", record.meter_data_manager.as_deref()),
            (Place::MeteringAgent, "AG", record.metering_agent.as_deref()),
        ];
        let present = || parties.into_iter().filter_map(|(place, code, party)| Some((place, code, party?)));
        let home = [Place::Customer, Place::Utility]
            .into_iter()
            .find(|wanted| present().any(|(place, ..)| place == *wanted))
            .or_else(|| present().next().map(|(place, ..)| place))
            .unwrap_or(Place::Heading);
        let places: Vec<_> = present().map(|(place, ..)| place).chain([Place::Heading]).collect();
        self.account_references(Place::Heading, home, &places);
        for (place, code, party) in present() {
            self.party(place, code, party);
            self.account_references(place, home, &places);
            self.contacts(party);
        }
    }

    /// Those that belong `here`. They stand at `home`, unless `unmapped` has more of one under another party.
    fn account_references(&mut self, here: Place, home: Place, places: &[Place]) {
        let record = self.record;
        let references = [
            ("12", &record.account),
            ("45", &record.previous_account),
            ("SPL", &record.zone),
            ("VI", &record.gas_pool),
            ("11", &record.supplier_account),
            ("WF", &record.previous_supplier_account),
            ("GK", &record.departing_supplier_account),
            ("06", &record.system_number),
            ("CR", &record.customer_reference),
        ];
        for (qualifier, value) in references {
            let twin = record.unmapped.iter().find(|own| {
                let same = own.tag == "REF" && own.elements.first().is_some_and(|first| first == qualifier);
                same && places.contains(&own.within)
            });
            if twin.map_or(home, |twin| twin.within) == here {
                self.described(qualifier, text(value), &record.descriptions);
            }
        }
    }

    /// A REF, if there is a value.
    pub(super) fn reference(&mut self, qualifier: &str, value: &str, description: &str) {
        if !value.is_empty() || !description.is_empty() {
            self.loops.put(Tag::REF, &[qualifier, value, description]);
        }
    }

    pub(super) fn described(&mut self, qualifier: &str, value: &str, descriptions: &BTreeMap<String, String>) {
        self.reference(qualifier, value, descriptions.get(qualifier).map_or("", |description| description.trim()));
    }

    /// Opens an N1 loop, and writes it up to its references.
    pub(super) fn party(&mut self, place: Place, qualifier: &str, party: &Party) {
        self.loops.enter(place);
        let (name, id) = (text(&party.name), text(&party.id));
        self.loops.put(Tag::N1, &[qualifier, name, code(&party.id_type), id, "", code(&party.role)]);
        for (tag, lines) in [(Tag::N2, &party.additional_names), (Tag::N3, &party.address)] {
            let lines: Vec<_> = lines.iter().map(|line| line.trim()).filter(|line| !line.is_empty()).collect();
            lines.chunks(2).for_each(|pair| self.loops.put(tag, pair));
        }
        let (kind, area) = match (text(&party.tax_district), text(&party.county)) {
            ("", "") => ("", ""),
            ("", county) => ("CO", county),
            (district, _) => ("TX", district),
        };
        let elements =
            [text(&party.city), text(&party.state), text(&party.postal_code), text(&party.country), kind, area];
        if elements.iter().any(|element| !element.is_empty()) {
            self.loops.put(Tag::N4, &elements);
        }
    }

    pub(super) fn contacts(&mut self, party: &Party) {
        for contact in &party.contacts {
            let numbers = contact.numbers.iter().flat_map(|number| [code(&number.medium), text(&number.number)]);
            self.loops.put(Tag::PER, &["IC", text(&contact.name)].into_iter().chain(numbers).collect::<Vec<_>>());
        }
    }
}
