//! Opens a PKCS#12 file (RFC 7292). OpenSSL checks the password and gives every certificate, but only the first key, so
//! the keys and their aliases are found here.

use std::sync::OnceLock;

use encoding_rs::UTF_16BE;
use openssl::pkcs12::Pkcs12;
use openssl::pkey::PKey;
use openssl::provider::Provider;
use openssl::x509::X509;

use super::{NamedKey, Unreadable};

const DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x01";
const KEY_BAG: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x0c\x0a\x01\x01";
const SHROUDED_KEY_BAG: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x0c\x0a\x01\x02";
const FRIENDLY_NAME: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x14";
const CONSTRUCTED: u8 = 0x20;
const MAX_DEPTH: usize = 24;

pub(super) struct Keystore {
    pub certificates: Vec<X509>,
    pub keys: Vec<NamedKey>,
}

/// `None` for a file of another form.
pub(super) fn open(file: &[u8], password: &str) -> Result<Option<Keystore>, Unreadable> {
    /// Windows and older Java protect these files with RC2, which OpenSSL 3 knows only through this provider.
    static LEGACY: OnceLock<Option<Provider>> = OnceLock::new();
    let Ok(store) = Pkcs12::from_der(file) else { return Ok(None) };
    if password.contains('\0') {
        return Err(Unreadable::Password);
    }
    let opened = store.parse2(password).or_else(|_| {
        LEGACY.get_or_init(|| Provider::try_load(None, "legacy", true).ok());
        store.parse2(password)
    });
    let mut keys = named_keys(file, password).unwrap_or_default();
    let Ok(opened) = opened else {
        // The MAC is optional, but OpenSSL opens no file without one. A key that opens proves the password.
        let has_mac = Element::first(file, 0).is_none_or(|whole| whole.children.len() > 2);
        if has_mac || keys.is_empty() {
            return Err(Unreadable::Password);
        }
        return Ok(Some(Keystore { certificates: Vec::new(), keys }));
    };
    // A key inside an encrypted part is seen only by OpenSSL.
    let unseen = opened.pkey.filter(|first| !keys.iter().any(|named| named.key.public_eq(first)));
    keys.extend(unseen.map(|key| NamedKey { alias: None, key }));
    Ok(Some(Keystore { certificates: opened.cert.into_iter().chain(opened.ca.into_iter().flatten()).collect(), keys }))
}

fn named_keys(file: &[u8], password: &str) -> Option<Vec<NamedKey>> {
    let parts = data_in(Element::first(file, 0)?.children.get(1)?)?;
    let mut keys = Vec::new();
    for bags in Element::first(&parts, 0)?.children.iter().filter_map(data_in) {
        keys.extend(Element::first(&bags, 0)?.children.iter().filter_map(|bag| key_in(bag, password)));
    }
    Some(keys)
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

/// A BER value. Bouncy Castle writes indefinite lengths, and strings in pieces.
struct Element<'a> {
    /// With its tag and length.
    size: usize,
    contents: &'a [u8],
    children: Vec<Element<'a>>,
}

impl<'a> Element<'a> {
    fn first(bytes: &'a [u8], depth: usize) -> Option<Self> {
        let [tag, form, rest @ ..] = bytes else { return None };
        let (digits, rest) = rest.split_at_checked(usize::from(form.saturating_sub(0x80)))?;
        let length = match form {
            0..0x80 => Some(usize::from(*form)),
            0x80 => None,
            0x81..=0x84 => Some(digits.iter().fold(0, |length, &digit| (length << 8) | usize::from(digit))),
            _ => return None,
        };
        let room = rest.get(..length.unwrap_or(rest.len())).filter(|_| depth < MAX_DEPTH)?;
        let (mut children, mut used) = (Vec::new(), 0);
        while tag & CONSTRUCTED != 0 && used < room.len() && !room[used..].starts_with(&[0, 0]) {
            let child = Self::first(&room[used..], depth + 1)?;
            used += child.size;
            children.push(child);
        }
        let whole = room.get(..length.unwrap_or(used + 2))?;
        Some(Self { size: 2 + digits.len() + whole.len(), contents: &whole[..length.unwrap_or(used)], children })
    }

    fn octets(&self) -> Vec<u8> {
        if self.children.is_empty() {
            self.contents.to_vec()
        } else {
            self.children.iter().flat_map(Self::octets).collect()
        }
    }
}
