//! Where each written segment came from, so that a problem in the set can be reported on its field.

use x12::Tag;

use crate::Place;

#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub source: ValueOrigin,
    pub tag: Tag,
    /// The first element if it is as short as a qualifier, filled up with spaces.
    qualifier: [u8; 3],
}

#[derive(Clone, Copy)]
pub(super) enum ValueOrigin {
    Fields(Place),
    /// An index into the record's `unmapped`.
    Unmapped(usize),
}

impl Origin {
    pub(super) fn new(source: ValueOrigin, tag: Tag, first_element: &str) -> Self {
        let qualifier = match *first_element.as_bytes() {
            [a] => [a, b' ', b' '],
            [a, b] => [a, b, b' '],
            [a, b, c] => [a, b, c],
            _ => *b"   ",
        };
        Self { source, tag, qualifier }
    }

    pub(super) fn qualifier(&self) -> &str {
        str::from_utf8(self.qualifier.trim_ascii_end()).unwrap_or_default()
    }
}
