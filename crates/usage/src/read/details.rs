//! The PTD*FG loop: what the utility knows of the account, apart from its usage.

use jiff::civil::Date;
use x12::{Tag, Version};

use super::{Elements, Mapped, Reader, fill};
use crate::{BillCycle, Details, IcapTag, IndustryCode, Market, Place, Unmapped};

/// ICAP dates that come before the tags, as the 867HU dictionary has them. They date each tag that has none.
pub(super) struct SharedDates {
    range: (Date, Date),
    /// What is kept if no tag takes them.
    segment: Unmapped,
}

impl Reader {
    pub(super) fn open_details(&mut self) {
        self.record.details.get_or_insert_default();
        self.place = Place::Details;
    }

    pub(super) fn in_details(&mut self, elements: &mut Elements) -> Mapped {
        let details = self.record.details.as_mut()?;
        match (elements.segment.tag, elements.qualifier(), self.place) {
            (Tag::QTY, ..) => {
                // Elsewhere the capacity tag has another code, and this one is for the transmission tag.
                let is_foreign = matches!(self.guide.market, Market::Texas | Market::Unknown) && elements.is(1, b"KZ");
                let opened = if is_foreign { None } else { open_quantity(details, elements) };
                self.in_foreign_loop = opened.is_none();
                self.place = opened?;
            }
            _ if self.in_foreign_loop => return None,
            (Tag::REF, ..) => reference(details, elements)?,
            (Tag::DTM, b"007", Place::IcapTag(index)) => {
                let (tag, (start, end)) = (&mut details.icap_tags[index], range(elements, self.version)?);
                fill(&mut tag.start, Some(start))?;
                tag.end = Some(end);
            }
            (Tag::DTM, b"007", Place::Details) => {
                let range = range(elements, self.version).filter(|_| elements.is_spent())?;
                fill(&mut self.icap_dates, Some(SharedDates { range, segment: elements.unmapped(self.place, false) }))?;
            }
            _ => return None,
        }
        Some(())
    }

    pub(super) fn close_details(&mut self) {
        let Some(SharedDates { range: (start, end), segment }) = self.icap_dates.take() else { return };
        let tags = self.record.details.iter_mut().flat_map(|details| &mut details.icap_tags);
        let mut undated = tags.filter(|tag| tag.start.is_none()).peekable();
        if undated.peek().is_none() {
            self.record.unmapped.push(segment);
        }
        undated.for_each(|tag| (tag.start, tag.end) = (Some(start), Some(end)));
    }
}

fn range(elements: &mut Elements, version: Version) -> Option<(Date, Date)> {
    let (start, end) = elements.stamps(version)?;
    start.date().zip(end?.date())
}

fn open_quantity(details: &mut Details, elements: &mut Elements) -> Option<Place> {
    match elements.qualifier() {
        b"KZ" => {
            let adjusted = elements.either(3, b"AJ", b"K1");
            // In any other unit the number would not be kilowatts.
            let kw = elements.number(2).filter(|_| adjusted.is_some() || elements.segment.bytes(3).is_empty())?;
            details.icap_tags.push(IcapTag { kw: Some(kw), adjusted, ..IcapTag::default() });
            Some(Place::IcapTag(details.icap_tags.len() - 1))
        }
        b"9N" => fill(&mut details.meter_count, elements.count(2)).and(Some(Place::Meters)),
        _ => None,
    }
}

fn reference(details: &mut Details, elements: &mut Elements) -> Mapped {
    match elements.qualifier() {
        b"0N" => fill(&mut details.supply, elements.code(2)),
        b"IJ" => {
            let code = IndustryCode { code: elements.text(2), system: elements.text(3) };
            fill(&mut details.industry_code, Some(code))
        }
        b"TX" => fill(&mut details.tax_exempt, elements.either(2, b"Y", b"N")),
        b"TDT" => fill(&mut details.settlement, elements.code(2)),
        b"YP" => fill(&mut details.nypa, elements.either(2, b"Y", b"N")),
        b"SG" => fill(&mut details.utility_discount, elements.either(2, b"Y", b"N")),
        b"ZV" => fill(&mut details.enrollment_block, elements.is(2, b"EB").then_some(true)),
        b"BF" => fill(&mut details.bill_cycle, Some(BillCycle { code: elements.text(2), frequency: elements.code(3) })),
        b"MG" if elements.is(2, b"UNMETERED") => fill(&mut details.unmetered, Some(true)),
        b"MG" => elements.text(2).map(|meter| details.meters.push(meter)),
        _ => None,
    }
}
