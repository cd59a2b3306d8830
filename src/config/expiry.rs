//! When each certificate and OpenPGP key of a site expires, for `check` and `status`.

use std::collections::{BTreeMap, HashSet};

use jiff::{SignedDuration, Timestamp};
use openssl::asn1::Asn1Time;
use openssl::x509::X509Ref;
use serde::{Deserialize, Serialize};
use store::PartnerId;

use super::Site;
use super::http::{NOTICE_DAYS, subject};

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
        rows.extend(of_pgp(site, now));
        rows.extend(of_tls(site, now));
        rows.sort_by_key(|row| row.expires);
        rows
    }
}

/// Every key of the site that expires.
fn of_pgp(site: &Site, now: Timestamp) -> Vec<Expiry> {
    let theirs = site.partners.values().flat_map(|partner| {
        let rings =
            partner.naesb.iter().map(|naesb| &naesb.public_keys).chain(partner.pgp.iter().map(|pgp| &pgp.public_keys));
        rings.map(|ring| (Some(partner.id.clone()), ring))
    });
    let (mut rows, mut seen) = (Vec::new(), HashSet::new());
    for (partner, ring) in site.settings.pgp.iter().map(|ring| (None, ring)).chain(theirs) {
        for summary in ring.summaries(now) {
            if let Some(expires) =
                summary.expires.filter(|_| seen.insert((partner.clone(), summary.fingerprint.clone())))
            {
                let certificate = format!("OpenPGP {} {summary}", summary.key_id);
                rows.push(Expiry { partner: partner.clone(), certificate, expires, notice: summary.concern });
            }
        }
    }
    rows
}

/// Our TLS certificates, of the listeners and for partners' endpoints.
fn of_tls(site: &Site, now: Timestamp) -> Vec<Expiry> {
    let settings = &site.settings;
    let listeners = [
        settings.as2.as_ref().and_then(|as2| as2.listener.as_ref()),
        settings.naesb.as_ref().map(|naesb| &naesb.listener),
        settings.admin.as_ref().map(|admin| &admin.listener),
    ];
    let served = listeners.into_iter().filter_map(|listener| listener?.tls.as_ref()?.context().certificate());
    let endpoints = site.partners.values().flat_map(|partner| {
        [partner.as2.as_ref().map(|as2| &as2.endpoint), partner.naesb.as_ref().map(|naesb| &naesb.endpoint)]
    });
    let shown = endpoints.filter_map(|endpoint| Some(&**endpoint?.as_ref()?.route.identity.as_ref()?.chain.first()?));
    let row = |certificate: &X509Ref| {
        let age = Asn1Time::from_unix(0).ok()?.diff(certificate.not_after()).ok()?;
        let expires = Timestamp::from_second(i64::from(age.days) * 86_400 + i64::from(age.secs)).ok()?;
        let is_near = expires.duration_since(now) < SignedDuration::from_hours(24 * i64::from(NOTICE_DAYS));
        let notice = is_near.then(|| if expires < now { "has expired" } else { "expires soon" }.to_owned());
        let certificate = format!("TLS {}, until {}", subject(certificate), expires.strftime("%F"));
        Some((certificate.clone(), Expiry { partner: None, certificate, expires, notice }))
    };
    served.chain(shown).filter_map(row).collect::<BTreeMap<_, _>>().into_values().collect()
}
