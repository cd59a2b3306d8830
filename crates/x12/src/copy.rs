//! A set that somebody else made, copied segment for segment into other delimiters, for an envelope of ours.

use super::decode::text;
use super::delimiters::Delimiters;
use super::envelope::Version;
use super::segment::{Segment, Tag};
use super::set::Set;
use super::syntax::is_plain_text;
use super::value::is_digits;
use super::writer::{Body, SetHeader};

/// GS01 by ST01, for a set that comes without a group.
#[rustfmt::skip]
const GROUPS: [(&str, &str); 36] = [
    ("248", "SU"), ("270", "HS"), ("271", "HB"), ("276", "HR"), ("277", "HN"), ("503", "PH"), ("568", "D5"),
    ("650", "MO"), ("810", "IN"), ("811", "CI"), ("812", "CD"), ("814", "GE"), ("816", "OR"), ("820", "RA"),
    ("821", "FR"), ("822", "AA"), ("823", "LB"), ("824", "AG"), ("830", "PS"), ("831", "CT"), ("832", "SC"),
    ("834", "BE"), ("835", "HP"), ("837", "HC"), ("846", "IB"), ("850", "PO"), ("852", "PD"), ("855", "PR"),
    ("856", "SH"), ("860", "PC"), ("861", "RC"), ("864", "TX"), ("865", "CA"), ("867", "PT"), ("997", "FA"),
    ("999", "FA"),
];

/// The first release whose ISA11 is the repetition separator.
const FIRST_WITH_REPEATS: &str = "00402";
/// The last is a control character, which no data keeps.
const REPETITION_SEPARATORS: &[u8] = b"^{}`\\\x1e";

/// An element that holds one of the new delimiters or a control character. That was written as a space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Clash {
    /// The segment's position, where ST is 1.
    pub position: u32,
    pub element: usize,
    pub byte: u8,
}

/// Writes the segments that its caller passes on, and notes what it could not write.
pub struct Copier {
    body: Body,
    clashes: Vec<(Tag, Clash)>,
    to: Delimiters,
    component: char,
    /// In the original, and in the copy.
    repetition: Option<(char, u8)>,
    reserved: [u8; 3],
    ending: Vec<u8>,
}

impl Copier {
    /// `release` is GS08 for a bare set that does not show its own. The error says why no group can be made for the set.
    pub fn new(set: &Set, to: &Delimiters, release: &str) -> Result<Self, String> {
        let mut conventions = Vec::new();
        set.skim(|st| {
            conventions = st.elements().skip(2).map(|element| element.trim().to_owned()).collect();
            false
        });
        let (group, version) = match set.group() {
            Some(group) => (group.kind.clone(), group.version.clone()),
            None => (bare_group(set.id())?.to_owned(), bare_version(set, conventions.first(), release).to_owned()),
        };
        if !is_version(&version) {
            return Err("GS08 must be a version such as 004010, of at most 12 letters and digits".to_owned());
        }
        let reserved = [to.element, to.component, to.terminator].map(|delimiter| delimiter.last());
        if conventions.iter().flat_map(|it| it.bytes()).any(|byte| byte.is_ascii_control() || reserved.contains(&byte))
        {
            return Err("ST03 holds a delimiter or a control character".to_owned());
        }
        let own = match set.group() {
            Some(group) => group.interchange.delimiters.repetition.and_then(|it| text(it.as_bytes()).chars().next()),
            None => Some('^'),
        };
        // It stays if it can. Ours must not be one that an id in the ISA or the set's data may hold.
        let kept = own.and_then(|own| u8::try_from(own).ok()).filter(|own| own.is_ascii() && !b"-_./&#@".contains(own));
        let unused = REPETITION_SEPARATORS.iter().copied().filter(|byte| !set.text.as_bytes().contains(byte));
        let repetition = match version.as_str() >= FIRST_WITH_REPEATS {
            true => kept.into_iter().chain(unused).find(|byte| !reserved.contains(byte)).map(Some),
            false => Some(None),
        };
        let repetition = repetition.ok_or("the set's data holds every character that could separate repeats")?;
        let header = SetHeader { id: set.id().to_owned(), conventions, group, version, repetition };
        Ok(Self {
            body: Body { header: Some(header), ..Body::default() },
            clashes: Vec::new(),
            to: *to,
            component: set.separators.component.into(),
            repetition: own.zip(repetition),
            reserved,
            ending: to.ending(),
        })
    }

    /// The components of an element, in all of its repeats.
    pub fn parts<'a>(&self, element: &'a str) -> impl Iterator<Item = std::str::Split<'a, char>> + use<'a> {
        let (component, repetition) = (self.component, self.repetition.map(|(own, _)| own));
        element.split(move |c| Some(c) == repetition).map(move |repeat| repeat.split(component))
    }

    /// Writes a segment with its first `elements` elements.
    pub fn segment(&mut self, segment: &Segment, elements: usize) {
        self.body.bytes.extend(segment.tag.bytes());
        let mut end = self.body.bytes.len();
        for (element, text) in (1..).zip(segment.elements().take(elements)) {
            self.body.bytes.push(self.to.element.last());
            if text.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
                self.body.bytes.extend_from_slice(text.as_bytes());
            } else if let Some(byte) = self.element(text, !is_text(segment.tag, element)) {
                self.clashes.push((segment.tag, Clash { position: segment.position, element, byte }));
            }
            if !text.is_empty() {
                end = self.body.bytes.len();
            }
        }
        self.body.bytes.truncate(end);
        self.body.bytes.extend_from_slice(&self.ending);
        self.body.segments += 1;
    }

    /// Returns the first byte that it could not write.
    fn element(&mut self, text: &str, may_be_composite: bool) -> Option<u8> {
        let (out, mut clash) = (&mut self.body.bytes, None);
        for c in text.chars() {
            match self.repetition {
                _ if c == self.component && may_be_composite => out.push(self.to.component.last()),
                Some((own, ours)) if c == own => out.push(ours),
                _ if c.is_ascii_control() || c.is_ascii() && self.reserved.contains(&(c as u8)) => {
                    clash.get_or_insert(c as u8);
                    out.push(b' ');
                }
                _ => out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
        clash
    }

    pub fn finish(self) -> (Body, Vec<(Tag, Clash)>) {
        (self.body, self.clashes)
    }
}

/// Whether an element is a name, an address or a description, which identifies nothing.
pub fn is_prose(tag: Tag, element: usize) -> bool {
    const MSG: Tag = Tag::new("MSG");
    const NTE: Tag = Tag::new("NTE");
    const PID: Tag = Tag::new("PID");
    const SAC: Tag = Tag::new("SAC");
    const TED: Tag = Tag::new("TED");
    matches!(
        (tag, element),
        (Tag::N1 | Tag::PER | NTE | TED, 2)
            | (Tag::N2 | Tag::N3, _)
            | (Tag::N4 | MSG, 1)
            | (Tag::REF, 3)
            | (PID, 5)
            | (SAC, 15)
    )
}

/// In such an element the sender's component separator is data, as the colon in a time of day or a URL is.
fn is_text(tag: Tag, element: usize) -> bool {
    is_prose(tag, element) || is_plain_text(tag, element)
}

fn is_version(text: &str) -> bool {
    let bytes = text.as_bytes();
    bytes.get(..6).is_some_and(is_digits) && bytes.len() <= 12 && bytes.iter().all(u8::is_ascii_alphanumeric)
}

fn bare_group(id: &str) -> Result<&'static str, String> {
    let found = GROUPS.iter().find(|(set, _)| *set == id).map(|(_, group)| *group);
    found.ok_or_else(|| {
        format!("the functional group of set {} is not known; put the set in an ISA and a GS", id.escape_debug())
    })
}

fn bare_version<'a>(set: &Set, convention: Option<&'a String>, release: &'a str) -> &'a str {
    let shows_version = matches!(set.id(), "867" | "814") && set.version() != Version::of(release);
    match (convention.filter(|it| is_version(it)), set.version()) {
        (Some(convention), _) => convention,
        (None, Version::V3070) if shows_version => "003070",
        (None, Version::V4010) if shows_version => "004010",
        _ => release,
    }
}
