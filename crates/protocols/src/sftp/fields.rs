//! The parts that packets are made of. A field that runs past the end of its packet is [`Malformed`].

use bytes::{Buf, BufMut, Bytes, BytesMut};

use super::Malformed;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Attributes {
    pub size: Option<u64>,
    /// The file type and permissions, as in `st_mode`.
    pub mode: Option<u32>,
    /// In seconds since 1970.
    pub modified: Option<u32>,
}

impl Attributes {
    pub const FILE: u32 = 0o100_000;
    pub const FOLDER: u32 = 0o040_000;
    pub const LINK: u32 = 0o120_000;

    const HAS_SIZE: u32 = 0x01;
    const HAS_OWNER: u32 = 0x02;
    const HAS_MODE: u32 = 0x04;
    const HAS_TIMES: u32 = 0x08;
    const HAS_MORE: u32 = 0x8000_0000;

    /// `FILE`, `FOLDER`, `LINK` or another type, if the mode has one.
    pub fn kind(self) -> Option<u32> {
        self.mode.map(|mode| mode & 0o170_000).filter(|kind| *kind != 0)
    }

    /// Some servers leave the type out of the mode, and show it only in the line that `ls -l` or `dir` would print.
    pub fn or_kind_of(self, long_name: &[u8]) -> Self {
        let has_rights = long_name.get(1..10).is_some_and(|rights| rights.iter().all(|it| b"rwxsStT-".contains(it)));
        let shown = match long_name.first() {
            Some(b'-') if has_rights => Some(Self::FILE),
            Some(b'd') if has_rights => Some(Self::FOLDER),
            Some(b'l') if has_rights => Some(Self::LINK),
            _ => long_name.windows(7).any(|word| word == b" <DIR> ").then_some(Self::FOLDER),
        };
        Self { mode: self.kind().or(shown).map(|kind| kind | self.mode.unwrap_or(0)).or(self.mode), ..self }
    }

    pub(super) fn decode(body: &mut Bytes) -> Result<Self, Malformed> {
        let flags = body.try_get_u32()?;
        let has = |flag| flags & flag != 0;
        let size = has(Self::HAS_SIZE).then(|| body.try_get_u64()).transpose()?;
        let _user_and_group = has(Self::HAS_OWNER).then(|| body.try_get_u64()).transpose()?;
        let mode = has(Self::HAS_MODE).then(|| body.try_get_u32()).transpose()?;
        let _accessed = has(Self::HAS_TIMES).then(|| body.try_get_u32()).transpose()?;
        let modified = has(Self::HAS_TIMES).then(|| body.try_get_u32()).transpose()?;
        if has(Self::HAS_MORE) {
            for _ in 0..body.try_get_u32()? {
                let _name_and_value = (string(body)?, string(body)?);
            }
        }
        Ok(Self { size, mode, modified })
    }
}

pub(super) fn string(body: &mut Bytes) -> Result<Bytes, Malformed> {
    let length = body.try_get_u32()? as usize;
    if length > body.len() { Err(Malformed) } else { Ok(body.split_to(length)) }
}

/// Appends one packet, and fills in its length at the end.
#[must_use]
pub(super) struct Writer<'a> {
    out: &'a mut BytesMut,
    start: usize,
}

impl<'a> Writer<'a> {
    pub(super) fn new(out: &'a mut BytesMut) -> Self {
        Self { start: out.len(), out }
    }

    pub(super) fn head(self, kind: u8, id: u32) -> Self {
        self.out.put_slice(&[0, 0, 0, 0, kind]);
        self.u32(id)
    }

    pub(super) fn u32(self, number: u32) -> Self {
        self.out.put_u32(number);
        self
    }

    pub(super) fn u64(self, number: u64) -> Self {
        self.out.put_u64(number);
        self
    }

    pub(super) fn string(self, bytes: &[u8]) -> Self {
        self.out.put_u32(bytes.len() as u32);
        self.out.put_slice(bytes);
        self
    }

    pub(super) fn attributes(self, Attributes { size, mode, modified }: Attributes) -> Self {
        let flags = size.map_or(0, |_| Attributes::HAS_SIZE)
            | mode.map_or(0, |_| Attributes::HAS_MODE)
            | modified.map_or(0, |_| Attributes::HAS_TIMES);
        let with_size = size.into_iter().fold(self.u32(flags), Self::u64);
        [mode, modified, modified].into_iter().flatten().fold(with_size, Self::u32)
    }

    pub(super) fn finish(self) {
        let length = (self.out.len() - self.start - 4) as u32;
        self.out[self.start..self.start + 4].copy_from_slice(&length.to_be_bytes());
    }
}
