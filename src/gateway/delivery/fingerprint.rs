//! A document's fingerprint: 32 hex digits that depend on its content alone, so that a consumer knows a set that is sent
//! again after a restore, under a new id.
//!
//! An accepted set has the hash by which duplicates are found. What was rejected has none stored, and gets one from its
//! bytes when it is asked for. That differs from the one it would have if accepted, or a consumer would drop the repeat.
//! For the same reason, test data does not have the one that it has in production.

use std::collections::HashMap;
use std::io::Read;
use std::sync::{Mutex, MutexGuard, PoisonError};

use store::{Content, Document, DocumentId, Part};
use x12::{Event, Forwarding};

use super::render::Renderer;
use crate::gateway::Gateway;

const DIGITS: usize = 32;
/// A rejected file may have gigabytes, and is listed again and again.
const REMEMBERED: usize = 4096;

/// The fingerprints that had to be computed.
#[derive(Default)]
pub struct Fingerprints(Mutex<HashMap<DocumentId, String>>);

impl Fingerprints {
    fn lock(&self) -> MutexGuard<'_, HashMap<DocumentId, String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Gateway {
    /// None if a rejected document's bytes cannot be read. Blocks.
    pub fn fingerprint(&self, document: &Document) -> Option<String> {
        if let Some(stored) = &document.fingerprint {
            // For a 997, the store appends the id of the message that it answers.
            let stored = stored.get(..DIGITS).unwrap_or(stored);
            return Some(match document.is_test() {
                true => hex::encode(&blake3::derive_key("meterpost test document", stored.as_bytes())[..DIGITS / 2]),
                false => stored.to_owned(),
            });
        }
        if let Some(known) = self.fingerprints.lock().get(&document.id) {
            return Some(known.clone());
        }
        let fingerprint = self.fingerprint_of_rejected(document).ok()?;
        let mut known = self.fingerprints.lock();
        if known.len() >= REMEMBERED {
            known.clear();
        }
        known.insert(document.id, fingerprint.clone());
        Some(fingerprint)
    }

    fn fingerprint_of_rejected(&self, document: &Document) -> anyhow::Result<String> {
        let mut renderer = Renderer::new(self);
        let mut original = || renderer.original(document, Forwarding::default());
        let mut hasher = blake3::Hasher::new_derive_key("meterpost rejected document");
        let of_set = if matches!(document.part, Part::Set(_)) { self.fingerprint_of_set(original()?) } else { None };
        if let Some(of_set) = of_set {
            hasher.update(&of_set);
            if is_test(original()?)? {
                hasher.update(b"test");
            }
        } else {
            hasher.update_reader(original()?)?;
        }
        Ok(hasher.finalize().to_hex()[..DIGITS].to_owned())
    }

    fn fingerprint_of_set(&self, interchange: Content) -> Option<[u8; 32]> {
        let (options, mut found) = (x12::Options { limits: self.site().settings.limits, bare_sets: false }, None);
        let keep = |event| {
            if let Event::Set(_, fingerprint) = event {
                found = Some(fingerprint);
            }
            anyhow::Ok(())
        };
        x12::read(interchange, &options, x12::Set::fingerprint, keep).ok()?.ok()?;
        found
    }
}

/// Whether ISA15 is T.
fn is_test(interchange: Content) -> std::io::Result<bool> {
    let mut start = Vec::new();
    interchange.take(256).read_to_end(&mut start)?;
    let isa15 = start.get(3).and_then(|separator| start.split(|byte| byte == separator).nth(15));
    Ok(matches!(isa15, Some(b"T")))
}
