//! A stand-in for each private value: of the same length and classes of characters, and shared with no other value.
//!
//! Each is drawn from the key and the value until one fits, so only the number of that draw has to be remembered.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::ops::RangeInclusive;

use super::public::gains_meaning;

/// A shorter value turns up in any text by chance.
pub(super) const REAL_LENGTH: usize = 4;
/// A longer one never does.
const LONGEST_BY_CHANCE: usize = 16;

/// Draws before this one must hold no value of the file. Where its values are so many that all such draws fail, as
/// with meters 0 to 9, a stand-in may equal another value.
const CROWDED: u16 = 100;
/// From this draw on, a digit may become a letter and a letter a digit.
const FULL: u16 = 1000;
const LAST: u16 = u16::MAX;

const ANY: &[u8] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
/// Letters of Windows-1252 that are in no UTF-8, so that the file's encoding is still detected as before.
const WINDOWS_LETTERS: RangeInclusive<u8> = 0xf8..=0xff;

pub(super) struct Substitutes {
    key: [u8; 32],
    hasher: RandomState,
    /// By the hash of each private value, the draw that gave its stand-in.
    draws: HashMap<u64, Option<u16>>,
    /// The hashes of the stand-ins.
    taken: HashSet<u64>,
    /// Of the values that a stand-in could hold by chance.
    lengths: BTreeSet<usize>,
    /// Those outside ASCII, which may be letters.
    delimiters: HashSet<Vec<u8>>,
}

impl Substitutes {
    pub(super) fn new(key: [u8; 32]) -> Self {
        let (hasher, draws, taken, lengths, delimiters) = Default::default();
        Self { key, hasher, draws, taken, lengths, delimiters }
    }

    pub(super) fn avoid(&mut self, value: &[u8]) {
        if has_letter_or_digit(value) {
            self.draws.insert(self.hasher.hash_one(value), None);
            self.lengths.extend(Some(value.len()).filter(|len| (REAL_LENGTH..=LONGEST_BY_CHANCE).contains(len)));
        }
    }

    pub(super) fn avoid_delimiter(&mut self, delimiter: &[u8]) {
        if !delimiter.is_ascii() && !self.delimiters.contains(delimiter) {
            self.delimiters.insert(delimiter.to_vec());
        }
    }

    /// The same value always gets the same stand-in, and no other value gets it.
    pub(super) fn replace(&mut self, value: &mut [u8]) -> io::Result<()> {
        let hash = self.hasher.hash_one(&*value);
        let stand_in = match self.draws.get(&hash) {
            Some(&Some(draw)) => self.draw(value, draw),
            _ if !has_letter_or_digit(value) => return Ok(()),
            _ => {
                let (draw, stand_in) = self.find(value, |draw, stand_in| {
                    !self.taken.contains(&self.hasher.hash_one(stand_in))
                        && (draw >= CROWDED || !self.holds_a_value(stand_in))
                })?;
                self.draws.insert(hash, Some(draw));
                self.taken.insert(self.hasher.hash_one(stand_in.as_slice()));
                stand_in
            }
        };
        value.copy_from_slice(&stand_in);
        Ok(())
    }

    /// For text that identifies nothing, and so may share its stand-in.
    pub(super) fn scramble(&self, text: &mut [u8]) -> io::Result<()> {
        if has_letter_or_digit(text) {
            let (_, stand_in) = self.find(text, |_, _| true)?;
            text.copy_from_slice(&stand_in);
        }
        Ok(())
    }

    fn find(&self, value: &[u8], is_free: impl Fn(u16, &[u8]) -> bool) -> io::Result<(u16, Vec<u8>)> {
        let fits = |(draw, it): &(u16, Vec<u8>)| it != value && is_free(*draw, it) && !gains_meaning(value, it);
        (0..=LAST).map(|draw| (draw, self.draw(value, draw))).find(fits).ok_or_else(|| {
            let len = value.len();
            io::Error::other(format!("it has too many values of length {len} to keep them apart; redact a part of it"))
        })
    }

    fn holds_a_value(&self, stand_in: &[u8]) -> bool {
        let parts = self.lengths.range(..stand_in.len()).flat_map(|&len| stand_in.windows(len));
        parts.chain([stand_in]).any(|part| self.draws.contains_key(&self.hasher.hash_one(part)))
    }

    fn draw(&self, value: &[u8], draw: u16) -> Vec<u8> {
        let mut random = vec![0; 2 * value.len()];
        let mut hasher = blake3::Hasher::new_keyed(&self.key);
        hasher.update(&draw.to_le_bytes()).update(value).finalize_xof().fill(&mut random);
        let mut stand_in = Vec::with_capacity(value.len());
        for ((bytes, character), &random) in characters(value).zip(random.as_chunks().0) {
            let random = usize::from(u16::from_le_bytes(random));
            let of = |alphabet: &[u8]| alphabet[random % alphabet.len()];
            match bytes {
                _ if !character.is_alphanumeric() => stand_in.extend(bytes),
                [_] if draw >= FULL => stand_in.push(of(ANY)),
                [b'0'..=b'9'] => stand_in.push(of(&ANY[..10])),
                [b'A'..=b'Z'] => stand_in.push(of(&ANY[10..36])),
                [b'a'..=b'z'] => stand_in.push(of(&ANY[36..])),
                [_] => stand_in.extend(self.no_delimiter(WINDOWS_LETTERS.map(|letter| vec![letter]), random)),
                _ => stand_in.extend(self.no_delimiter(alphabet(character).map(|it| it.to_string().into()), random)),
            }
        }
        stand_in
    }

    fn no_delimiter(&self, letters: impl Iterator<Item = Vec<u8>>, random: usize) -> Vec<u8> {
        let mut letters: Vec<_> = letters.collect();
        let first = random % letters.len();
        letters.rotate_left(first);
        letters.swap_remove(letters.iter().position(|letter| !self.delimiters.contains(letter)).unwrap_or(0))
    }
}

/// Letters that are as long as this one in every encoding that has it.
fn alphabet(letter: char) -> RangeInclusive<char> {
    match letter {
        ..'\u{100}' => 'À'..='Ö',
        '\u{100}'..'\u{800}' => 'А'..='я',
        '\u{800}'..'\u{10000}' => 'ぁ'..='ん',
        _ => '\u{10400}'..='\u{1044f}',
    }
}

fn has_letter_or_digit(value: &[u8]) -> bool {
    characters(value).any(|(_, character)| character.is_alphanumeric())
}

/// Each character with its bytes, in UTF-8 or else Windows-1252.
fn characters(value: &[u8]) -> impl Iterator<Item = (&[u8], char)> {
    let utf8 = str::from_utf8(value).ok().filter(|_| matches!(x12::text(value), Cow::Borrowed(_)));
    let wide = utf8.into_iter().flat_map(str::char_indices).map(|(at, it)| (&value[at..at + it.len_utf8()], it));
    let narrow = value.chunks(1).filter(move |_| utf8.is_none());
    wide.chain(narrow.flat_map(|byte| x12::text(byte).chars().next().map(|character| (byte, character))))
}
