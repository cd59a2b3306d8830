//! Ids. They are never given twice, and one partner's sort in the order in which they were given out.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// The longest id as text.
const TEXT: usize = 16 + 1 + 10;

/// The id of a file, a message or a blob: the microsecond at which it was made, or the next free number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub(super) u64);

/// A document is the n-th thing found in its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DocumentId {
    pub file: Id,
    pub number: u32,
}

#[derive(Debug, thiserror::Error)]
#[error("not an id that Meterpost gives out")]
pub struct NotAnId;

impl Id {
    /// A bound for listing from this id on.
    pub fn just_before(self) -> Self {
        Self(self.0.saturating_sub(1))
    }

    /// At least 14 hex digits. Bulk work writes millions, so this does without `format!`.
    fn text(self, buffer: &mut [u8; TEXT]) -> &str {
        let digits = self.digits(buffer);
        str::from_utf8(&buffer[..digits]).unwrap_or_default()
    }

    fn digits(self, buffer: &mut [u8]) -> usize {
        let digits = (16 - self.0.leading_zeros() as usize / 4).max(14);
        for (place, digit) in buffer[..digits].iter_mut().rev().enumerate() {
            *digit = b"0123456789abcdef"[(self.0 >> (4 * place)) as usize & 15];
        }
        digits
    }
}

impl DocumentId {
    fn text(self, buffer: &mut [u8; TEXT]) -> &str {
        let (file, mut number) = (self.file.digits(buffer), itoa::Buffer::new());
        let number = number.format(self.number).as_bytes();
        buffer[file] = b'-';
        buffer[file + 1..][..number.len()].copy_from_slice(number);
        str::from_utf8(&buffer[..file + 1 + number.len()]).unwrap_or_default()
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text(&mut [0; TEXT]))
    }
}

impl FromStr for Id {
    type Err = NotAnId;

    fn from_str(text: &str) -> Result<Self, NotAnId> {
        let digits = text.len() == 14 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        u64::from_str_radix(text, 16).ok().filter(|_| digits).map(Self).ok_or(NotAnId)
    }
}

impl fmt::Display for DocumentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text(&mut [0; TEXT]))
    }
}

impl FromStr for DocumentId {
    type Err = NotAnId;

    fn from_str(text: &str) -> Result<Self, NotAnId> {
        let (file, number) = text.split_once('-').ok_or(NotAnId)?;
        Ok(Self { file: file.parse()?, number: number.parse().map_err(|_| NotAnId)? })
    }
}

struct Parse<T>(PhantomData<T>);

impl<T: FromStr<Err = NotAnId>> de::Visitor<'_> for Parse<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }
}

macro_rules! stored_as_text {
    ($($id:ty),*) => {$(
        impl Serialize for $id {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(self.text(&mut [0; TEXT]))
            }
        }

        impl<'de> Deserialize<'de> for $id {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_str(Parse(PhantomData))
            }
        }
    )*};
}
stored_as_text!(Id, DocumentId);
