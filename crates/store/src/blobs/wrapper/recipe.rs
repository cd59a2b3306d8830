//! A recipe, and its row: a mark, the rest as a zstd frame, and a CRC-32 of both and of the blob's own.

use bytes::{Buf, BufMut, Bytes};
use openssl::nid::Nid;

use super::Sealing;
use crate::blobs::list::{seal, unsealed};
use crate::packing::compress;
use crate::{Blob, Id};

/// It follows those of `Form`.
const MARK: u8 = 3;

/// Some bytes of the message's own and then `length` of the sealed file, so many `times`.
pub(super) struct Step {
    pub own: Vec<u8>,
    pub length: u64,
    pub times: u64,
}

pub struct Recipe {
    pub(super) sealing: Sealing,
    pub(super) steps: Vec<Step>,
}

impl Recipe {
    pub fn is_row(row: &[u8]) -> bool {
        row.first() == Some(&MARK)
    }

    pub fn to_row(&self, file: &Blob, blob_crc32: u32) -> std::io::Result<Bytes> {
        let (Sealing { cipher, key, iv, before, after }, mut plain) = (&self.sealing, Vec::new());
        let put_bytes = |plain: &mut Vec<u8>, bytes: &[u8]| {
            plain.put_u32(bytes.len() as u32);
            plain.put_slice(bytes);
        };
        plain.put_u64(file.id.0);
        plain.put_u64(file.size);
        plain.put_u32(file.crc32);
        plain.put_i32(cipher.map_or(0, |cipher| cipher.as_raw()));
        [key, iv, before, after].into_iter().for_each(|bytes| put_bytes(&mut plain, bytes));
        for Step { own, length, times } in &self.steps {
            put_bytes(&mut plain, own);
            plain.put_u64(*length);
            plain.put_u64(*times);
        }
        let mut row = [vec![MARK], compress(&plain)?].concat();
        row.put_u32_le(seal(&row, blob_crc32));
        Ok(row.into())
    }

    /// With the file that it needs. None if the row is damaged.
    pub fn from_row(row: &[u8], blob_crc32: u32) -> Option<(Self, Blob)> {
        let plain = zstd::decode_all(unsealed(row, blob_crc32)?.get(1..)?).ok()?;
        let rest = &mut &plain[..];
        let bytes = |rest: &mut &[u8]| {
            let length = rest.try_get_u32().ok()?;
            rest.split_off(..length as usize).map(<[u8]>::to_vec)
        };
        let file =
            Blob { id: Id(rest.try_get_u64().ok()?), size: rest.try_get_u64().ok()?, crc32: rest.try_get_u32().ok()? };
        let cipher = Some(rest.try_get_i32().ok()?).filter(|raw| *raw != 0).map(Nid::from_raw);
        let sealing =
            Sealing { cipher, key: bytes(rest)?, iv: bytes(rest)?, before: bytes(rest)?, after: bytes(rest)? };
        let mut steps = Vec::new();
        while !rest.is_empty() {
            steps.push(Step { own: bytes(rest)?, length: rest.try_get_u64().ok()?, times: rest.try_get_u64().ok()? });
        }
        Some((Self { sealing, steps }, file))
    }
}
