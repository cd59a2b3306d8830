//! Reads sets of a stored file again, each by its location. Neighbors share their ISA and GS, which are read once.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use super::Options;
use super::control::Control;
use super::framer::{self, EnvelopeEvent, Frame, RawSet, Stop};
use crate::envelope::Group;
use crate::excerpt::{LocatedSegment, Place};
use crate::forward::Forwarding;
use crate::limits::{Limits, ReadError};
use crate::location::Location;
use crate::set::Set;

pub struct StoredSets<R> {
    /// Decoded.
    pub file: R,
    limits: Limits,
    /// The last one that was read, by the place of its GS.
    group: Option<(Range<u64>, Arc<Group>)>,
}

impl<R: Read + Seek> StoredSets<R> {
    pub fn new(file: R, limits: Limits) -> Self {
        Self { file, limits, group: None }
    }

    /// A set that was accepted, as it reads in the interchange that `forwarding` makes of it.
    pub fn set(&mut self, location: &Location, forwarding: Forwarding) -> io::Result<Set> {
        let size = location.set.end.saturating_sub(location.set.start);
        if size > self.limits.set_size as u64 {
            return Err(invalid(ReadError::SetTooLarge(self.limits.set_size)));
        }
        let (header, bytes) = if forwarding == Forwarding::default() {
            let (group, mut bytes) = (self.group(location)?, vec![0; size as usize]);
            self.file.seek(SeekFrom::Start(location.set.start))?;
            self.file.read_exact(&mut bytes)?;
            let delimiters = group.interchange.delimiters;
            let st = delimiters.terminator.find_all(&bytes).next().map_or(bytes.len(), |end| end.start);
            let st = LocatedSegment { bytes: &bytes[..st], start: Place::default(), delimiters: &delimiters };
            (Control::new(st).set_header(Some(group)), bytes)
        } else {
            let interchange = forwarding.apply(location.extract(&mut self.file)?)?;
            self.first(&interchange, |frame| if let Frame::Set(set) = frame { Some(set) } else { None })?
        };
        Ok(Set::new(header, bytes, self.limits))
    }

    fn group(&mut self, location: &Location) -> io::Result<Arc<Group>> {
        if let Some((_, group)) = self.group.as_ref().filter(|(gs, _)| *gs == location.gs) {
            return Ok(group.clone());
        }
        let envelopes =
            Location { set: location.gs.end..location.gs.end, ..location.clone() }.extract(&mut self.file)?;
        let group = self.first(&envelopes, |frame| match frame {
            Frame::Envelope(EnvelopeEvent::GroupStart(group)) => Some(group),
            _ => None,
        })?;
        Ok(self.group.insert((location.gs.clone(), group)).1.clone())
    }

    fn first<T>(&self, mut interchange: &[u8], pick: impl Fn(Frame<RawSet>) -> Option<T>) -> io::Result<T> {
        let (options, mut found) = (Options { limits: self.limits, bare_sets: false }, None);
        let ended = framer::frame(&mut interchange, &options, true, &mut |frame| {
            found = pick(frame);
            if found.is_some() { Err(Stop::Canceled) } else { Ok(()) }
        });
        match ended {
            Err(Stop::Read(error)) => Err(invalid(error)),
            _ => found.ok_or_else(|| invalid("the stored file has no set where it had one")),
        }
    }
}

fn invalid(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, error)
}
