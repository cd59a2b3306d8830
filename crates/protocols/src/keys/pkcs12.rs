//! Opens a PKCS#12 file (RFC 7292). OpenSSL checks the password and gives every certificate, but only the first key, so
//! the keys and their aliases are found here.

use encoding_rs::UTF_16BE;
use openssl::pkcs12::Pkcs12;
use openssl::pkey::PKey;
use openssl::x509::X509;

use super::ber::Element;
use super::outcome::check_iterations;
use super::{NamedKey, Unreadable, load_legacy_ciphers};

const DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x01";
const KEY_BAG: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x0c\x0a\x01\x01";
const SHROUDED_KEY_BAG: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x0c\x0a\x01\x02";
const FRIENDLY_NAME: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x14";

pub(super) struct Keystore {
    pub certificates: Vec<X509>,
    pub keys: Vec<NamedKey>,
}

/// `None` for a file of another form.
pub(super) fn open(file: &[u8], password: &str) -> Result<Option<Keystore>, Unreadable> {
    let Ok(store) = Pkcs12::from_der(file) else { return Ok(None) };
    let contents = Contents::of(file).ok_or(Unreadable::DamagedKeystore)?;
    check_iterations(contents.iterations)?;
    if password.contains('\0') {
        return Err(Unreadable::Password);
    }
    load_legacy_ciphers();
    let Ok(opened) = store.parse2(password) else {
        // The MAC is optional, but OpenSSL opens no file without one. A key that opens proves the password.
        let keys = if contents.has_mac { Vec::new() } else { contents.keys(password) };
        if keys.is_empty() {
            return Err(Unreadable::Password);
        }
        return Ok(Some(Keystore { certificates: Vec::new(), keys }));
    };
    let mut keys = contents.keys(password);
    // A key inside an encrypted part is seen only by OpenSSL.
    let unseen = opened.pkey.filter(|first| !keys.iter().any(|named| named.key.public_eq(first)));
    keys.extend(unseen.map(|key| NamedKey { alias: None, key }));
    Ok(Some(Keystore { certificates: opened.cert.into_iter().chain(opened.ca.into_iter().flatten()).collect(), keys }))
}

/// What a file shows without its password.
struct Contents {
    /// Those that are not encrypted as a whole. Each is a list of bags.
    parts: Vec<Vec<u8>>,
    has_mac: bool,
    iterations: u64,
}

impl Contents {
    fn of(file: &[u8]) -> Option<Self> {
        let whole = Element::first(file)?;
        let (list, mac) = (data_in(whole.children.get(1)?)?, whole.children.get(2));
        let list = Element::first(&list)?;
        let parts = Vec::from_iter(list.children.iter().filter_map(data_in));
        let of_mac = mac.and_then(|mac| mac.children.get(2)?.number()).unwrap_or(0);
        let mut iterations = of_mac.saturating_add(whole.iterations()).saturating_add(list.iterations());
        for part in &parts {
            iterations = iterations.saturating_add(Element::first(part)?.iterations());
        }
        Some(Self { parts, has_mac: mac.is_some(), iterations })
    }

    fn keys(&self, password: &str) -> Vec<NamedKey> {
        let bags = self.parts.iter().filter_map(|part| Element::first(part)).flat_map(|part| part.children);
        bags.filter_map(|bag| key_in(&bag, password)).collect()
    }
}

/// The bytes of a ContentInfo that is not encrypted.
fn data_in(info: &Element) -> Option<Vec<u8>> {
    let [kind, content] = &info.children[..] else { return None };
    (kind.contents == DATA).then(|| content.octets())
}

fn key_in(bag: &Element, password: &str) -> Option<NamedKey> {
    let [kind, value, rest @ ..] = &bag.children[..] else { return None };
    let key = match kind.contents {
        KEY_BAG => PKey::private_key_from_pkcs8(value.contents).ok()?,
        SHROUDED_KEY_BAG => PKey::private_key_from_pkcs8_passphrase(value.contents, password.as_bytes()).ok()?,
        _ => return None,
    };
    let alias = rest.iter().flat_map(|set| &set.children).find_map(|attribute| match &attribute.children[..] {
        [kind, name] if kind.contents == FRIENDLY_NAME => Some(UTF_16BE.decode(&name.octets()).0.into_owned()),
        _ => None,
    });
    Some(NamedKey { alias, key })
}
