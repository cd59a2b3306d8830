//! What `partner add` warns of: a profile that is usable, and is probably not what was meant.

use protocols::pgp::Keyring;
use store::IsaId;
use usage::IdType;

use crate::config::{Partner, Role, Site};

/// The role for a partner whose own was not given, and the warning. Where every other partner is a supplier, this is a
/// utility's site, and the role is the one that gets the least.
pub(super) fn assume_role(site: &Site) -> (Role, String) {
    let has_only_suppliers = !site.partners.is_empty() && site.partners.values().all(|it| it.role != Role::Utility);
    let (role, what) = match has_only_suppliers {
        true => (Role::Ders, "ders, since every other partner is a supplier. An ESCO needs `role = \"esco\"`"),
        false => (Role::Utility, "utility. A DER supplier needs `role = \"ders\"`, and an ESCO `role = \"esco\"`"),
    };
    let effect = "only the role ders keeps the gas pool (REF*VI) from the partner";
    (role, format!("there is no --role, so the role is assumed to be {what} in its profile; {effect}"))
}

pub(super) fn of(site: &Site, partner: &Partner) -> Vec<String> {
    let (settings, mut doubts) = (&site.settings, Vec::from_iter(malformed_duns(&partner.isa)));
    if partner.isa.id == settings.isa.id {
        doubts.push(format!("--isa-id {} is our own id, from [identity]; give the partner's", partner.isa.id));
    }
    if let Some((ours, theirs)) = settings.as2.as_ref().zip(partner.as2.as_ref()) {
        if theirs.id == ours.id {
            doubts.push(format!("--as2-id {:?} is our own AS2 id, from [identity]; give the partner's", ours.id));
        }
        for certificate in &theirs.certificates {
            if ours.keys.iter().any(|key| key.certificate.public_key().public_eq(certificate.public_key())) {
                doubts.push(format!("--as2-certificate holds our own certificate, {certificate}; give the partner's"));
            }
        }
        let subjects = theirs.certificates.iter().map(|certificate| certificate.x509().subject_name().to_der().ok());
        if subjects.collect::<std::collections::BTreeSet<_>>().len() > 1 {
            let all = Vec::from_iter(theirs.certificates.iter().map(ToString::to_string)).join(", ");
            doubts.push(format!("the certificates have different owners, and each can sign as this partner: {all}"));
        }
    }
    if partner.naesb.as_ref().is_some_and(|naesb| naesb.to == settings.isa.id && naesb.to != partner.isa.id) {
        doubts.push(format!("--naesb-id {} is our own id, from [identity]; give the partner's", settings.isa.id));
    }
    let is_ours = |keys: &Keyring| {
        let mut ours = settings.pgp.iter().flat_map(Keyring::certs);
        ours.any(|own| keys.certs().iter().any(|key| key.fingerprint() == own.fingerprint()))
    };
    for (flag, keys) in [
        ("--naesb-key", partner.naesb.as_ref().map(|naesb| &naesb.public_keys)),
        ("--pgp-key", partner.pgp.as_ref().map(|pgp| &pgp.public_keys)),
    ] {
        if keys.is_some_and(is_ours) {
            doubts.push(format!("{flag} holds our own OpenPGP key; give the partner's"));
        }
    }
    doubts
}

fn malformed_duns(IsaId { qualifier, id }: &IsaId) -> Option<String> {
    let expected = match (qualifier.as_str(), IdType::by_shape(id)) {
        ("01", Some(IdType::Duns)) | ("14" | "16", Some(IdType::DunsPlus4)) => return None,
        ("01", Some(_)) => "nine digits; one with a four-character suffix has the qualifier 14",
        ("01", None) => "nine digits, with any leading zeros and without hyphens",
        ("14" | "16", _) => "nine digits and a four-character suffix, without hyphens",
        _ => return None,
    };
    Some(format!("--isa-id {id} is not the D-U-N-S (DUNS) number that qualifier {qualifier} calls for: {expected}"))
}
