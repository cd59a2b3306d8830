//! Takes a message out of its armor. One that is cut short, or is followed by another, is refused.

use std::io::{BufRead, Read, Seek, Write};

use memchr::memmem;
use sequoia_openpgp::armor::{self, Kind, ReaderMode};

use super::OpenError;
use super::framing::BEGIN;

const END: &[u8] = b"-----END PGP MESSAGE";

pub(super) fn dearmor(mut input: impl BufRead + Seek + Send + Sync, output: &mut impl Write) -> Result<(), OpenError> {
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
    input.rewind()?;
    input.skip_until(b'-')?;
    let armored = armor::Reader::from_reader(b"-".chain(input), ReaderMode::Tolerant(Some(Kind::Message)));
    super::open::copy_plaintext(armored, output, u64::MAX)
}
