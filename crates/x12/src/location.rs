//! Where a set lies in a stored file, so that it can be read again without the rest.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::delimiters::unwrapped;
use super::read::delimiters_of;

/// Room for the usual GE, IEA and line ends.
const TRAILERS: u64 = 64;
/// A stored range is trusted only this far before its bytes are read.
const MOST_RESERVED: u64 = 1 << 20;

/// The bytes of a set and of its two headers in the decoded stream, each with its terminator.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Location {
    pub isa: Range<u64>,
    pub gs: Range<u64>,
    pub set: Range<u64>,
}

impl Location {
    /// The set as an interchange of its own: the sender's ISA, GS and set, then a GE and an IEA that count one.
    /// Fails with `InvalidData` or `UnexpectedEof` if `decoded` is not the file that the location came from.
    pub fn extract(&self, mut decoded: impl Read + Seek) -> io::Result<Vec<u8>> {
        let mut append = |range: &Range<u64>, out: &mut Vec<u8>| {
            let len = range.end.saturating_sub(range.start);
            decoded.seek(SeekFrom::Start(range.start))?;
            if decoded.by_ref().take(len).read_to_end(out)? as u64 == len {
                Ok(())
            } else {
                Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the stored file ends before the set does"))
            }
        };
        // What follows the ISA shows whether the sender breaks lines after terminators.
        let size =
            [&self.isa, &self.gs, &self.set].map(|range| range.end.saturating_sub(range.start).min(MOST_RESERVED));
        let mut out = Vec::with_capacity((size.iter().sum::<u64>() + TRAILERS) as usize);
        append(&(self.isa.start..self.isa.end + 2), &mut out)?;
        let delimiters = delimiters_of(&out)
            .ok_or_else(|| io::Error::new(io::ErrorKind::InvalidData, "the stored file has no ISA where it had one"))?;
        out.truncate(out.len() - 2);
        let ending = delimiters.ending();
        let line_end = ending.strip_prefix(delimiters.terminator.as_bytes()).unwrap_or_default();
        let trailer = |tag: &str, header: &[u8], n: usize| {
            let control = delimiters.element.split(header).nth(n).map_or(&[][..], |range| &header[range]);
            let control: Vec<u8> = unwrapped(control).collect();
            [[tag.as_bytes(), b"1", &control].join(delimiters.element.as_bytes()), ending.clone()].concat()
        };

        let iea = trailer("IEA", &out, 13);
        out.extend(line_end);
        let gs_start = out.len();
        append(&self.gs, &mut out)?;
        let ge = trailer("GE", &out[gs_start..], 6);
        out.extend(line_end);
        append(&self.set, &mut out)?;
        // A set that lost its SE ends wherever the next envelope segment began.
        let last = delimiters.terminator.find_all(&out).next_back().map_or(0, |terminator| terminator.end);
        if last == out.len() {
            out.extend(line_end);
        } else if !out[last..].iter().all(|&byte| delimiters.is_gap(byte)) {
            out.extend(&ending);
        }
        out.extend(ge);
        out.extend(iea);
        Ok(out)
    }
}
