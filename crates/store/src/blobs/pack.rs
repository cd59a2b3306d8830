//! Cuts a large blob into blocks, on every core. Memory follows the number of cores, never the blob.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::thread;

use crc32fast::Hasher;
use x12::Pool;
use zstd::bulk::Compressor;

use super::list::{BLOCK, BlockList, Form, HEAD};
use crate::packing::LEVEL;

/// The bytes that a worker takes at a time.
const RUN: usize = 8 * BLOCK;
const SAMPLES: u64 = 8;
const SAMPLE: usize = 4 << 10;

/// Fills the buffer from a position.
pub type ReadExactAt<'a> = &'a (dyn Fn(&mut [u8], u64) -> io::Result<()> + Sync);

/// Whether samples from all over a file shrink by a third. What is encrypted or zipped does not, even in Base64.
pub fn is_compressible(file: &File, size: u64) -> io::Result<bool> {
    let (mut compressor, mut sample, mut compressed) = (Compressor::new(LEVEL)?, [0; SAMPLE], 0);
    let Some(last) = size.checked_sub(SAMPLE as u64) else { return Ok(true) };
    for number in 0..SAMPLES {
        file.read_exact_at(&mut sample, last / (SAMPLES - 1) * number)?;
        compressed += compressor.compress(&sample)?.len() as u64;
    }
    Ok(3 * compressed < 2 * SAMPLES * SAMPLE as u64)
}

/// Some blocks in a row.
struct Run {
    /// Empty if they stay plain.
    compressed: Vec<u8>,
    /// Each one's stored length and checksum.
    blocks: Vec<(u32, u32)>,
    original: Hasher,
}

/// Lists the blocks, and returns the CRC-32 of the whole too. With `out` they are compressed into that.
pub fn pack(read: ReadExactAt, size: u64, mut out: Option<&mut dyn Write>) -> io::Result<(BlockList, u32)> {
    let form = if out.is_some() { Form::Compressed } else { Form::Plain };
    let mut head = vec![0; size.min(HEAD as u64) as usize];
    read(&mut head, 0)?;
    let (mut list, mut whole) = (BlockList::new(form, head), Hasher::new());
    let mut add = |run: Option<io::Result<Run>>| {
        let run = run.ok_or_else(|| io::Error::other("the compression panicked"))??;
        run.blocks.iter().for_each(|&(length, crc32)| list.push(length, crc32));
        whole.combine(&run.original);
        out.as_mut().map_or(Ok(()), |out| out.write_all(&run.compressed))
    };
    let work = |at: u64| pack_run(read, at, (size - at).min(RUN as u64) as usize, form);
    thread::scope(|scope| {
        let mut pool = Pool::new(scope, &work);
        for at in (0..size).step_by(RUN) {
            pool.submit(at, RUN);
            while pool.is_due() {
                add(pool.next_result())?;
            }
        }
        while !pool.is_empty() {
            add(pool.next_result())?;
        }
        io::Result::Ok(())
    })?;
    Ok((list, whole.finalize()))
}

fn pack_run(read: ReadExactAt, at: u64, length: usize, form: Form) -> io::Result<Run> {
    let mut run = Run { compressed: Vec::new(), blocks: Vec::new(), original: Hasher::new() };
    let mut compressor = (form == Form::Compressed).then(|| Compressor::new(LEVEL)).transpose()?;
    compressor.iter_mut().try_for_each(|compressor| compressor.include_checksum(true))?;
    // One block at a time stays in the processor's cache for all three steps.
    let (mut buffer, mut frame) = (vec![0; BLOCK], Vec::with_capacity(zstd::zstd_safe::compress_bound(BLOCK)));
    for start in (0..length).step_by(BLOCK) {
        let block = &mut buffer[..BLOCK.min(length - start)];
        read(block, at + start as u64)?;
        run.original.update(block);
        let stored: &[u8] = match &mut compressor {
            Some(compressor) => {
                compressor.compress_to_buffer(block, &mut frame)?;
                run.compressed.extend_from_slice(&frame);
                &frame
            }
            None => block,
        };
        run.blocks.push((stored.len() as u32, crc32fast::hash(stored)));
    }
    Ok(run)
}
