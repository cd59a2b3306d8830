//! The codes that a guide allows in one place.

/// The first is compared as one integer, because most lists have one code and the others name the commonest first.
#[derive(Clone, Copy)]
pub(super) struct Codes {
    /// Between spaces.
    pub text: &'static str,
    first: Packed,
    has_more: bool,
}

/// A code of up to seven bytes behind a one. Every longer code is 0.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Packed(u64);

impl Packed {
    #[inline]
    pub const fn of(code: &[u8]) -> Self {
        Self(match *code {
            [a, b] => u64::from_be_bytes([0, 0, 0, 0, 0, 1, a, b]),
            [a, b, c] => u64::from_be_bytes([0, 0, 0, 0, 1, a, b, c]),
            _ if code.len() > 7 => 0,
            _ => {
                let (mut packed, mut at) = (1, 0);
                while at < code.len() {
                    (packed, at) = (packed << 8 | code[at] as u64, at + 1);
                }
                packed
            }
        })
    }
}

impl Codes {
    pub const fn new(text: &'static str) -> Self {
        let mut end = 0;
        while end < text.len() && text.as_bytes()[end] != b' ' {
            end += 1;
        }
        assert!(end <= 7, "a code is packed into seven bytes");
        Self { text, first: Packed::of(text.as_bytes().split_at(end).0), has_more: end < text.len() }
    }

    #[inline]
    pub fn lists(&self, code: &[u8]) -> bool {
        self.lists_packed(code, Packed::of(code))
    }

    #[inline]
    pub fn lists_packed(&self, code: &[u8], packed: Packed) -> bool {
        self.first == packed || self.has_more && self.search(code)
    }

    #[inline(never)]
    fn search(&self, code: &[u8]) -> bool {
        self.text.as_bytes().split(|&byte| byte == b' ').any(|listed| listed.iter().eq(code))
    }
}

#[cfg(test)]
mod tests {
    use super::Codes;

    #[test]
    fn only_a_whole_listed_code_is_listed() {
        let sent = ["1", "01", "\u{1}1", "\0\x31", "15", "150", "1500", "NAICS", "1 15", "", "150NAICS1"];
        for text in ["1", "15", "150", "NAICS", "1 15", "150 NAICS 1"] {
            for code in sent {
                assert_eq!(
                    Codes::new(text).lists(code.as_bytes()),
                    text.split(' ').any(|it| it == code),
                    "{text}: {code}"
                );
            }
        }
    }
}
