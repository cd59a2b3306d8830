//! Typed access to a segment that notes which elements have gone into the record, so that none is lost in silence.

use jiff::civil::Date;
use x12::{Segment, Version};

use crate::guide::is_composite;
use crate::time::{Stamp, TimeCode, parse_period};
use crate::{Coded, Number, Place, Unit, Unmapped};

/// `None` if nothing of the segment went into the record.
pub(super) type Mapped = Option<()>;

/// Gives a field its value. A second value for it has no place.
pub(super) fn fill<T>(field: &mut Option<T>, value: Option<T>) -> Mapped {
    field.is_none().then_some(())?;
    *field = Some(value?);
    Some(())
}

/// QTY03 or MEA04.
#[derive(Default)]
pub(super) struct CompositeUnit {
    pub unit: Option<Unit>,
    pub exponent: Option<Number>,
    pub multiplier: Option<Number>,
    pub gas_factor_exponent: Option<Number>,
    pub gas_factor: Option<Number>,
}

pub(super) struct Elements<'s, 'a> {
    pub segment: &'s Segment<'a>,
    /// A bit for each position.
    taken: u32,
}

impl<'s, 'a> Elements<'s, 'a> {
    pub(super) fn new(segment: &'s Segment<'a>) -> Self {
        Self { segment, taken: 0 }
    }

    /// Reads an element, which counts as taken only if that succeeds.
    #[inline]
    pub(super) fn take<T>(&mut self, position: usize, read: impl FnOnce(&'a [u8]) -> Option<T>) -> Option<T> {
        let value = read(self.segment.bytes(position))?;
        self.taken |= 1 << position;
        Some(value)
    }

    /// Takes back an element whose value the record turned out not to hold.
    pub(super) fn leave(&mut self, position: usize) {
        self.taken &= !(1 << position);
    }

    /// The first element, which selects the field.
    #[inline]
    pub(super) fn qualifier(&mut self) -> &'a [u8] {
        self.take(1, Some).unwrap_or_default()
    }

    /// Takes an element that can say only one thing.
    #[inline]
    pub(super) fn is(&mut self, position: usize, code: &[u8]) -> bool {
        self.take(position, |sent| (sent == code).then_some(())).is_some()
    }

    pub(super) fn text(&mut self, position: usize) -> Option<String> {
        let text = self.segment.get(position);
        self.take(position, |_| (!text.is_empty()).then(|| text.to_owned()))
    }

    #[inline]
    pub(super) fn number(&mut self, position: usize) -> Option<Number> {
        self.take(position, Number::parse)
    }

    pub(super) fn count(&mut self, position: usize) -> Option<u32> {
        self.take(position, |text| Number::parse(text)?.count())
    }

    #[inline]
    pub(super) fn code<T: Coded>(&mut self, position: usize) -> Option<T> {
        self.take(position, T::from_code)
    }

    pub(super) fn either(&mut self, position: usize, yes: &[u8], no: &[u8]) -> Option<bool> {
        self.take(position, |sent| (sent == yes || sent == no).then_some(sent == yes))
    }

    /// `None` if a number in it cannot be read, because the quantity is then unknown.
    #[inline]
    pub(super) fn unit(&mut self, position: usize) -> Option<CompositeUnit> {
        if self.segment.bytes(position).len() <= 2 {
            return Some(CompositeUnit { unit: self.code(position), ..CompositeUnit::default() });
        }
        self.composite_unit(position)
    }

    fn composite_unit(&mut self, position: usize) -> Option<CompositeUnit> {
        let segment = self.segment;
        let part = |at| segment.component(position, at).as_bytes();
        let number = |at| if part(at).is_empty() { Some(None) } else { Number::parse(part(at)).map(Some) };
        let mut unit = CompositeUnit {
            unit: Unit::from_code(part(1)),
            exponent: number(2)?,
            multiplier: number(3)?,
            ..CompositeUnit::default()
        };
        let mut parts = 3;
        if part(4) == b"ZZ" && !part(6).is_empty() {
            (unit.gas_factor_exponent, unit.gas_factor, parts) = (number(5)?, number(6)?, 6);
        }
        if unit.unit.is_some() && (parts + 1..=COMPONENTS).all(|at| part(at).is_empty()) {
            self.taken |= 1 << position;
        }
        Some(unit)
    }

    /// What a DTM says, in either of its forms, with the end if it is a range.
    #[inline]
    pub(super) fn stamps(&mut self, version: Version) -> Option<(Stamp, Option<Stamp>)> {
        if let Some(mut day) = self.take(2, x12::date) {
            if version == Version::V3070 {
                day = self.take(5, |century| in_century(day, century)).unwrap_or(day);
            }
            if self.segment.bytes(3).is_empty() {
                return Some((Stamp::Date(day), None));
            }
            let code = self.take(4, TimeCode::parse).unwrap_or(TimeCode::Local);
            return Some((self.take(3, |time| Stamp::at(day, time, code))?, None));
        }
        let code = self.take(4, TimeCode::parse).unwrap_or(TimeCode::Local);
        self.period(version, |format, text| parse_period(format, text, code))
    }

    /// A DTM's format qualifier and period. In 003070 the century comes before them.
    pub(super) fn period<T>(&mut self, version: Version, read: impl FnOnce(&[u8], &[u8]) -> Option<T>) -> Option<T> {
        let at = if version == Version::V3070 { 6 } else { 5 };
        let format = self.segment.bytes(at);
        let value = self.take(at + 1, |text| read(format, text))?;
        self.taken |= 1 << at;
        Some(value)
    }

    /// A DTM that is one plain date.
    pub(super) fn date(&mut self, version: Version) -> Option<Date> {
        self.stamps(version).filter(|(_, end)| end.is_none())?.0.date()
    }

    /// Whether everything that was sent has been taken.
    #[inline]
    pub(super) fn is_spent(&self) -> bool {
        self.segment.present() & !(self.taken & !1) == 0
    }

    #[cold]
    pub(super) fn unmapped(&self, within: Place, partial: bool) -> Unmapped {
        let segment = self.segment;
        let element = |(at, text): (usize, &str)| {
            if !is_composite(segment.tag, at) {
                return text.to_owned();
            }
            let parts: Vec<_> = (1..=COMPONENTS).map(|part| segment.component(at, part)).collect();
            parts.join(">").trim_end_matches('>').to_owned()
        };
        Unmapped {
            within,
            tag: segment.tag.to_string(),
            elements: (1..).zip(segment.elements()).map(element).collect(),
            partial,
        }
    }
}

/// The most that any composite of an 867 has.
const COMPONENTS: usize = 15;

fn in_century(day: Date, century: &[u8]) -> Option<Date> {
    let century = i16::from(str::from_utf8(century).ok()?.parse::<u8>().ok()?);
    day.with().year(century * 100 + day.year() % 100).build().ok()
}
