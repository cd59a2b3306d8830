//! Finds where a record ends by its brackets, and leaves the rest of the syntax to the parser.
//!
//! One thread does this for the whole input, so it takes 64 bytes at a time, and visits only those that matter.

const BLOCK: usize = u64::BITS as usize;

/// Starts at a record's opening brace.
#[derive(Default)]
pub(super) struct Scan {
    depth: usize,
    in_string: bool,
    /// Whether the next block's first byte follows a backslash.
    escaped: bool,
    /// The last byte of the earlier chunks, and the last that was not a space.
    last: u8,
    last_mark: u8,
}

impl Scan {
    /// Where the record ends. One that was cut short ends with its line, or where the next one plainly begins.
    pub(super) fn end_in(&mut self, chunk: &[u8]) -> Option<usize> {
        let (blocks, rest) = chunk.as_chunks::<BLOCK>();
        let mut padded = [b' '; BLOCK];
        padded[..rest.len()].copy_from_slice(rest);
        for (index, block) in blocks.iter().chain((!rest.is_empty()).then_some(&padded)).enumerate() {
            if let Some(end) = self.end_in_block(block, chunk, index * BLOCK) {
                return Some(end);
            }
        }
        (self.last, self.last_mark) = self.last_in(chunk);
        None
    }

    /// The block is at `from` in the chunk.
    #[inline]
    fn end_in_block(&mut self, block: &[u8; BLOCK], chunk: &[u8], from: usize) -> Option<usize> {
        let mut quotes = bits(block, |byte| byte == b'"');
        // Square brackets differ from braces in one bit.
        let mut marks =
            bits(block, |byte| ((byte | 0x20) == b'{') | ((byte | 0x20) == b'}') | (byte == b'\\') | (byte == b'\n'));
        let mut escaped = std::mem::take(&mut self.escaped).then_some(0);
        quotes &= !u64::from(escaped.is_some());
        while marks != 0 {
            let bit = marks.trailing_zeros() as usize;
            marks &= marks - 1;
            let (at, in_string) = (from + bit, self.in_string != is_odd(quotes & ((1 << bit) - 1)));
            match (in_string, block[bit]) {
                (true, b'\n') => return Some(at + 1),
                (true, b'\\') if escaped != Some(bit) => {
                    escaped = Some(bit + 1);
                    quotes &= !(2 << bit);
                    self.escaped = bit + 1 == BLOCK || at + 1 == chunk.len();
                }
                (true, _) => {}
                (_, b'{') if self.starts_record(&chunk[..at]) => return Some(at),
                (_, b'{' | b'[') => self.depth += 1,
                (_, b'}' | b']') if self.depth <= 1 => return Some(at + 1),
                (_, b'}' | b']') => self.depth -= 1,
                _ => {}
            }
        }
        self.in_string ^= is_odd(quotes);
        None
    }

    /// Whether a brace after these bytes starts its line, and cannot be a value.
    #[inline]
    fn starts_record(&self, before: &[u8]) -> bool {
        let (last, last_mark) = self.last_in(before);
        last == b'\n' && !matches!(last_mark, b'[' | b',' | b':')
    }

    #[inline]
    fn last_in(&self, bytes: &[u8]) -> (u8, u8) {
        (*bytes.last().unwrap_or(&self.last), *bytes.trim_ascii_end().last().unwrap_or(&self.last_mark))
    }
}

/// A bit for each byte that is `wanted`. The comparisons compile to vector instructions.
#[inline]
fn bits(block: &[u8; BLOCK], wanted: impl Fn(u8) -> bool) -> u64 {
    /// Multiplying by it moves the low bit of each of eight bytes into the top byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let mut flags = [0; BLOCK];
    for (flag, &byte) in flags.iter_mut().zip(block) {
        *flag = u8::from(wanted(byte));
    }
    let words = flags.as_chunks::<8>().0.iter().map(|word| u64::from_le_bytes(*word));
    words.enumerate().fold(0, |bits, (index, word)| bits | (word.wrapping_mul(GATHER) >> 56 << (8 * index)))
}

#[inline]
fn is_odd(bits: u64) -> bool {
    bits.count_ones() % 2 == 1
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::Scan;

    /// The same rule, a byte at a time.
    fn plainly(text: &[u8]) -> Option<usize> {
        let (mut depth, mut in_string, mut escaped, mut last, mut starts_line) = (0, false, false, 0, false);
        for (at, &byte) in text.iter().enumerate() {
            if in_string {
                match byte {
                    b'\n' => return Some(at + 1),
                    b'"' if !escaped => in_string = false,
                    _ => escaped = !escaped && byte == b'\\',
                }
                continue;
            }
            match byte {
                b'"' => in_string = true,
                b'{' if starts_line && !matches!(last, b'[' | b',' | b':') => return Some(at),
                b'{' | b'[' => depth += 1,
                b'}' | b']' if depth <= 1 => return Some(at + 1),
                b'}' | b']' => depth -= 1,
                _ => {}
            }
            starts_line = byte == b'\n';
            last = if byte.is_ascii_whitespace() { last } else { byte };
        }
        None
    }

    const PIECES: &[&str] = &[
        "{",
        "[",
        "}",
        "]",
        ",",
        ":",
        " ",
        "\n",
        "\\",
        "\"",
        "12.5",
        r#""}]{""#,
        r#""\"}""#,
        r#""\\""#,
        r#""\\\"]\n""#,
        r#""a longer text, which helps to fill a block""#,
        ",\n{",
    ];

    proptest! {
        #![proptest_config(usage::testing::seeded(2000))]

        #[test]
        fn agrees_with_a_plain_scan(pieces in prop::collection::vec(select(PIECES), 0..60), size in 1..200usize) {
            let (text, mut scan) = (format!("{{[{}", pieces.concat()), Scan::default());
            let mut chunks = text.as_bytes().chunks(size).enumerate();
            let end = chunks.find_map(|(index, chunk)| Some(index * size + scan.end_in(chunk)?));
            prop_assert_eq!(end, plainly(text.as_bytes()));
        }
    }
}
