//! A file that says it is meant for someone else. Our envelopes would hide that.

use formats::import::{Address, Addresses, Problem, Problems};
use store::{Id, IsaId, Store};

use super::send::Addressee;

impl Addressee<'_> {
    pub(super) fn check_addresses(
        &self,
        addresses: &Addresses,
        store: &Store,
        errors: &mut Problems,
        warnings: &mut Problems,
    ) -> store::Result<()> {
        let partner = &self.partner.id;
        for (address, place) in addresses.iter() {
            let at = |message| Problem { message, ..place.clone() };
            let requester = match address {
                Address::Envelope { receiver, is_usage } => {
                    let is_named = |isa: &IsaId| isa.id.eq_ignore_ascii_case(receiver);
                    if is_named(&self.partner.isa) {
                        continue;
                    }
                    let said = |whom: &str| format!("the interchange is addressed to {whom} (ISA08 {receiver:?})");
                    if is_named(&self.site.settings.isa) {
                        warnings.add(at(format!("{}, and is readdressed to {partner}", said("us"))));
                    } else if let Some(other) = self.site.partners.values().find(|other| is_named(&other.isa)) {
                        let said = said(other.id.as_str());
                        // Companies rely on sending an 867 in whatever envelope it has.
                        if *is_usage {
                            warnings.add(at(format!("{said}, and is readdressed to {partner}")));
                        } else {
                            errors.add(at(format!("{said}, not to {partner}; send it there, or correct ISA08")));
                        }
                    }
                    continue;
                }
                Address::Requester(name) => self.site.partner(name).map(|other| other.id.clone()),
                Address::Request(id) => match id.parse::<Id>() {
                    Ok(id) => store.request(id)?.map(|request| request.partner),
                    Err(_) => None,
                },
            };
            if let Some(other) = requester.filter(|other| other != partner) {
                errors.add(at(format!(
                    "the row answers a request of {other}, not of {partner}; send each partner only its own rows"
                )));
            }
        }
        Ok(())
    }
}
