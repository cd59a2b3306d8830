//! MIME entities, read and written as streams of bytes.
//!
//! Nothing here changes a line end or decodes text, because signatures cover the bytes as they were sent. Memory is
//! bounded by a few buffers whatever the size of a part. Bad input is an [`io::Error`] that holds a [`Malformed`];
//! any other error comes from the reader or writer underneath, unchanged.
//!
//! A `window` buffers the input, `headers` and `parameters` read its fields, `multipart` splits its body, and
//! `encoding` decodes each part.

mod encoding;
mod escapes;
mod headers;
mod multipart;
mod parameters;
mod window;

use std::io;

pub use self::encoding::{base64_lines, decoded, from_base64, is_in_lines, looks_like_base64, with_crlf};
pub use self::headers::Headers;
pub use self::multipart::{MultipartReader, MultipartWriter};
pub use self::parameters::{Parameterized, attachment, quoted, uncommented, unquoted};
pub use self::window::Window;

/// Why bytes are not the MIME that they claim to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("the MIME headers are longer than the limit of {} KiB", headers::MAX_LEN / 1024)]
    HeadersTooLong,
    #[error("a multipart Content-Type has no usable boundary")]
    NoBoundary,
    #[error("a multipart body ends before its closing boundary")]
    CutShort,
    #[error("a part is not the base64 that its header says")]
    Base64,
    #[error("a part has a Content-Transfer-Encoding other than binary, 7bit, 8bit, base64 or quoted-printable")]
    UnknownEncoding,
}

impl Malformed {
    /// Distinguishes bad input from a failure of the disk or the network.
    pub fn of(error: &io::Error) -> Option<Self> {
        error.get_ref()?.downcast_ref().copied()
    }
}

impl From<Malformed> for io::Error {
    fn from(cause: Malformed) -> Self {
        Self::new(io::ErrorKind::InvalidData, cause)
    }
}

/// Gives at most `.1` bytes a read, so that tests cross every buffer edge.
#[cfg(test)]
pub struct Trickle<'a>(pub &'a [u8], pub usize);

#[cfg(test)]
impl io::Read for Trickle<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let most = out.len().min(self.1);
        self.0.read(&mut out[..most])
    }
}
