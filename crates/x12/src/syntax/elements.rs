//! Validates a segment's elements against their rule, and decides whether an error leaves their meaning certain.
//!
//! A valid segment costs one pass that builds nothing. Only one that fails it is fixed where that is safe, and then
//! looked at again to say what is wrong.

use super::segments::{ElementRule, Kind, Note, SegmentRule};
use super::{Cause, Log};
use crate::codes::ElementCode;
use crate::excerpt::quoted;
use crate::segment::{KEPT, Segment, Tag};
use crate::value;

/// The digits that an exact decimal holds.
const READABLE_DIGITS: u64 = 28;

#[derive(Clone, Copy)]
struct ElementError {
    code: ElementCode,
    rejects: bool,
}

const fn certain(code: ElementCode) -> Option<ElementError> {
    Some(ElementError { code, rejects: false })
}

const fn unreadable(code: ElementCode) -> Option<ElementError> {
    Some(ElementError { code, rejects: true })
}

/// Logs what is wrong with `segment`, and says whether it can be read even so.
#[inline]
pub(super) fn check(segment: &mut Segment, rule: &SegmentRule, has_controls: bool, log: &mut Log) -> bool {
    is_valid(segment, rule, has_controls) || Diagnosis { segment, rule, log, readable: true }.run()
}

#[inline]
fn is_valid(segment: &Segment, rule: &SegmentRule, has_controls: bool) -> bool {
    let Some(elements) = rule.elements.get(..segment.element_count()) else { return false };
    let present = segment.present();
    let mut left = present;
    while left != 0 {
        let n = left.trailing_zeros() as usize;
        left &= left - 1;
        let (element, bytes) = (&elements[n - 1], segment.bytes(n));
        let valid = match element.kind {
            Kind::Composite(parts) => is_valid_composite(segment, n, parts),
            Kind::Period if !value::is_period(segment.bytes(n - 1), bytes) => false,
            _ => error_in(element, bytes, has_controls).is_none(),
        };
        if !valid {
            return false;
        }
    }
    rule.mandatory & !present == 0 && rule.notes.iter().all(|note| note.holds(present))
}

#[inline]
fn is_valid_composite(segment: &Segment, n: usize, parts: &[ElementRule]) -> bool {
    // Nearly every composite is a bare unit.
    let bytes = segment.bytes(n);
    if bytes.iter().all(u8::is_ascii_alphanumeric) && !parts[1].mandatory {
        return error_in(&parts[0], bytes, false).is_none();
    }
    component_errors(segment, n, parts).next().is_none()
}

/// Each error of a composite, with the component's number, rule and value.
fn component_errors<'a, 'r>(
    segment: &Segment<'a>,
    n: usize,
    parts: &'r [ElementRule],
) -> impl Iterator<Item = (u16, &'r ElementRule, &'a str, ElementError)> + use<'a, 'r> {
    let values = segment.components(n).chain(std::iter::repeat(""));
    (1..).zip(parts).zip(values).filter_map(|((c, part), value)| {
        let error = match part.kind {
            _ if value.is_empty() && part.mandatory => certain(ElementCode::Missing),
            _ if value.is_empty() => None,
            // Another component separator than the ISA's may hide a multiplier.
            Kind::Code if !value.bytes().all(|byte| byte.is_ascii_alphanumeric()) && value.len() > 3 => {
                unreadable(ElementCode::BadCharacter)
            }
            _ => error_in(part, value.as_bytes(), true),
        };
        Some((c, part, value, error?))
    })
}

/// What is wrong with a value that is present.
#[inline(always)]
fn error_in(rule: &ElementRule, bytes: &[u8], has_controls: bool) -> Option<ElementError> {
    let (shortest, longest) = (usize::from(rule.shortest), usize::from(rule.longest));
    let len = match rule.kind {
        Kind::Code if matches!(bytes, [b' ', ..] | [.., b' ']) => return certain(ElementCode::BadCharacter),
        Kind::Code | Kind::Text | Kind::Period | Kind::Composite(_) => {
            if has_controls && bytes.iter().any(|&byte| byte < b' ') {
                return certain(ElementCode::BadCharacter);
            }
            if bytes.len() > longest { characters(bytes) } else { bytes.len() }
        }
        Kind::Integer | Kind::Decimal => {
            let digits = value::unsigned(bytes);
            let whole = || value::is_digits(digits).then_some((digits.len(), 0));
            match if matches!(rule.kind, Kind::Decimal) { value::decimal_size(bytes) } else { whole() } {
                None => return unreadable(ElementCode::BadCharacter),
                Some((len, shift)) if shift.saturating_add(len as u64) > READABLE_DIGITS => {
                    return unreadable(ElementCode::TooLong);
                }
                Some(_) if bytes[0] == b'+' => return certain(ElementCode::BadCharacter),
                Some((len, _)) => len,
            }
        }
        // A century too many does no harm; one too few leaves even the order of the fields in doubt.
        Kind::Date if bytes.len() < shortest || value::date(bytes).is_none() => {
            return unreadable(ElementCode::BadDate);
        }
        Kind::Time if !value::is_time(bytes) => return unreadable(ElementCode::BadTime),
        Kind::Date | Kind::Time => bytes.len(),
    };
    if len < shortest {
        certain(ElementCode::TooShort)
    } else if len > longest {
        certain(ElementCode::TooLong)
    } else {
        None
    }
}

fn characters(utf8: &[u8]) -> usize {
    utf8.iter().filter(|&&byte| byte & 0xc0 != 0x80).count()
}

impl Note {
    #[inline]
    fn holds(self, present: u32) -> bool {
        match self {
            Self::Paired(all) => present & all == 0 || present & all == all,
            Self::AtLeastOne(any) => present & any != 0,
            Self::Conditional(first, any) => present & first == 0 || present & any != 0,
            Self::OnlyOne(any) => (present & any) & (present & any).wrapping_sub(1) == 0,
        }
    }
}

struct Diagnosis<'d, 'a> {
    segment: &'d mut Segment<'a>,
    rule: &'d SegmentRule,
    log: &'d mut Log,
    readable: bool,
}

impl Diagnosis<'_, '_> {
    #[cold]
    fn run(mut self) -> bool {
        self.fix_stray_pair();
        for (n, element) in (1..).zip(self.rule.elements) {
            self.element(n, element);
        }
        let present = self.segment.present();
        for note in self.rule.notes.iter().filter(|note| !note.holds(present)) {
            self.broken_note(*note, present);
        }
        let (tag, sent, most) = (self.segment.tag, self.segment.element_count(), self.rule.elements.len());
        if sent > most {
            let error = ElementError { code: ElementCode::TooMany, rejects: false };
            self.report(most + 1, None, "", error, || format!("{tag} has {sent} elements; expected at most {most}"));
        }
        self.readable
    }

    /// The guides' own examples have `PTD*IA**OZ*EL` and `DTM*007***RD8*...`, each a separator short.
    fn fix_stray_pair(&mut self) {
        let Some((proper, is_qualifier)) = self.rule.stray_pair else { return };
        let (tag, sent) = (self.segment.tag, self.segment.element_count().saturating_sub(1));
        let alone = (2..KEPT).contains(&sent) && (2..sent).all(|n| self.segment.get(n).is_empty());
        let qualifier = self.segment.get(sent);
        if sent != proper && alone && is_qualifier(qualifier) {
            let (code, fault) =
                if sent < proper { (ElementCode::ConditionalMissing, "short") } else { (ElementCode::TooMany, "long") };
            let off = match sent.abs_diff(proper) {
                1 => "one separator".to_owned(),
                more => format!("{more} separators"),
            };
            self.report(sent.max(proper) + 1, None, "", ElementError { code, rejects: false }, || {
                format!("{tag} is {off} {fault}: {qualifier} is in {tag}{sent:02}; expected it in {tag}{proper:02}")
            });
            self.segment.move_last_pair(proper);
        }
    }

    fn element(&mut self, n: usize, rule: &ElementRule) {
        let (tag, sent) = (self.segment.tag, self.segment.get(n));
        if !matches!(rule.kind, Kind::Text) && self.segment.trim(n) {
            let error = ElementError { code: ElementCode::BadCharacter, rejects: false };
            self.report(n, None, sent, error, || format!("{tag}{n:02} is padded; expected no spaces around it"));
        }
        let (value, format) = (self.segment.get(n), self.segment.get(n - 1));
        match rule.kind {
            _ if value.is_empty() && !rule.mandatory => {}
            // Without its qualifier, date or number a segment says nothing certain. Missing text is just missing.
            _ if value.is_empty() => {
                let error = ElementError { code: ElementCode::Missing, rejects: !matches!(rule.kind, Kind::Text) };
                self.report(n, None, "", error, || format!("{tag}{n:02} is missing; expected {}", expectation(rule)));
            }
            Kind::Composite(parts) => {
                for (c, part, value, error) in component_errors(self.segment, n, parts) {
                    let message = || format!("{tag}{n:02}-{c:02} {}", complaint(part, value, error));
                    self.report(n, Some((c, part)), value, error, message);
                }
            }
            Kind::Period if !value::is_period(format.as_bytes(), value.as_bytes()) => {
                let layout = value::period_layout(format).unwrap_or_default();
                let message = || format!("{tag}{n:02} is {}; expected {layout}, which {format} means", quoted(value));
                self.report(n, None, value, ElementError { code: ElementCode::BadDate, rejects: true }, message);
            }
            _ => {
                if let Some(error) = error_in(rule, value.as_bytes(), true) {
                    self.report(n, None, value, error, || format!("{tag}{n:02} {}", complaint(rule, value, error)));
                }
            }
        }
    }

    fn broken_note(&mut self, note: Note, present: u32) {
        let tag = self.segment.tag;
        let names = |mask: u32, joint: &str| {
            (1..=KEPT).filter(|n| mask & 1 << n != 0).map(|n| format!("{tag}{n:02}")).collect::<Vec<_>>().join(joint)
        };
        let (wanted, because) = match note {
            Note::OnlyOne(any) => {
                let error = ElementError { code: ElementCode::Exclusion, rejects: true };
                let n = (present & any).ilog2() as usize;
                return self.report(n, None, "", error, || {
                    format!("{} are both sent; expected only one", names(any, " and "))
                });
            }
            Note::Paired(all) => (all & !present, all & present),
            Note::AtLeastOne(any) => (any, 0),
            Note::Conditional(first, any) => (any, first),
        };
        // A reading whose number or time is left out cannot be read, unless it says itself that the read is missing.
        let rejects = match tag {
            Tag::DTM => true,
            Tag::QTY => self.segment.get(1) != "20",
            Tag::MEA => because == 0,
            _ => false,
        };
        let error = ElementError { code: ElementCode::ConditionalMissing, rejects };
        self.report(wanted.trailing_zeros() as usize, None, "", error, || match because {
            0 => format!("{tag} has no value; expected {}", names(wanted, " or ")),
            _ => format!("{} is sent alone; expected {} with it", names(because, " and "), names(wanted, " or ")),
        });
    }

    fn report(
        &mut self,
        n: usize,
        part: Option<(u16, &ElementRule)>,
        value: &str,
        error: ElementError,
        message: impl FnOnce() -> String,
    ) {
        let reference = part.map(|(_, rule)| rule).or(self.rule.elements.get(n - 1)).map(|rule| rule.reference);
        self.readable &= !error.rejects;
        self.log.add(self.segment.position, self.segment.tag, error.rejects, || {
            (Cause::element(n, part.map(|(c, _)| c), reference, error.code, value), message())
        });
    }
}

/// What follows an element's name in the message on `error`.
fn complaint(rule: &ElementRule, value: &str, error: ElementError) -> String {
    // A separator in a name or address pushes its text into the codes that follow, so a long code is not quoted either.
    let private = matches!(rule.kind, Kind::Text) || (matches!(rule.kind, Kind::Code) && value.len() > 4);
    let found = match error.code {
        ElementCode::Missing => "is missing".to_owned(),
        ElementCode::BadCharacter if private => "holds a character that is not allowed".to_owned(),
        _ if private => format!("has a length of {}", characters(value.as_bytes())),
        _ => format!("is {}", quoted(value)),
    };
    format!("{found}; expected {}", expectation(rule))
}

fn expectation(rule: &ElementRule) -> String {
    let ElementRule { shortest, longest, .. } = *rule;
    let span = if shortest == longest { longest.to_string() } else { format!("{shortest} to {longest}") };
    match rule.kind {
        Kind::Code => format!("a code of {span} characters"),
        Kind::Text | Kind::Period => format!("text of {span} characters"),
        Kind::Integer => format!("a whole number of {span} digits"),
        Kind::Decimal => format!("a number of {span} digits, such as 1234.5 or -.5"),
        Kind::Date => format!("a real date as {}", if longest == 6 { "YYMMDD" } else { "CCYYMMDD" }),
        Kind::Time => "a time of day as HHMM or HHMMSS".to_owned(),
        Kind::Composite(parts) => expectation(&parts[0]),
    }
}
