//! The PTD*BG and PTD*SM loops. A month belongs to the factors before it, or to the first factors if none came before.

use x12::Tag;

use super::{Elements, Mapped, Reader, fill};
use crate::{GasMonth, GasProfile, Number, Place, Record};

impl Reader {
    pub(super) fn open_profile_factors(&mut self) {
        if std::mem::replace(&mut self.has_profile_factors, true) {
            self.record.other_gas_profiles.push(GasProfile::default());
        }
        self.record.gas_profile.get_or_insert_default();
        self.place = Place::GasProfile(self.record.other_gas_profiles.len());
    }

    pub(super) fn open_profile_month(&mut self) {
        let index = self.record.other_gas_profiles.len();
        let months = &mut last_profile(&mut self.record).months;
        self.place = Place::GasMonth(index, months.len());
        months.push(GasMonth::default());
    }

    pub(super) fn in_profile_factors(&mut self, elements: &mut Elements) -> Mapped {
        let profile = last_profile(&mut self.record);
        match (elements.segment.tag, elements.qualifier()) {
            (Tag::DTM, b"193") => fill(&mut profile.created, elements.date(self.version)),
            (Tag::DTM, b"629") => fill(&mut profile.service_started, elements.date(self.version)),
            (Tag::REF, b"NH") => fill(&mut profile.rate_class, elements.text(2)),
            (Tag::REF, b"PR") => fill(&mut profile.rate_subclass, elements.text(2)),
            (Tag::QTY, b"1Y") => fill(&mut profile.base, therms(elements)),
            (Tag::QTY, b"FJ") => fill(&mut profile.slope, therms(elements)),
            (Tag::QTY, b"LP") => fill(&mut profile.load_factor, therms(elements)),
            (Tag::QTY, b"LH") => fill(&mut profile.ufg_rate, therms(elements)),
            (Tag::QTY, b"CG") => fill(&mut profile.max_delivery, therms(elements)),
            _ => None,
        }
    }

    pub(super) fn in_profile_month(&mut self, elements: &mut Elements) -> Mapped {
        let month = last_profile(&mut self.record).months.last_mut()?;
        match (elements.segment.tag, elements.qualifier()) {
            (Tag::DTM, b"582") => fill(&mut month.month, elements.period(self.version, month_number)),
            (Tag::QTY, b"AY") => fill(&mut month.usage, therms(elements)),
            (Tag::QTY, b"70") => fill(&mut month.delivery, therms(elements)),
            (Tag::QTY, b"WD") => fill(&mut month.daily_delivery, therms(elements)),
            (Tag::QTY, b"BA") => fill(&mut month.balancing, therms(elements)),
            (Tag::AMT, b"SW") => fill(&mut month.swing_charges, elements.number(2)),
            _ => None,
        }
    }
}

fn last_profile(record: &mut Record) -> &mut GasProfile {
    record.other_gas_profiles.last_mut().unwrap_or_else(|| record.gas_profile.get_or_insert_default())
}

/// The profile's fields have no unit of their own, so a quantity in another one must stay out of them.
fn therms(elements: &mut Elements) -> Option<Number> {
    elements.number(2).filter(|_| elements.is(3, b"TD") || elements.is(3, b""))
}

fn month_number(format: &[u8], text: &[u8]) -> Option<u8> {
    str::from_utf8(text).ok()?.parse().ok().filter(|month| format == b"MM" && (1..=12).contains(month))
}
