//! The loops that describe an account rather than its usage: PTD*FG, and the gas profile's PTD*BG and PTD*SM.

use x12::Tag;

use super::Out;
use super::heading::{code, either, number, text};
use crate::{Commodity, Details, GasProfile, Number, Place, When};

impl Out<'_, '_> {
    /// Opens a PTD loop.
    pub(super) fn product(&mut self, place: Place, kind: &str, commodity: Option<Commodity>) {
        self.loops.enter(place);
        let commodity = commodity.or(self.record.commodity);
        self.loops.put(Tag::PTD, &[kind, "", "", if commodity.is_some() { "OZ" } else { "" }, code(&commodity)]);
    }

    pub(super) fn details(&mut self) {
        let Some(details) = &self.record.details else { return };
        self.product(Place::Details, "FG", None);
        self.reference("0N", code(&details.supply), "");
        if let Some(industry) = &details.industry_code {
            self.reference("IJ", text(&industry.code), text(&industry.system));
        }
        self.reference("TX", either(details.tax_exempt, "Y", "N"), "");
        self.reference("TDT", code(&details.settlement), "");
        self.reference("YP", either(details.nypa, "Y", "N"), "");
        self.reference("SG", either(details.utility_discount, "Y", "N"), "");
        self.reference("ZV", either(details.enrollment_block, "EB", ""), "");
        if let Some(cycle) = &details.bill_cycle {
            self.reference("BF", text(&cycle.code), code(&cycle.frequency));
        }
        if details.meter_count.is_none() {
            self.meters(details);
        }
        for (index, tag) in details.icap_tags.iter().enumerate() {
            self.loops.enter(Place::IcapTag(index));
            self.loops.put(Tag::QTY, &["KZ", &number(tag.kw), either(tag.adjusted, "AJ", "K1")]);
            match (tag.start, tag.end) {
                (Some(start), Some(end)) => self.range("007", start, end),
                (Some(_), None) => self.loops.refuse("end", "the tag has a start and no end"),
                (None, Some(_)) => self.loops.refuse("start", "the tag has an end and no start"),
                (None, None) => {}
            }
        }
        if let Some(count) = details.meter_count {
            self.loops.enter(Place::Meters);
            self.loops.put(Tag::QTY, &["9N", &count.to_string()]);
            self.meters(details);
        }
    }

    fn meters(&mut self, details: &Details) {
        for meter in details.meters.iter().map(|meter| meter.trim()).chain([either(details.unmetered, "UNMETERED", "")])
        {
            self.reference("MG", meter, "");
        }
    }

    pub(super) fn gas_profiles(&mut self) {
        let record = self.record;
        for (index, profile) in record.gas_profiles().enumerate() {
            let GasProfile { created, service_started, rate_class, rate_subclass, months, .. } = profile;
            let factors = [
                ("1Y", profile.base),
                ("FJ", profile.slope),
                ("LP", profile.load_factor),
                ("LH", profile.ufg_rate),
                ("CG", profile.max_delivery),
            ];
            let only_months = !months.is_empty()
                && created.or(*service_started).is_none()
                && rate_class.as_ref().or(rate_subclass.as_ref()).is_none()
                && factors.iter().all(|(_, factor)| factor.is_none());
            if !only_months || !record.other_gas_profiles.is_empty() || self.loops.awaits(Place::GasProfile(index)) {
                self.product(Place::GasProfile(index), "BG", None);
                self.when("193", created.map(When::Date));
                self.when("629", service_started.map(When::Date));
                self.reference("NH", text(rate_class), "");
                self.reference("PR", text(rate_subclass), "");
                self.therms(&factors);
            }
            for (at, month) in months.iter().enumerate() {
                self.product(Place::GasMonth(index, at), "SM", None);
                if let Some(month) = month.month {
                    self.period("582", "MM", &format!("{month:02}"));
                }
                let daily = month.daily_delivery;
                self.therms(&[("AY", month.usage), ("70", month.delivery), ("WD", daily), ("BA", month.balancing)]);
                if month.swing_charges.is_some() {
                    self.loops.put(Tag::AMT, &["SW", &number(month.swing_charges)]);
                }
            }
        }
    }

    fn therms(&mut self, quantities: &[(&str, Option<Number>)]) {
        for (qualifier, quantity) in quantities.iter().filter(|(_, quantity)| quantity.is_some()) {
            self.loops.put(Tag::QTY, &[qualifier, &number(*quantity), "TD"]);
        }
    }
}
