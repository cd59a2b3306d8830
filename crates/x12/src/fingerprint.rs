//! A hash of what a set says, by which the same set is known again in another envelope or layout.
//!
//! Stores keep these hashes, so what goes into one must never change.

use super::segment::Tag;
use super::set::Set;
use super::syntax::is_plain_text;

// UTF-8 never holds these bytes, so no data can be taken for them.
const COMPONENT: u8 = 0xfd;
const TERMINATOR: u8 = 0xfe;
const ELEMENT: u8 = 0xff;

/// BLAKE3 is several times faster on long inputs than on single segments.
const BLOCK: usize = 32 << 10;

impl Set {
    /// BLAKE3 of ST01 and the segments between ST and SE. Delimiters, line wrapping, encoding and trailing separators
    /// do not change it.
    pub fn fingerprint(&self) -> [u8; 32] {
        let (element, component) = (self.separators.element, self.separators.component);
        let has_components = memchr::memchr(component, self.text.as_bytes()).is_some();
        let mut hasher = blake3::Hasher::new();
        let mut flush = |block: &mut Vec<u8>| {
            block.iter_mut().for_each(|byte| *byte = if *byte == element { ELEMENT } else { *byte });
            hasher.update(block);
            block.clear();
        };

        let mut block = Vec::with_capacity(self.text.len().min(2 * BLOCK));
        let mut rest = self.separators.copy_segment(self.text.as_bytes(), &mut block).unwrap_or_default();
        block.clear();
        block.extend(self.id().bytes().chain([TERMINATOR]));
        let tag_of =
            |segment: &[u8]| Tag::from_bytes(segment.split(|&byte| byte == element).next().unwrap_or_default());
        while let (start, Some(after)) = (block.len(), self.separators.copy_segment(rest, &mut block)) {
            rest = after;
            if block[start..].starts_with(b"SE") && tag_of(&block[start..]) == Tag::SE {
                block.truncate(start);
                break;
            }
            while block.pop_if(|byte| *byte == element).is_some() {}
            if has_components && block[start..].contains(&component) {
                let tag = tag_of(&block[start..]);
                let elements = block[start..].split_mut(|&byte| byte == element).enumerate();
                for (_, composite) in elements.filter(|(n, _)| !is_plain_text(tag, *n)) {
                    composite.iter_mut().filter(|byte| **byte == component).for_each(|byte| *byte = COMPONENT);
                }
            }
            block.push(TERMINATOR);
            if block.len() >= BLOCK {
                flush(&mut block);
            }
        }
        flush(&mut block);
        hasher.finalize().into()
    }
}
