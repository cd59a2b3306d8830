//! The heading: BPT, the parties and the account's references.

use std::collections::BTreeMap;

use x12::Tag;

use super::{Elements, Mapped, Reader, fill};
use crate::{Contact, ContactNumber, Party, Place, Purpose, Record};

impl Reader {
    pub(super) fn beginning(&mut self, elements: &mut Elements) -> Mapped {
        let (is_texas, record) = (self.is_texas(), &mut self.record);
        fill(&mut record.created, elements.take(3, x12::date))?;
        record.purpose = elements.code(1);
        record.reference = elements.text(2);
        record.report_type = elements.code(4);
        let answers_request = is_texas && record.purpose == Some(Purpose::History);
        *(if answers_request { &mut record.request_reference } else { &mut record.previous_reference }) =
            elements.text(9);
        Some(())
    }

    pub(super) fn in_heading(&mut self, elements: &mut Elements) -> Mapped {
        let tag = elements.segment.tag;
        match tag {
            Tag::N1 if self.is_texas() && self.record.clearinghouse.is_none() && elements.is(1, b"AY") => {
                self.record.clearinghouse = Some(Box::new(party(elements)));
                (self.place, self.in_foreign_loop) = (Place::Clearinghouse, false);
                Some(())
            }
            Tag::N1 => {
                let opened = open_party(&mut self.record, elements);
                self.in_foreign_loop = opened.is_none();
                self.place = opened?;
                Some(())
            }
            Tag::REF if self.is_texas() && elements.is(1, b"Q5") => fill(&mut self.record.account, elements.text(3)),
            // The ESI ID is the account, whatever other number it has.
            Tag::REF if self.is_texas() && elements.is(1, b"12") => None,
            // The guides put these under different parties, and they mean the same under each.
            Tag::REF => account_reference(&mut self.record, elements),
            _ if self.in_foreign_loop => None,
            _ => in_party(party_at(&mut self.record, self.place)?, elements),
        }
    }
}

fn open_party(record: &mut Record, elements: &mut Elements) -> Option<Place> {
    let party = Some(party(elements));
    match elements.qualifier() {
        b"8S" => fill(&mut record.utility, party).and(Some(Place::Utility)),
        b"SJ" => fill(&mut record.supplier, party).and(Some(Place::Supplier)),
        b"8R" => fill(&mut record.customer, party).and(Some(Place::Customer)),
        b"AO" => fill(&mut record.previous_customer, party.map(Box::new)).and(Some(Place::PreviousCustomer)),
        b"48" => fill(&mut record.meter_reader, party.map(Box::new)).and(Some(Place::MeterReader)),
        b"55" => fill(&mut record.meter_data_manager, party.map(Box::new)).and(Some(Place::MeterDataManager)),
        b"AG" => fill(&mut record.metering_agent, party.map(Box::new)).and(Some(Place::MeteringAgent)),
        _ => None,
    }
}

fn party_at(record: &mut Record, place: Place) -> Option<&mut Party> {
    match place {
        Place::Utility => record.utility.as_mut(),
        Place::Supplier => record.supplier.as_mut(),
        Place::Customer => record.customer.as_mut(),
        Place::PreviousCustomer => record.previous_customer.as_deref_mut(),
        Place::MeterReader => record.meter_reader.as_deref_mut(),
        Place::MeterDataManager => record.meter_data_manager.as_deref_mut(),
        Place::MeteringAgent => record.metering_agent.as_deref_mut(),
        Place::Clearinghouse => record.clearinghouse.as_deref_mut(),
        _ => None,
    }
}

/// From an N1.
pub(super) fn party(elements: &mut Elements) -> Party {
    Party {
        name: elements.text(2),
        id_type: elements.code(3),
        id: elements.text(4),
        role: elements.code(6),
        ..Party::default()
    }
}

pub(super) fn in_party(party: &mut Party, elements: &mut Elements) -> Mapped {
    match elements.segment.tag {
        Tag::N2 => party.additional_names.extend([1, 2].into_iter().filter_map(|at| elements.text(at))),
        Tag::N3 => party.address.extend([1, 2].into_iter().filter_map(|at| elements.text(at))),
        Tag::N4 => return place(party, elements),
        Tag::PER => {
            elements.is(1, b"IC").then_some(())?;
            let name = elements.text(2);
            let number = |at| Some(ContactNumber { number: Some(elements.text(at + 1)?), medium: elements.code(at) });
            party.contacts.push(Contact { name, numbers: [3, 5, 7].into_iter().filter_map(number).collect() });
        }
        _ => return None,
    }
    Some(())
}

fn place(party: &mut Party, elements: &mut Elements) -> Mapped {
    let Party { city, state, postal_code, country, tax_district, county, .. } = party;
    if [&city, &state, &postal_code, &country, &tax_district, &county].iter().any(|field| field.is_some()) {
        return None;
    }
    [*city, *state, *postal_code, *country] = [1, 2, 3, 4].map(|at| elements.text(at));
    if !elements.segment.bytes(6).is_empty() {
        if elements.is(5, b"TX") {
            *tax_district = elements.text(6);
        } else if elements.is(5, b"CO") {
            *county = elements.text(6);
        }
    }
    Some(())
}

fn account_reference(record: &mut Record, elements: &mut Elements) -> Mapped {
    let field = match elements.qualifier() {
        b"12" => &mut record.account,
        b"45" => &mut record.previous_account,
        b"SPL" => &mut record.zone,
        b"VI" => &mut record.gas_pool,
        b"11" => &mut record.supplier_account,
        b"WF" => &mut record.previous_supplier_account,
        b"GK" => &mut record.departing_supplier_account,
        b"06" => &mut record.system_number,
        b"CR" => &mut record.customer_reference,
        _ => return None,
    };
    fill(field, elements.text(2))?;
    describe(&mut record.descriptions, elements);
    Some(())
}

/// Keeps a REF's description.
pub(super) fn describe(descriptions: &mut BTreeMap<String, String>, elements: &mut Elements) {
    if let Some(description) = elements.text(3) {
        descriptions.insert(elements.segment.get(1).to_owned(), description);
    }
}
