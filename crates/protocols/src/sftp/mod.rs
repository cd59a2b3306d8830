//! The packets of SFTP version 3, with OpenSSH's `posix-rename`, `fsync` and `limits` extensions, in both directions.
//!
//! Names and handles stay bytes, because servers hand out binary handles and names in any encoding, and both must go
//! back unchanged. File data is never copied out of its packet. A packet that ends early is [`Malformed`].

mod fields;

use bytes::{Buf, Bytes, BytesMut};

pub use self::fields::Attributes;
use self::fields::{Writer, string};

/// `Init` and `Version` carry this where every other packet has its id.
pub const VERSION: u32 = 3;

pub const POSIX_RENAME: &[u8] = b"posix-rename@openssh.com";
pub const FSYNC: &[u8] = b"fsync@openssh.com";
pub const LIMITS: &[u8] = b"limits@openssh.com";

/// The flags of `Open`.
pub mod flag {
    pub const READ: u32 = 0x01;
    pub const WRITE: u32 = 0x02;
    pub const APPEND: u32 = 0x04;
    pub const CREATE: u32 = 0x08;
    pub const TRUNCATE: u32 = 0x10;
    pub const EXCLUSIVE: u32 = 0x20;
}

mod kind {
    pub const INIT: u8 = 1;
    pub const VERSION: u8 = 2;
    pub const OPEN: u8 = 3;
    pub const CLOSE: u8 = 4;
    pub const READ: u8 = 5;
    pub const WRITE: u8 = 6;
    pub const LSTAT: u8 = 7;
    pub const FSTAT: u8 = 8;
    pub const SETSTAT: u8 = 9;
    pub const FSETSTAT: u8 = 10;
    pub const OPENDIR: u8 = 11;
    pub const READDIR: u8 = 12;
    pub const REMOVE: u8 = 13;
    pub const REALPATH: u8 = 16;
    pub const STAT: u8 = 17;
    pub const RENAME: u8 = 18;
    pub const STATUS: u8 = 101;
    pub const HANDLE: u8 = 102;
    pub const DATA: u8 = 103;
    pub const NAME: u8 = 104;
    pub const ATTRS: u8 = 105;
    pub const EXTENDED: u8 = 200;
    pub const EXTENDED_REPLY: u8 = 201;
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a malformed SFTP packet")]
pub struct Malformed;

impl From<bytes::TryGetError> for Malformed {
    fn from(_: bytes::TryGetError) -> Self {
        Self
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    Init,
    Open {
        path: Bytes,
        flags: u32,
    },
    Close {
        handle: Bytes,
    },
    Read {
        handle: Bytes,
        offset: u64,
        length: u32,
    },
    Write {
        handle: Bytes,
        offset: u64,
        data: Bytes,
    },
    /// Also `lstat`: the server has no links, and the client follows them.
    Stat {
        path: Bytes,
    },
    HandleStat {
        handle: Bytes,
    },
    SetStat {
        path: Bytes,
        attributes: Attributes,
    },
    HandleSetStat {
        handle: Bytes,
        attributes: Attributes,
    },
    OpenFolder {
        path: Bytes,
    },
    ReadFolder {
        handle: Bytes,
    },
    Remove {
        path: Bytes,
    },
    RealPath {
        path: Bytes,
    },
    Rename {
        from: Bytes,
        to: Bytes,
    },
    /// A rename that may replace its target.
    PosixRename {
        from: Bytes,
        to: Bytes,
    },
    Sync {
        handle: Bytes,
    },
    Limits,
    /// Links, making and removing folders, and every other extension.
    Other {
        kind: u8,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    /// With the names of the extensions on offer.
    Version(Vec<Bytes>),
    Status(Code, String),
    Handle(Bytes),
    Data(Bytes),
    Names(Vec<DirectoryEntry>),
    Attributes(Attributes),
    Limits {
        packet: u64,
        read: u64,
        write: u64,
        handles: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Ok = 0,
    EndOfFile = 1,
    NoSuchFile = 2,
    PermissionDenied = 3,
    Failure = 4,
    BadMessage = 5,
    Unsupported = 8,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DirectoryEntry {
    pub name: Bytes,
    /// The line that `ls -l` shows.
    pub long: Bytes,
    pub attributes: Attributes,
}

impl Request {
    /// Reads a packet without its length. The id is known even if the rest is malformed, so that it can be answered.
    pub fn decode(mut packet: Bytes) -> Result<(u32, Result<Self, Malformed>), Malformed> {
        let (kind, id) = (packet.try_get_u8()?, packet.try_get_u32()?);
        Ok((id, Self::decode_body(kind, &mut packet)))
    }

    fn decode_body(kind: u8, body: &mut Bytes) -> Result<Self, Malformed> {
        Ok(match kind {
            kind::INIT => Self::Init,
            kind::OPEN => Self::Open { path: string(body)?, flags: body.try_get_u32()? },
            kind::CLOSE => Self::Close { handle: string(body)? },
            kind::READ => {
                Self::Read { handle: string(body)?, offset: body.try_get_u64()?, length: body.try_get_u32()? }
            }
            kind::WRITE => Self::Write { handle: string(body)?, offset: body.try_get_u64()?, data: string(body)? },
            kind::STAT | kind::LSTAT => Self::Stat { path: string(body)? },
            kind::FSTAT => Self::HandleStat { handle: string(body)? },
            kind::SETSTAT => Self::SetStat { path: string(body)?, attributes: Attributes::decode(body)? },
            kind::FSETSTAT => Self::HandleSetStat { handle: string(body)?, attributes: Attributes::decode(body)? },
            kind::OPENDIR => Self::OpenFolder { path: string(body)? },
            kind::READDIR => Self::ReadFolder { handle: string(body)? },
            kind::REMOVE => Self::Remove { path: string(body)? },
            kind::REALPATH => Self::RealPath { path: string(body)? },
            kind::RENAME => Self::Rename { from: string(body)?, to: string(body)? },
            kind::EXTENDED => match &*string(body)? {
                POSIX_RENAME => Self::PosixRename { from: string(body)?, to: string(body)? },
                FSYNC => Self::Sync { handle: string(body)? },
                LIMITS => Self::Limits,
                _ => Self::Other { kind },
            },
            _ => Self::Other { kind },
        })
    }

    pub fn encode(&self, id: u32, out: &mut BytesMut) {
        let writer = Writer::new(out);
        let packet = |kind| writer.head(kind, id);
        match self {
            Self::Init => packet(kind::INIT),
            Self::Open { path, flags } => packet(kind::OPEN).string(path).u32(*flags).attributes(Attributes::default()),
            Self::Close { handle } => packet(kind::CLOSE).string(handle),
            Self::Read { handle, offset, length } => packet(kind::READ).string(handle).u64(*offset).u32(*length),
            Self::Write { handle, offset, data } => packet(kind::WRITE).string(handle).u64(*offset).string(data),
            Self::Stat { path } => packet(kind::STAT).string(path),
            Self::HandleStat { handle } => packet(kind::FSTAT).string(handle),
            Self::SetStat { path, attributes } => packet(kind::SETSTAT).string(path).attributes(*attributes),
            Self::HandleSetStat { handle, attributes } => packet(kind::FSETSTAT).string(handle).attributes(*attributes),
            Self::OpenFolder { path } => packet(kind::OPENDIR).string(path),
            Self::ReadFolder { handle } => packet(kind::READDIR).string(handle),
            Self::Remove { path } => packet(kind::REMOVE).string(path),
            Self::RealPath { path } => packet(kind::REALPATH).string(path),
            Self::Rename { from, to } => packet(kind::RENAME).string(from).string(to),
            Self::PosixRename { from, to } => packet(kind::EXTENDED).string(POSIX_RENAME).string(from).string(to),
            Self::Sync { handle } => packet(kind::EXTENDED).string(FSYNC).string(handle),
            Self::Limits => packet(kind::EXTENDED).string(LIMITS),
            Self::Other { kind } => packet(*kind),
        }
        .finish();
    }
}

impl Reply {
    pub const OK: Self = Self::Status(Code::Ok, String::new());
    pub const END: Self = Self::Status(Code::EndOfFile, String::new());

    /// Reads a packet without its length.
    pub fn decode(mut packet: Bytes) -> Result<(u32, Self), Malformed> {
        let body = &mut packet;
        let (kind, id) = (body.try_get_u8()?, body.try_get_u32()?);
        let reply = match kind {
            kind::VERSION => {
                let mut extensions = Vec::new();
                while let (Ok(name), Ok(_revision)) = (string(body), string(body)) {
                    extensions.push(name);
                }
                Self::Version(extensions)
            }
            kind::STATUS => {
                let code = Code::from_number(body.try_get_u32()?);
                // Some old servers end the packet after the code.
                Self::Status(code, String::from_utf8_lossy(&string(body).unwrap_or_default()).into_owned())
            }
            kind::HANDLE => Self::Handle(string(body)?),
            kind::DATA => Self::Data(string(body)?),
            kind::NAME => {
                let count = body.try_get_u32()?;
                let entry = |_| {
                    Ok(DirectoryEntry {
                        name: string(body)?,
                        long: string(body)?,
                        attributes: Attributes::decode(body)?,
                    })
                };
                Self::Names((0..count).map(entry).collect::<Result<_, Malformed>>()?)
            }
            kind::ATTRS => Self::Attributes(Attributes::decode(body)?),
            kind::EXTENDED_REPLY => Self::Limits {
                packet: body.try_get_u64()?,
                read: body.try_get_u64()?,
                write: body.try_get_u64()?,
                handles: body.try_get_u64()?,
            },
            _ => return Err(Malformed),
        };
        Ok((id, reply))
    }

    pub fn encode(&self, id: u32, out: &mut BytesMut) {
        let writer = Writer::new(out);
        let start = |kind, id| writer.head(kind, id);
        match self {
            Self::Version(names) => {
                names.iter().fold(start(kind::VERSION, VERSION), |w, name| w.string(name).string(b"1"))
            }
            Self::Status(code, text) => start(kind::STATUS, id).u32(*code as u32).string(text.as_bytes()).string(b"en"),
            Self::Handle(handle) => start(kind::HANDLE, id).string(handle),
            Self::Data(data) => start(kind::DATA, id).string(data),
            Self::Names(entries) => entries.iter().fold(start(kind::NAME, id).u32(entries.len() as u32), |w, entry| {
                w.string(&entry.name).string(&entry.long).attributes(entry.attributes)
            }),
            Self::Attributes(attributes) => start(kind::ATTRS, id).attributes(*attributes),
            Self::Limits { packet, read, write, handles } => {
                start(kind::EXTENDED_REPLY, id).u64(*packet).u64(*read).u64(*write).u64(*handles)
            }
        }
        .finish();
    }
}

impl Code {
    fn from_number(number: u32) -> Self {
        [Self::Ok, Self::EndOfFile, Self::NoSuchFile, Self::PermissionDenied, Self::BadMessage, Self::Unsupported]
            .into_iter()
            .find(|code| *code as u32 == number)
            .unwrap_or(Self::Failure)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_binary_handle_goes_back_unchanged() {
        let (_, reply) = Reply::decode(Bytes::from_static(b"\x66\0\0\0\x07\0\0\0\x02\xff\x80")).unwrap();
        let Reply::Handle(handle) = reply else { panic!("{reply:?}") };
        let mut out = BytesMut::new();
        Request::Close { handle }.encode(8, &mut out);
        assert_eq!(&out[..], b"\0\0\0\x0b\x04\0\0\0\x08\0\0\0\x02\xff\x80");
    }

    #[test]
    fn a_status_needs_no_text_and_an_unknown_code_is_a_failure() {
        let reply = Reply::decode(Bytes::from_static(b"\x65\0\0\0\x01\0\0\0\x0e"));
        assert_eq!(reply, Ok((1, Reply::Status(Code::Failure, String::new()))));
    }

    #[test]
    fn the_long_name_gives_the_type_only_if_the_mode_has_none() {
        let kind = |mode, long: &str| Attributes { mode, ..Attributes::default() }.or_kind_of(long.as_bytes()).kind();
        assert_eq!(kind(Some(0o755), "drwxr-xr-x 1 a a 0 Dec 1 09:30 old"), Some(Attributes::FOLDER));
        assert_eq!(kind(None, "12-01-26  09:30AM   <DIR>   old"), Some(Attributes::FOLDER));
        assert_eq!(kind(None, "lrwxrwxrwx 1 a a 5 Dec 1 09:30 last"), Some(Attributes::LINK));
        assert_eq!(kind(Some(Attributes::FILE), "drwxr-xr-x"), Some(Attributes::FILE));
        assert_eq!(kind(Some(0o644), "daily-usage.edi"), None);
    }

    #[test]
    fn a_write_cut_anywhere_is_malformed() {
        let write = Request::Write { handle: "1".into(), offset: 9, data: "ISA".into() };
        let mut out = BytesMut::new();
        write.encode(5, &mut out);
        let packet = out.freeze().slice(4..);
        assert_eq!(Request::decode(packet.clone()), Ok((5, Ok(write))));
        for end in 0..packet.len() {
            assert_eq!(Request::decode(packet.slice(..end)).and_then(|(_, request)| request), Err(Malformed));
        }
    }
}
