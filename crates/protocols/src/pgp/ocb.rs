//! Decrypts the OCB packet that GnuPG 2.3 and later write (LibrePGP section 5.16), which Sequoia does not read.
//!
//! A chunk can be far larger than we would hold, so its text is passed on before its tag is checked. The text may be
//! used only once the reader has reached its end. After one failure, every read fails.

use std::collections::VecDeque;
use std::io::{self, Read};

use openssl::cipher::{Cipher, CipherRef};
use openssl::cipher_ctx::CipherCtx;
use sequoia_openpgp::crypto::SessionKey;

use super::OpenError;

const TAG: usize = 16;
const NONCE: usize = 15;
const STEP: u64 = 64 * 1024;

pub(super) struct Decryptor<R> {
    source: R,
    cipher: &'static CipherRef,
    key: SessionKey,
    /// The version, cipher, mode and chunk size, then the first nonce.
    header: [u8; 4 + NONCE],
    chunk_size: u64,
    index: u64,
    /// The chunk that is being read, and how much more it can hold.
    chunk: Option<(CipherCtx, u64)>,
    total: u64,
    /// Read ahead, because the last two tags can be told from text only at the end.
    held: Vec<u8>,
    text: VecDeque<u8>,
    /// Whether the packet was intact, once that is known.
    verdict: Option<bool>,
}

impl<R: Read> Decryptor<R> {
    pub(super) fn new(mut source: R, key: SessionKey) -> Result<Self, OpenError> {
        let mut header = [0; 4 + NONCE];
        source.read_exact(&mut header).map_err(|_| OpenError::changed())?;
        let cipher = match (&header[..4], key.len()) {
            ([1, 7, 2, ..=56], 16) => Cipher::aes_128_ocb(),
            ([1, 8, 2, ..=56], 24) => Cipher::aes_192_ocb(),
            ([1, 9, 2, ..=56], 32) => Cipher::aes_256_ocb(),
            _ => return Err(OpenError::Damaged("its AEAD encryption is not AES in OCB mode".into())),
        };
        let (chunk_size, held, text) = (64 << header[3], Vec::new(), VecDeque::new());
        Ok(Self { source, cipher, key, header, chunk_size, index: 0, chunk: None, total: 0, held, text, verdict: None })
    }

    /// `total` is empty for a chunk, and the size of the whole text for the final tag.
    fn start(&self, total: &[u8]) -> io::Result<CipherCtx> {
        let (index, mut nonce) = (self.index.to_be_bytes(), self.header[4..].to_vec());
        nonce[NONCE - index.len()..].iter_mut().zip(index).for_each(|(byte, mask)| *byte ^= mask);
        let mut context = CipherCtx::new()?;
        context.decrypt_init(Some(self.cipher), None, None)?;
        context.set_iv_length(NONCE)?;
        context.decrypt_init(None, Some(&self.key[..]), Some(&nonce))?;
        context.cipher_update(&[&[0xd4][..], &self.header[..4], &index[..], total].concat(), None)?;
        Ok(context)
    }

    fn finish(&mut self, mut context: CipherCtx, text: &mut Vec<u8>) -> io::Result<()> {
        context.set_tag(&self.held[..TAG])?;
        context.cipher_final_vec(text)?;
        self.held.drain(..TAG);
        self.index += 1;
        Ok(())
    }

    fn advance(&mut self) -> io::Result<()> {
        let step = self.chunk.as_ref().map_or(self.chunk_size, |(_, room)| *room).min(STEP) as usize;
        let missing = step + 2 * TAG - self.held.len();
        let is_last = self.source.by_ref().take(missing as u64).read_to_end(&mut self.held)? < missing;
        let mut text = Vec::new();
        if self.chunk.is_none() && self.held.len() == TAG {
            self.finish(self.start(&self.total.to_be_bytes())?, &mut text)?;
            self.verdict = Some(true);
            return Ok(());
        }
        let count = self.held.len().checked_sub(2 * TAG).ok_or(io::ErrorKind::InvalidData)?;
        let (mut context, room) = match self.chunk.take() {
            Some(chunk) => chunk,
            None => (self.start(&[])?, self.chunk_size),
        };
        if count > 0 {
            context.cipher_update_vec(&self.held[..count], &mut text)?;
        }
        self.held.drain(..count);
        self.total += count as u64;
        match room - count as u64 {
            room if room > 0 && !is_last => self.chunk = Some((context, room)),
            _ => self.finish(context, &mut text)?,
        }
        self.text = text.into();
        Ok(())
    }
}

impl<R: Read> Read for Decryptor<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.text.is_empty() && self.verdict.is_none() {
            if self.advance().is_err() {
                self.verdict = Some(false);
            }
        }
        if self.verdict == Some(false) { Err(io::ErrorKind::InvalidData.into()) } else { self.text.read(buffer) }
    }
}
