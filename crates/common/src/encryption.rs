//! What CMS learns as it decrypts a message, and the archive needs to encrypt it to the same bytes again.

/// The key is that message's own, and opens nothing that the archive does not hold anyway.
#[derive(Clone, Default)]
pub struct Encryption {
    /// OpenSSL's number for it.
    pub cipher: i32,
    pub key: Vec<u8>,
    pub iv: Vec<u8>,
    /// The first and the last bytes that were encrypted, enough for all that is not the payload.
    pub head: Vec<u8>,
    pub tail: Vec<u8>,
    /// How many were encrypted in all.
    pub length: u64,
}

impl Encryption {
    /// Room for the headers before a file, and for the signature after it.
    const AROUND: usize = 16 << 10;

    /// Notes the next decrypted bytes.
    pub fn add(&mut self, content: &[u8]) {
        self.head.extend_from_slice(&content[..content.len().min(Self::AROUND - self.head.len())]);
        let last = &content[content.len().saturating_sub(Self::AROUND)..];
        self.tail.drain(..(self.tail.len() + last.len()).saturating_sub(Self::AROUND));
        self.tail.extend_from_slice(last);
        self.length += content.len() as u64;
    }
}
