//! When each AS2 certificate of a site expires, for `check` and `status`.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::PartnerId;

use crate::config::Site;

#[derive(Serialize, Deserialize)]
pub struct Expiry {
    /// Absent for one of our own.
    pub partner: Option<PartnerId>,
    pub certificate: String,
    pub expires: Timestamp,
    /// Present if it is not valid, or soon will not be.
    pub notice: Option<String>,
}

impl Expiry {
    /// The soonest first.
    pub fn list(site: &Site, now: Timestamp) -> Vec<Self> {
        let ours = site.settings.as2.iter().flat_map(|ours| &ours.keys).map(|key| (None, &key.certificate));
        let theirs = site.partners.values().flat_map(|partner| {
            partner.as2.iter().flat_map(|profile| &profile.certificates).map(|one| (Some(partner.id.clone()), one))
        });
        let rows = ours.chain(theirs).map(|(partner, certificate)| Self {
            partner,
            certificate: certificate.to_string(),
            expires: certificate.not_after,
            notice: certificate.notice(now),
        });
        let mut rows: Vec<Self> = rows.collect();
        rows.extend(crate::config::pgp::expiries(site, now));
        rows.extend(crate::config::http::expiries(site, now));
        rows.sort_by_key(|row| row.expires);
        rows
    }
}
