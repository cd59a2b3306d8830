//! The bounds on opening one AS2 message.

#[derive(Clone, Copy)]
pub struct Limits {
    pub file_size: u64,
    pub nesting: usize,
    /// How many times its size a message may decompress to.
    pub expansion: u64,
    pub attachments: usize,
}

impl Limits {
    /// X12 shrinks some thirty times, and zlib's best on a run of one byte is a thousand.
    pub fn within(file_size: u64, nesting: usize) -> Self {
        Self { file_size, nesting, expansion: 500, attachments: 100 }
    }
}
