//! The findings that an operator has chosen not to see.

use std::str::FromStr;
use std::sync::Arc;

use serde::Deserialize;
use serde::de::value::{Error, StrDeserializer};
use x12::{Segment, Tag};

use super::{Finding, FindingCode};

/// An entry of `ignore_findings`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ignore {
    Code(FindingCode),
    /// With the code in its first element, if that was named.
    Segment(Tag, Option<String>),
    Element(Tag, u16),
}

impl FromStr for Ignore {
    type Err = String;

    /// The error completes a sentence that starts with the entry.
    fn from_str(entry: &str) -> Result<Self, String> {
        match FindingCode::deserialize(StrDeserializer::<Error>::new(entry)) {
            Ok(FindingCode::Syntax) => return Err("cannot be ignored: the 997 reports X12 errors".into()),
            Ok(FindingCode::Unmatched) => return Err("cannot be ignored: it never applies to an 867".into()),
            Ok(code) => return Ok(Self::Code(code)),
            Err(_) => {}
        }
        let segment = |name: &str| Some(Tag::new(name)).zip(x12::elements_in_usage(name));
        let (name, qualifier) = entry.split_once('*').map_or((entry, None), |(name, code)| (name, Some(code)));
        if let Some((tag, _)) = segment(name) {
            let is_code = |code: &str| {
                (1..=3).contains(&code.len()) && code.bytes().all(|it| it.is_ascii_uppercase() || it.is_ascii_digit())
            };
            return match qualifier {
                Some(code) if !is_code(code) => {
                    Err(format!("needs a code of up to 3 capital letters and digits after {tag}*"))
                }
                _ => Ok(Self::Segment(tag, qualifier.map(str::to_owned))),
            };
        }
        let split = entry.split_at_checked(entry.len().saturating_sub(2));
        match split.and_then(|(name, number)| segment(name).zip(number.parse::<u16>().ok())) {
            Some(((tag, most), number)) if (1..=most).contains(&number.into()) => Ok(Self::Element(tag, number)),
            Some(((tag, most), _)) => Err(format!("is not an element: {tag} has {tag}01 to {tag}{most:02}")),
            None => Err("is not an 867's segment (REF*LO), an element (MEA07) or a finding's code (period-gap)".into()),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Ignored(Option<Arc<[Ignore]>>);

impl FromIterator<Ignore> for Ignored {
    fn from_iter<T: IntoIterator<Item = Ignore>>(entries: T) -> Self {
        Self(Some(Arc::from_iter(entries)).filter(|entries: &Arc<[Ignore]>| !entries.is_empty()))
    }
}

impl Ignored {
    fn entries(&self) -> impl Iterator<Item = &Ignore> {
        self.0.as_deref().unwrap_or_default().iter()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn has_code(&self, code: FindingCode) -> bool {
        self.entries().any(|entry| *entry == Ignore::Code(code))
    }

    pub(super) fn names_places(&self) -> bool {
        self.entries().any(|entry| !matches!(entry, Ignore::Code(_)))
    }

    pub(super) fn has_segment(&self, tag: Tag, is_its_qualifier: impl Fn(&str) -> bool) -> bool {
        self.entries().any(
            |entry| matches!(entry, Ignore::Segment(named, code) if *named == tag && code.as_deref().is_none_or(&is_its_qualifier)),
        )
    }

    /// `segment` is the one that the finding is on.
    pub(super) fn has_place_of(&self, finding: &Finding, segment: &Segment) -> bool {
        let element = finding.element.map(|element| Ignore::Element(segment.tag, element));
        finding.code != FindingCode::Syntax
            && (self.has_segment(segment.tag, |code| code == segment.get(1).trim())
                || self.entries().any(|entry| Some(entry) == element.as_ref()))
    }
}
