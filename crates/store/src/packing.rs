//! zstd for what is small: a blob in a row, a frame's rows, a page of the index.
//!
//! Making a context costs more than using it, so a few are kept. The one that was used last is still in the processor's
//! cache, which a context for each thread would not be.

use std::io;
use std::sync::{Mutex, PoisonError};

use zstd::bulk::{Compressor, Decompressor};

/// Higher levels take longer, and make interval data no smaller.
pub const LEVEL: i32 = 1;
const KEPT: usize = 4;

static COMPRESSORS: Mutex<Vec<Compressor<'static>>> = Mutex::new(Vec::new());
static DECOMPRESSORS: Mutex<Vec<Decompressor<'static>>> = Mutex::new(Vec::new());

pub fn compress(bytes: &[u8]) -> io::Result<Vec<u8>> {
    compress_at(LEVEL, bytes)
}

/// Without the entropy coding of literals, whose tables take half of the time that a few kilobytes take.
pub fn compress_fast(bytes: &[u8]) -> io::Result<Vec<u8>> {
    compress_at(-1, bytes)
}

fn compress_at(level: i32, bytes: &[u8]) -> io::Result<Vec<u8>> {
    with_spare(
        &COMPRESSORS,
        || Compressor::new(level),
        |compressor| {
            compressor.set_compression_level(level)?;
            compressor.compress(bytes)
        },
    )
}

/// Fails if there are more than `size` bytes.
pub fn decompress(packed: &[u8], size: usize) -> io::Result<Vec<u8>> {
    with_spare(&DECOMPRESSORS, Decompressor::new, |decompressor| decompressor.decompress(packed, size))
}

/// Whether all eighths of the bytes but the outer two look encrypted. That takes far less time than trying to compress them.
pub fn is_noise(bytes: &[u8]) -> bool {
    // So many random bytes have about 162 different values, and text has far fewer.
    const SAMPLE: usize = 256;
    const VALUES: usize = 135;
    let is_random = |eighth: usize| {
        let mut seen = [false; 256];
        bytes[bytes.len() / 8 * eighth..][..SAMPLE].iter().for_each(|&byte| seen[usize::from(byte)] = true);
        seen.iter().filter(|&&seen| seen).count() >= VALUES
    };
    bytes.len() >= 8 * SAMPLE && (1..7).all(is_random)
}

fn with_spare<Context>(
    spares: &Mutex<Vec<Context>>,
    make: impl FnOnce() -> io::Result<Context>,
    work: impl FnOnce(&mut Context) -> io::Result<Vec<u8>>,
) -> io::Result<Vec<u8>> {
    let lock = || spares.lock().unwrap_or_else(PoisonError::into_inner);
    let spare = lock().pop();
    let mut context = spare.map_or_else(make, Ok)?;
    let bytes = work(&mut context)?;
    let mut spares = lock();
    if spares.len() < KEPT {
        spares.push(context);
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_random_throughout_is_noise() {
        let mut random = vec![0; 6000];
        blake3::Hasher::new().finalize_xof().fill(&mut random);
        let text = b"QTY*QD*1.234*KH~\n".repeat(300);
        assert!(is_noise(&[&text[..400], &random].concat()));
        assert!(!is_noise(&text) && !is_noise(&[&random[..], &text].concat()) && !is_noise(&[]));
    }
}
