//! A profile's `[pgp]` applied to the files that come and go by SFTP or folder.

use std::io::Write;
use std::sync::{Mutex, PoisonError};

use anyhow::Context;
use protocols::pgp::{self, Allowed, Keyring, Keys, Layer, OpenError, Protection, seal};
use store::{Content, Message, Proof, Spool};

use crate::config::Partner;
use crate::gateway::Gateway;

/// The label of the evidence that holds a file as it traveled.
pub const SEALED: &str = "pgp-file";
/// The place in the outbox that the kept bytes were sealed for.
const SEALED_FOR: &str = "pgp_ticket";
/// The keys that there were then.
const SEALED_WITH: &str = "pgp_keys";

/// The content of a partner's file, or `None` if it needs no unsealing.
pub fn open_file(gateway: &Gateway, partner: &Partner, file: Content) -> Result<Option<Spool>, OpenError> {
    let Some(files) = &partner.pgp else { return Ok(None) };
    let (site, none) = (gateway.site(), Keyring::default());
    let keys = Keys { ours: site.settings.pgp.as_ref().unwrap_or(&none), theirs: &files.public_keys };
    let required = Protection { encrypted: files.require_encrypted, signed: files.require_signed };
    let allowed = Allowed { no_integrity_check: files.allow_no_integrity_check, ..Allowed::default() };
    unwrap(file, keys, required, allowed, site.settings.limits.file_size, gateway)
}

/// The name under which the partner gets a message.
pub fn outbound_name(partner: &Partner, message: &Message) -> String {
    let is_sealed = partner.pgp.as_ref().is_some_and(|files| files.outbound.is_some());
    let name = message.file_name();
    let says_so = [".pgp", ".gpg", ".asc"].iter().any(|ending| name.to_ascii_lowercase().ends_with(ending));
    if is_sealed && !says_so { name + ".pgp" } else { name }
}

pub fn outbound_size(gateway: &Gateway, partner: &Partner, message: &Message) -> anyhow::Result<u64> {
    Ok(if partner.pgp.is_some() { outbound_content(gateway, partner, message)?.size() } else { message.content.size })
}

/// The bytes that the partner gets.
///
/// They are sealed once and kept with the message, because a listing gives their size and a download may be resumed.
/// A resend or a change of keys seals them again.
pub fn outbound_content(gateway: &Gateway, partner: &Partner, message: &Message) -> anyhow::Result<Content> {
    static SEALING: Mutex<()> = Mutex::new(());
    let Some((files, style)) = partner.pgp.as_ref().and_then(|files| Some((files, files.outbound?))) else {
        return Ok(gateway.open_verified(&message.content)?);
    };
    let site = gateway.site();
    let keys =
        Keys { ours: site.settings.pgp.as_ref().context("the gateway has no secret_key")?, theirs: &files.public_keys };
    let fingerprint = fingerprint(keys);
    let kept = || -> anyhow::Result<Option<Content>> {
        let message = gateway.message(message.id)?.context("the message is gone")?;
        let is_current = message.facts.get(SEALED_FOR) == Some(&message.ticket.to_string())
            && message.facts.get(SEALED_WITH).is_none_or(|then| *then == fingerprint);
        Ok(message.evidence(SEALED).filter(|_| is_current).map(|blob| gateway.open_verified(blob)).transpose()?)
    };
    if let Some(content) = kept()? {
        return Ok(content);
    }
    let mut sealed = gateway.unlimited_spool();
    seal(gateway.open_verified(&message.content)?, &mut sealed, &message.file_name(), keys, style)?;

    // Two sessions may have sealed at once. Both must serve the same bytes.
    let _one_at_a_time = SEALING.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(content) = kept()? {
        return Ok(content);
    }
    let content = sealed.reader()?;
    let facts = [(SEALED_FOR.to_owned(), message.ticket.to_string()), (SEALED_WITH.to_owned(), fingerprint)].into();
    gateway.attach(message.id, Proof { key: None, evidence: vec![(SEALED, sealed)], facts })?;
    Ok(content)
}

/// Changes when a key or a subkey is added or removed, on either side.
fn fingerprint(keys: Keys<'_>) -> String {
    let mut hasher = blake3::Hasher::new();
    for key in keys.ours.certs().iter().chain(keys.theirs.certs()).flat_map(|cert| cert.keys()) {
        hasher.update(key.key().fingerprint().as_bytes());
    }
    hasher.finalize().to_string()
}

/// Decompression comes before the signature, so anyone could fill the disk. Past `FREE_EXPANSION`, a ratio stops that.
const EXPANSION: u64 = 500;
const FREE_EXPANSION: u64 = 32 << 20;

/// Returns the innermost content, or `None` if `file` has no layer and needs none. No layer may have more than `limit` bytes.
pub fn unwrap(
    mut file: Content,
    keys: Keys<'_>,
    required: Protection,
    allowed: Allowed,
    limit: u64,
    gateway: &Gateway,
) -> Result<Option<Spool>, OpenError> {
    let limits = gateway.site().settings.limits;
    let (mut found, mut content, mut is_unchecked) = (Protection::default(), None, false);
    let most = file.size().saturating_mul(EXPANSION).max(FREE_EXPANSION).min(limit);
    let named = |error| match error {
        OpenError::TooLarge(limit) if limit < limits.file_size => OpenError::Bomb(EXPANSION),
        other => other,
    };
    let peel_all = || {
        for _ in 0..=limits.nesting {
            let mut inner = gateway.spool();
            let allowed = Allowed { text_before_armor: !found.signed, ..allowed };
            let protection = match pgp::peel(file, &mut inner, keys, allowed, most).map_err(named)? {
                Layer::None => {
                    return found
                        .meets(Protection { signed: required.signed || is_unchecked, ..required })
                        .map(|()| content);
                }
                Layer::Opened(protection) => protection,
                Layer::Unchecked(protection) => {
                    is_unchecked = true;
                    protection
                }
                Layer::SignedPart(signature) => {
                    if let Some(text) = pgp::verify_entity(|| inner.reader(), &signature, keys, allowed)? {
                        inner = gateway.spool();
                        inner.write_all(&text)?;
                    }
                    Protection { encrypted: false, signed: true }
                }
            };
            found = found.and(protection);
            file = content.insert(inner).reader()?;
        }
        Err(OpenError::TooDeep(limits.nesting))
    };
    peel_all().map_err(|error| if is_unchecked { error.without_integrity_check() } else { error })
}
