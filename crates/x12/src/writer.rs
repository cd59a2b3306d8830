//! Writes an interchange. Counts and trailers are the writer's, and no text can break out of its element.
//!
//! Envelopes nest as closures do, so none can be left open. Writing is into memory and cannot fail.

use std::io::{self, Write};

use jiff::civil::DateTime;
use serde::{Deserialize, Serialize};

use super::delimiters::{Delimiter, Delimiters};
use super::envelope::{ControlNumber, Party, Version};
use super::excerpt::Place;
use super::limits::Limits;
use super::segment::Tag;
use super::set::{Header, Set};

pub struct InterchangeHeader<'a> {
    pub sender: &'a Party,
    pub receiver: &'a Party,
    /// ISA12, such as `00401`.
    pub version: &'a str,
    pub control: ControlNumber,
    pub test: bool,
    pub time: DateTime,
    /// Used if each is one byte and they differ; else the usual ones are, so that the ISA is always 106 bytes.
    pub delimiters: Delimiters,
}

pub struct GroupHeader<'a> {
    /// GS01, such as `FA`.
    pub kind: &'a str,
    pub sender: &'a str,
    pub receiver: &'a str,
    /// GS08, such as `004010`.
    pub version: &'a str,
    pub control: ControlNumber,
}

/// The segments between a set's ST and SE, written ahead of the envelope that will carry them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Body {
    pub bytes: Vec<u8>,
    pub segments: u64,
    /// Only a ready-made set has one.
    pub header: Option<SetHeader>,
}

/// What a ready-made set keeps of its ST and of the envelopes that it came in.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SetHeader {
    /// ST01.
    pub id: String,
    /// ST03 and any later elements.
    pub conventions: Vec<String>,
    /// GS01.
    pub group: String,
    /// GS08.
    pub version: String,
    /// ISA11, in the versions that have repeats.
    pub repetition: Option<u8>,
}

impl SetHeader {
    /// Whether the two sets can travel in one group.
    pub fn goes_with(&self, other: &Self) -> bool {
        (&self.id, &self.group, &self.version, self.repetition)
            == (&other.id, &other.group, &other.version, other.repetition)
    }

    /// Those of the interchange that carries the set.
    pub fn delimiters(&self, others: Delimiters) -> Delimiters {
        Delimiters { repetition: self.repetition.map(Delimiter::byte), ..others }
    }
}

impl Body {
    /// The set as its receiver will read it, without an envelope.
    pub fn to_set(&self, id: &str, delimiters: &Delimiters, limits: Limits) -> Set {
        let bytes = Writer::body(delimiters, "", |writer| writer.set_of(id, self)).bytes;
        let (id, control, delimiters) = (id.to_owned(), "0001".to_owned(), usable(delimiters).unwrap_or_default());
        Set::new(Header { group: None, delimiters, id, control, place: Place::default(), fault: None }, bytes, limits)
    }
}

fn usable(delimiters: &Delimiters) -> Option<Delimiters> {
    let byte = |delimiter: Delimiter| delimiter.single().filter(|_| delimiter.can_separate());
    let (a, b, c) = (byte(delimiters.element)?, byte(delimiters.component)?, byte(delimiters.terminator)?);
    (a != b && b != c && a != c).then_some(*delimiters)
}

pub struct Writer {
    out: Vec<u8>,
    element: u8,
    component: u8,
    /// Every delimiter in use.
    reserved: Vec<u8>,
    /// By byte: whether data may hold it.
    free: [bool; 256],
    ending: Vec<u8>,
    time: DateTime,
    groups: u64,
    sets: u64,
    segments: u64,
}

impl Writer {
    /// A whole interchange, whose content `body` writes. It never asks for a TA1.
    pub fn interchange(header: &InterchangeHeader, body: impl FnOnce(&mut Self)) -> Vec<u8> {
        let mut writer = Self::new(&header.delimiters, header.version, header.time);
        writer.isa(header);
        body(&mut writer);
        writer.segment(Tag::IEA, &[&writer.groups.to_string(), &header.control.to_string()]);
        writer.out
    }

    /// The segments that `write` gives, for an interchange with these delimiters and this ISA12.
    pub fn body(delimiters: &Delimiters, version: &str, write: impl FnOnce(&mut Self)) -> Body {
        let mut writer = Self::new(delimiters, version, DateTime::default());
        write(&mut writer);
        Body { bytes: writer.out, segments: writer.segments, header: None }
    }

    /// Moves what has been written so far to `out`, so that a large interchange need not be held.
    pub fn drain(&mut self, out: &mut impl Write) -> io::Result<()> {
        out.write_all(&self.out)?;
        self.out.clear();
        Ok(())
    }

    fn new(delimiters: &Delimiters, version: &str, time: DateTime) -> Self {
        let delimiters = usable(delimiters).unwrap_or_default();
        let (element, component) = (delimiters.element.last(), delimiters.component.last());
        let mut reserved = vec![element, component, delimiters.terminator.last()];
        if version >= "00402" {
            let mut candidates = delimiters.repetition.and_then(Delimiter::single).into_iter().chain(*b"^{}`");
            reserved.extend(candidates.find(|byte| !reserved.contains(byte)));
        }
        let mut free: [bool; 256] = std::array::from_fn(|byte| !(byte as u8).is_ascii_control());
        reserved.iter().for_each(|&byte| free[usize::from(byte)] = false);
        let ending = delimiters.ending();
        Self { out: Vec::new(), element, component, reserved, free, ending, time, groups: 0, sets: 0, segments: 0 }
    }

    fn isa(&mut self, header: &InterchangeHeader) {
        let fixed = |text: &str, width: usize| {
            let printable = |c: char| if c.is_ascii() && self.is_free(c as u8) { c as u8 } else { b' ' };
            text.chars().map(printable).chain(std::iter::repeat(b' ')).take(width).collect()
        };
        let elements: [Vec<u8>; 17] = [
            fixed("ISA", 3),
            fixed("00", 2),
            fixed("", 10),
            fixed("00", 2),
            fixed("", 10),
            fixed(&header.sender.qualifier, 2),
            fixed(&header.sender.id, 15),
            fixed(&header.receiver.qualifier, 2),
            fixed(&header.receiver.id, 15),
            fixed(&self.now("%y%m%d"), 6),
            fixed(&self.now("%H%M"), 4),
            vec![self.reserved.get(3).copied().unwrap_or(b'U')],
            fixed(header.version, 5),
            fixed(&header.control.to_string(), 9),
            fixed("0", 1),
            fixed(if header.test { "T" } else { "P" }, 1),
            vec![self.component],
        ];
        self.out.extend(elements.join(&self.element));
        self.out.extend_from_slice(&self.ending);
    }

    /// The interchange's time, in a `strftime` layout.
    pub(super) fn now(&self, layout: &str) -> String {
        self.time.strftime(layout).to_string()
    }

    pub fn group(&mut self, header: &GroupHeader, body: impl FnOnce(&mut Self)) {
        let GroupHeader { kind, sender, receiver, version, control } = *header;
        let date = self.now(if Version::of(version) == Version::V3070 { "%y%m%d" } else { "%Y%m%d" });
        let control = control.0.to_string();
        self.segment(Tag::GS, &[kind, sender, receiver, &date, &self.now("%H%M"), &control, "X", version]);
        (self.groups, self.sets) = (self.groups + 1, 0);
        body(self);
        self.segment(Tag::GE, &[&self.sets.to_string(), &control]);
    }

    /// A set with the id `id`. Sets are numbered from 0001 within their group.
    pub fn set(&mut self, id: &str, body: impl FnOnce(&mut Self)) {
        self.set_with(id, &[], body);
    }

    fn set_with(&mut self, id: &str, conventions: &[String], body: impl FnOnce(&mut Self)) {
        (self.sets, self.segments) = (self.sets + 1, 0);
        let control = format!("{:04}", self.sets);
        self.segment(Tag::ST, &Vec::from_iter([id, &control].into_iter().chain(conventions.iter().map(|it| &**it))));
        body(self);
        self.segment(Tag::SE, &[&(self.segments + 1).to_string(), &control]);
    }

    /// A set around a body that was written with the same delimiters.
    pub fn set_of(&mut self, id: &str, body: &Body) {
        self.set_with(id, body.header.as_ref().map_or(&[], |header| &header.conventions), |writer| {
            // With room for the SE, which would otherwise double a large buffer.
            writer.out.reserve(body.bytes.len() + 64);
            writer.out.extend_from_slice(&body.bytes);
            writer.segments += body.segments;
        });
    }

    /// A delimiter or control character in an element becomes a space; see [`Self::keeps`].
    pub fn segment(&mut self, tag: Tag, elements: &[&str]) {
        self.write(tag, elements.iter().map(std::slice::from_ref));
    }

    /// A segment whose elements are each given as their components. Returns whether every byte of them was free.
    pub fn composite_segment(&mut self, tag: Tag, elements: &[&[&str]]) -> bool {
        self.write(tag, elements.iter().copied())
    }

    /// Whether `text` would be written as it is.
    pub fn keeps(&self, text: &str) -> bool {
        !text.ends_with(' ') && text.bytes().all(|byte| self.is_free(byte))
    }

    pub fn is_free(&self, byte: u8) -> bool {
        self.free[usize::from(byte)]
    }

    fn write<'a>(&mut self, tag: Tag, elements: impl Iterator<Item = &'a [&'a str]> + Clone) -> bool {
        // Room is made once, so that the position stays in a register while the bytes are copied.
        let sizes = elements.clone().map(|components| 1 + components.iter().map(|text| text.len() + 1).sum::<usize>());
        let from = self.out.len();
        self.out.resize(from + size_of::<Tag>() + sizes.sum::<usize>() + self.ending.len(), 0);
        let (room, mut at, mut all_free) = (&mut self.out[from..], 0, true);
        let without_trailing =
            |room: &[u8], unwanted: u8| room.iter().rposition(|&it| it != unwanted).map_or(0, |at| at + 1);
        for byte in tag.bytes() {
            (room[at], at) = (byte, at + 1);
        }
        for components in elements {
            (room[at], at) = (self.element, at + 1);
            for (index, text) in components.iter().enumerate() {
                if index > 0 {
                    (room[at], at) = (self.component, at + 1);
                }
                for (place, byte) in room[at..].iter_mut().zip(text.bytes()) {
                    let is_free = self.free[usize::from(byte)];
                    *place = if is_free { byte } else { b' ' };
                    all_free &= is_free;
                }
                at = without_trailing(&room[..at + text.len()], b' ');
            }
            at = without_trailing(&room[..at], self.component);
        }
        at = without_trailing(&room[..at], self.element);
        for &byte in &self.ending {
            (room[at], at) = (byte, at + 1);
        }
        self.out.truncate(from + at);
        self.segments += 1;
        all_free
    }
}
