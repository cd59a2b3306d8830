//! The ASN.1 of a key file, as far as it is needed to find keys and to see what opening them would cost.

const INTEGER: u8 = 0x02;
const OCTET_STRING: u8 = 0x04;
const CONSTRUCTED: u8 = 0x20;
const MAX_DEPTH: usize = 24;

/// A BER value. Bouncy Castle writes indefinite lengths, and strings in pieces.
pub(super) struct Element<'a> {
    tag: u8,
    /// With its tag and length.
    size: usize,
    pub contents: &'a [u8],
    pub children: Vec<Element<'a>>,
}

impl<'a> Element<'a> {
    pub fn first(bytes: &'a [u8]) -> Option<Self> {
        Self::read(bytes, 0)
    }

    fn read(bytes: &'a [u8], depth: usize) -> Option<Self> {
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
            let child = Self::read(&room[used..], depth + 1)?;
            used += child.size;
            children.push(child);
        }
        let whole = room.get(..length.unwrap_or(used + 2))?;
        let size = 2 + digits.len() + whole.len();
        Some(Self { tag: *tag, size, contents: &whole[..length.unwrap_or(used)], children })
    }

    pub fn octets(&self) -> Vec<u8> {
        if self.children.is_empty() {
            self.contents.to_vec()
        } else {
            self.children.iter().flat_map(Self::octets).collect()
        }
    }

    /// An INTEGER's value, without regard to its sign. One that does not fit is `u64::MAX`.
    pub fn number(&self) -> Option<u64> {
        let append = |number: u64, digit: &u8| number.saturating_mul(256).saturating_add(u64::from(*digit));
        (self.tag == INTEGER).then(|| self.contents.iter().fold(0, append))
    }

    /// The iterations that it takes to derive every key within it from a password. The parameters of PBE, PBKDF2 and
    /// scrypt all start with a salt, which their cost follows.
    pub fn iterations(&self) -> u64 {
        let own = match &self.children[..] {
            [salt, rest @ ..] if salt.tag & !CONSTRUCTED == OCTET_STRING => {
                match Vec::from_iter(rest.iter().map_while(Self::number))[..] {
                    [] => 0,
                    [n, r, p, ..] => n.saturating_mul(r).saturating_mul(p),
                    [count, ..] => count,
                }
            }
            _ => 0,
        };
        self.children.iter().map(Self::iterations).fold(own, u64::saturating_add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_derivation_gives_its_cost() {
        let pbe = b"\x30\x07\x04\x01s\x02\x02\x08\x00";
        let iterations = |bytes: &[u8]| Element::first(bytes).unwrap().iterations();
        assert_eq!(iterations(pbe), 2048);
        assert_eq!(iterations(&[&b"\x30\x80"[..], pbe, pbe, b"\0\0"].concat()), 4096);
        // PBKDF2 with a key length of 32, and scrypt with N = 16384, r = 8 and p = 2.
        assert_eq!(iterations(b"\x30\x0a\x04\x01s\x02\x02\x08\x00\x02\x01\x20"), 2048);
        assert_eq!(iterations(b"\x30\x0d\x04\x01s\x02\x02\x40\x00\x02\x01\x08\x02\x01\x02"), 262_144);
        assert_eq!(iterations(b"\x30\x0e\x04\x01s\x02\x09\x01\0\0\0\0\0\0\0\0"), u64::MAX);
        // An elliptic curve's base point and order are no salt and count.
        assert_eq!(iterations(b"\x30\x09\x02\x01\x01\x04\x01g\x02\x01\x7f"), 0);
    }
}
