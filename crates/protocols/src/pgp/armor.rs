//! Takes a message out of its armor. One that is cut short, or is followed by another, is refused.

use std::io::{BufRead, Read, Seek, SeekFrom, Write};

use memchr::memmem;
use sequoia_openpgp::armor::{self, Kind, ReaderMode};

use super::framing::BEGIN;
use super::{Framing, OpenError};

const END: &[u8] = b"-----END PGP MESSAGE";

pub(super) fn dearmor(mut input: impl BufRead + Seek + Send + Sync, output: &mut impl Write) -> Result<(), OpenError> {
    let start = input.stream_position()?;
    let (mut window, mut begun, mut ended) = (Vec::new(), 0, false);
    while input.by_ref().take(64 * 1024).read_to_end(&mut window)? > 0 {
        begun += memmem::find_iter(&window, BEGIN).count();
        ended |= memmem::find(&window, END).is_some();
        window.drain(..window.len().saturating_sub(BEGIN.len() - 1));
    }
    if begun > 1 {
        // Sequoia would read the first and skip the rest in silence.
        return Err(OpenError::several());
    } else if !ended {
        return Err(OpenError::CutShort);
    }
    input.seek(SeekFrom::Start(start))?;
    input.skip_until(b'-')?;
    let armored = armor::Reader::from_reader(b"-".chain(input), ReaderMode::Tolerant(Some(Kind::Message)));
    super::open::copy_plaintext(armored, output, u64::MAX)
}

/// The packets of a signature part, whatever its armor calls them.
pub(super) fn packets_of(part: &[u8]) -> Result<Vec<u8>, OpenError> {
    if Framing::of(part) == Some(Framing::Binary) {
        return Ok(part.to_vec());
    }
    let mut packets = Vec::new();
    let read = armor::Reader::from_bytes(part, ReaderMode::VeryTolerant).read_to_end(&mut packets);
    read.map(|_| packets).map_err(|_| OpenError::BadSignature("the signature part holds no OpenPGP data".into()))
}
