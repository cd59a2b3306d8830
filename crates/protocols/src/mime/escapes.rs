//! The hex escapes that quoted-printable bodies and encoded parameters share.

/// Replaces each `escape` and two hex digits by their byte. A stray `escape` stays.
pub(super) fn unescaped(mut text: &[u8], escape: u8) -> Vec<u8> {
    let mut plain = Vec::with_capacity(text.len());
    while let [first, rest @ ..] = text {
        let mut byte = [*first];
        let is_escape = *first == escape && rest.get(..2).is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit));
        text = if is_escape && hex::decode_to_slice(&rest[..2], &mut byte).is_ok() { &rest[2..] } else { rest };
        plain.push(byte[0]);
    }
    plain
}
