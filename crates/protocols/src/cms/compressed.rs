//! CompressedData (RFC 3274): zlib, with a bound on what it may grow to.

use std::io::{self, BufRead, Read, Write};

use flate2::write::ZlibEncoder;
use flate2::{Decompress, FlushDecompress, Status};

use super::ber::Reader;
use super::{der, oid};
use crate::mime::Window;
use crate::smime::Limits;
use crate::smime::failure::{Failure, Layer, Limit};

/// Any message may decompress to this much, whatever its ratio.
const FREE_EXPANSION: u64 = 16 << 20;

/// Writes what `content` writes as one CMS object.
pub fn compress(out: &mut dyn Write, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut frames = super::content_frames(oid::COMPRESSED_DATA, 0, &der::algorithm(oid::ZLIB, &[]));
    frames.extend([(der::SEQUENCE, der::oid(oid::DATA)), (der::context(0), Vec::new())]);
    let mut encoder =
        ZlibEncoder::new(der::Framed::new(out, frames, der::OCTET_STRING), flate2::Compression::default());
    content(&mut encoder)?;
    encoder.finish()?.finish(&[])
}

/// Reads the content of a CompressedData.
pub struct Inflater<R> {
    source: Window<Reader<R>>,
    zlib: Decompress,
    ended: bool,
    limits: Limits,
    /// Of the whole message, so that compressing twice does not multiply the ratio.
    message_size: u64,
}

impl<R: BufRead> Inflater<R> {
    pub fn new(mut reader: Reader<R>, limits: Limits, message_size: u64) -> io::Result<Self> {
        super::enter_content(&mut reader)?;
        let algorithm = reader.algorithm()?.oid;
        if algorithm != oid::ZLIB {
            return Err(Failure::Unsupported { layer: Layer::Compression, what: oid::name(&algorithm) }.into());
        }
        reader.enter(der::SEQUENCE)?;
        reader.contents(der::OID)?;
        reader.enter(der::context(0))?;
        reader.begin_string(der::OCTET_STRING)?;
        Ok(Self { source: Window::new(reader), zlib: Decompress::new(true), ended: false, limits, message_size })
    }

    /// Reads to the end, which checks zlib's checksum, and gives back what follows the object.
    pub fn finish(mut self) -> io::Result<R> {
        io::copy(&mut self, &mut io::sink())?;
        io::copy(&mut self.source, &mut io::sink())?;
        self.source.into_inner().finish()
    }
}

impl<R: BufRead> Read for Inflater<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let damaged = |how| Failure::Damaged { layer: Layer::Compression, how };
        let given = self.zlib.total_out();
        while !self.ended && !out.is_empty() && self.zlib.total_out() == given {
            let (input, taken) = (self.source.fill_buf()?, self.zlib.total_in());
            let status = self.zlib.decompress(input, out, FlushDecompress::None);
            self.ended = status.map_err(|_| damaged("it is not valid zlib data"))? == Status::StreamEnd;
            let used = self.zlib.total_in() - taken;
            self.source.consume(used as usize);
            if !self.ended && used == 0 && self.zlib.total_out() == given {
                return Err(damaged("its zlib data is cut short").into());
            }
        }
        let Limits { file_size, expansion, .. } = self.limits;
        if self.zlib.total_out() > file_size {
            return Err(Failure::Limit(Limit::FileSize(file_size)).into());
        }
        // The ratio so far, so that a bomb is stopped at its start.
        if self.zlib.total_out()
            > self.zlib.total_in().min(self.message_size).saturating_mul(expansion).max(FREE_EXPANSION)
        {
            return Err(Failure::Limit(Limit::Expansion(expansion)).into());
        }
        Ok((self.zlib.total_out() - given) as usize)
    }
}
