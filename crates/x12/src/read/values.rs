//! The tag and elements of an envelope segment, as text without padding or line breaks, in one allocation.

use crate::decode::text;
use crate::delimiters::{is_break, unwrapped};

/// The tag and ISA01 to ISA15.
const MOST: usize = 16;
/// Far more than any of these elements may hold. A group's values are kept until its interchange ends.
const LONGEST: usize = 64;

#[derive(Clone)]
pub(super) struct Values {
    text: String,
    /// Where each starts, and where the last ends.
    edges: [u16; MOST + 1],
    len: usize,
}

impl Values {
    pub fn new() -> Self {
        Self { text: String::with_capacity(112), edges: [0; MOST + 1], len: 0 }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        if bytes.len() <= LONGEST && bytes.iter().all(u8::is_ascii_graphic) {
            self.text.extend(bytes.iter().copied().map(char::from));
        } else if bytes.iter().copied().any(is_break) {
            return self.push(&Vec::from_iter(unwrapped(bytes)));
        } else {
            self.text.extend(text(bytes).trim().chars().take(LONGEST));
        }
        self.len += 1;
        self.edges[self.len] = self.text.len() as u16;
    }

    /// It is empty if absent.
    pub fn get(&self, n: usize) -> &str {
        if n < self.len { &self.text[self.edges[n].into()..self.edges[n + 1].into()] } else { "" }
    }
}
