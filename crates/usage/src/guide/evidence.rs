//! Which guide a set follows, by what it holds. The heading and the first loop nearly always settle it.

use x12::{Segment, Set, Tag, Version};

use super::{Guide, UNKNOWN, new_york, texas, uig};

pub(crate) const ERCOT_DUNS: &[u8] = b"183529049";

#[derive(Clone, Copy, Default)]
pub(crate) struct Evidence {
    has_esi_id: bool,
    has_clearinghouse: bool,
    names_ercot: bool,
    has_customer: bool,
    /// A loop that New York has and the UIG lacks.
    has_new_york_loop: bool,
    /// The first quantity has a period or meter reads, where New York's has an interval's end.
    has_uig_quantity: bool,
    /// The position of the open loop's PTD, if New York lacks that loop.
    open_foreign_loop: Option<u32>,
    /// That of the first such loop with a quantity.
    pub foreign_loop: Option<u32>,
}

impl Evidence {
    /// Looks no further than the first quantity's loop. Only an 867 has any.
    pub(crate) fn at_start_of(set: &Set) -> Option<Self> {
        (set.id() == "867").then_some(())?;
        let (mut evidence, mut in_detail, mut in_quantity) = (Self::default(), false, false);
        set.skim(|segment| {
            match (segment.tag, segment.bytes(1)) {
                (Tag::PTD | Tag::QTY, _) if in_quantity => return false,
                (Tag::PTD, _) => {
                    in_detail = true;
                    evidence.open_loop(segment);
                    return !evidence.has_new_york_loop;
                }
                (Tag::QTY, _) => {
                    in_quantity = true;
                    evidence.loop_has_usage();
                }
                (Tag::DTM, b"582") if in_quantity => {
                    evidence.has_uig_quantity = false;
                    return false;
                }
                (Tag::MEA, _) | (Tag::DTM, b"150" | b"151") => evidence.has_uig_quantity |= in_quantity,
                _ if in_detail => {}
                (Tag::REF, b"Q5") => evidence.has_esi_id |= !segment.bytes(3).is_empty(),
                (Tag::N1, b"8R") => evidence.has_customer = true,
                (Tag::N1, b"AY") => {
                    evidence.has_clearinghouse = true;
                    evidence.names_ercot |= segment.bytes(4).starts_with(ERCOT_DUNS);
                }
                _ => {}
            }
            true
        });
        Some(evidence)
    }

    pub(crate) fn open_loop(&mut self, ptd: &Segment) {
        let code = ptd.bytes(1).trim_ascii();
        let is_in_new_york = new_york::GUIDE.has_loop(code);
        self.has_new_york_loop |= is_in_new_york && !uig::GUIDE.has_loop(code);
        self.open_foreign_loop = (!is_in_new_york).then_some(ptd.position);
    }

    pub(crate) fn loop_has_usage(&mut self) {
        self.foreign_loop = self.foreign_loop.or(self.open_foreign_loop);
    }

    pub(crate) fn guide(&self, version: Version) -> &'static Guide {
        // Other markets have a REF*Q5 too, beside a customer.
        if self.names_ercot || self.has_esi_id && (self.has_clearinghouse || !self.has_customer) {
            return &texas::GUIDE;
        }
        match (version, self.foreign_loop, self.has_new_york_loop, self.has_uig_quantity) {
            (Version::V4010, Some(_), ..) => &UNKNOWN,
            (Version::V4010, None, false, true) => &uig::GUIDE,
            (Version::V3070, None, true, false) => &new_york::GUIDE,
            _ => Guide::in_force(version),
        }
    }
}
