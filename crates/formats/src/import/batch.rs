//! Gathers an input's sets and problems. The sets come out, in the input's order, only if there was no problem.

use std::io;

use serde::{Deserialize, Serialize};
use usage::request::{Consent, Inquiry};
use usage::{Commodity, Kind, Purpose, SetWriter, Spot, ValueError, Written};
use x12::{Body, Delimiters};

use super::sorter::{Sorted, Sorter};
use super::{Addresses, ImportError, Problem, Problems};

/// One set, ready for an envelope.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Built {
    #[serde(skip)]
    pub body: Body,
    pub account: Option<String>,
    pub previous_account: Option<String>,
    pub commodity: Option<Commodity>,
    /// Only an 867 has one.
    pub kind: Option<Kind>,
    pub gas_profile: bool,
    pub reference: Option<String>,
    pub purpose: Option<Purpose>,
    /// Of a ready-made 814 that asks for history, or answers such a request.
    pub inquiry: Option<Inquiry>,
    /// The input's own envelope marked it as test data.
    pub test: bool,
    /// The accounts that a ready-made 814 blocks or releases.
    pub consents: Vec<Consent>,
    /// Where its account is in the input: a `Problem`'s line and place.
    pub(super) origin: (u64, String),
}

impl Built {
    /// A problem with the set, at its place in the input.
    pub fn problem(&self, message: String) -> Problem {
        Problem { file: None, line: self.origin.0, place: self.origin.1.clone(), message }
    }

    /// A line of JSON, then the body.
    fn pack(&self) -> io::Result<Vec<u8>> {
        let mut bytes = serde_json::to_vec(&(self, self.body.segments, &self.body.header))?;
        bytes.push(b'\n');
        bytes.extend_from_slice(&self.body.bytes);
        Ok(bytes)
    }

    fn unpack(mut bytes: Vec<u8>) -> io::Result<Self> {
        let end = memchr::memchr(b'\n', &bytes).ok_or(io::ErrorKind::InvalidData)?;
        let (built, segments, header) = serde_json::from_slice(&bytes[..end])?;
        bytes.drain(..=end);
        Ok(Self { body: Body { bytes, segments, header }, ..built })
    }
}

/// At least one set. An error is that of the temporary file in which they wait.
pub struct Sets {
    pub warnings: Problems,
    pub addresses: Addresses,
    /// The `consents` of all its sets that block an account, in the input's order.
    pub refusals: Vec<Consent>,
    /// What the bodies are written in.
    pub delimiters: Delimiters,
    pub version: String,
    waiting: Sorted,
    left: usize,
}

impl Iterator for Sets {
    type Item = io::Result<Built>;

    fn next(&mut self) -> Option<Self::Item> {
        self.left = self.left.checked_sub(1)?;
        Some(self.waiting.next()?.and_then(Built::unpack))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Sets {}

/// Fishers Island's 06390 and Holtsville's 00501 are in New York.
fn is_short_zip(code: &str) -> bool {
    let first = code.split(['-', ' ']).next().unwrap_or_default();
    matches!(first.len(), 3 | 4 | 7 | 8) && first.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) struct Batch<'a> {
    pub writer: &'a SetWriter<'a>,
    pub errors: Problems,
    pub warnings: Problems,
    pub addresses: Addresses,
    /// The delimiters that were met in the data.
    pub clashes: Vec<u8>,
    refusals: Vec<Consent>,
    /// A part's sets, each with its line in the input.
    packed: Vec<(u64, Vec<u8>)>,
    /// A part has none.
    sorter: Option<Sorter>,
    count: usize,
}

impl<'a> Batch<'a> {
    pub(super) fn new(writer: &'a SetWriter<'a>) -> Self {
        Self { sorter: Some(Sorter::default()), ..Self::part(writer) }
    }

    /// For a few records or accounts, whose sets stay in memory until they are appended to the whole.
    pub(super) fn part(writer: &'a SetWriter<'a>) -> Self {
        let (errors, warnings, addresses, clashes, refusals, packed) = Default::default();
        Self { writer, errors, warnings, addresses, clashes, refusals, packed, sorter: None, count: 0 }
    }

    /// Takes the sets and warnings of a part that has no errors.
    pub(super) fn append(&mut self, part: Batch) -> io::Result<()> {
        self.warnings.append(part.warnings);
        self.refusals.extend(part.refusals);
        self.note_clashes(&part.clashes);
        part.packed.into_iter().try_for_each(|(line, set)| self.hold(line, set))
    }

    /// Takes an 867 that begins at `line` of the input. `locate` says where in the input a flaw lies.
    pub(super) fn add(
        &mut self,
        line: u64,
        written: Written,
        test: bool,
        mut locate: impl FnMut(&ValueError) -> Problem,
    ) -> io::Result<()> {
        self.note_flaws(&written, &mut locate);
        let Some(record) = written.record else { return Ok(()) };
        let mut at = |field: &str, message: &str| {
            locate(&ValueError { at: Spot::Field(field.into()), message: message.into(), refuses: false })
        };
        if record.customer.and_then(|customer| customer.postal_code).is_some_and(|code| is_short_zip(&code)) {
            let message = "the ZIP code has too few digits; a spreadsheet may have dropped a leading zero";
            self.warnings.add(at("/customer/postal_code", message));
        }
        let origin = at("/account", "");
        let built = Built {
            body: written.body,
            account: record.account,
            previous_account: record.previous_account,
            commodity: record.commodity,
            kind: Some(record.kind),
            gas_profile: record.gas_profile.is_some(),
            reference: record.reference,
            purpose: record.purpose,
            test,
            origin: (origin.line, origin.place),
            ..Built::default()
        };
        self.keep(line, built)
    }

    pub(super) fn note_flaws(&mut self, written: &Written, mut locate: impl FnMut(&ValueError) -> Problem) {
        for flaw in &written.flaws {
            let problem = locate(flaw);
            if !flaw.refuses {
                self.warnings.add(problem);
            } else {
                self.errors.add_first_at_place(problem);
            }
        }
        self.note_clashes(&written.clashes);
    }

    fn note_clashes(&mut self, clashes: &[u8]) {
        self.clashes.extend(clashes);
        self.clashes.sort_unstable();
        self.clashes.dedup();
    }

    pub(super) fn keep(&mut self, line: u64, built: Built) -> io::Result<()> {
        if !self.errors.is_empty() {
            return Ok(());
        }
        self.refusals.extend(built.consents.iter().filter(|consent| consent.refusal.is_some()).cloned());
        self.hold(line, built.pack()?)
    }

    fn hold(&mut self, line: u64, set: Vec<u8>) -> io::Result<()> {
        self.count += 1;
        match &mut self.sorter {
            _ if !self.errors.is_empty() => {}
            Some(sorter) => sorter.add(&line.to_be_bytes(), &set)?,
            None => self.packed.push((line, set)),
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<Sets, ImportError> {
        if !self.errors.is_empty() {
            return Err(ImportError::Refused(self.errors));
        }
        if self.count == 0 {
            return Err(ImportError::of_file(None, "the file holds nothing to send"));
        }
        Ok(Sets {
            warnings: self.warnings,
            addresses: self.addresses,
            refusals: self.refusals,
            delimiters: self.writer.delimiters,
            version: self.writer.release.to_owned(),
            waiting: self.sorter.unwrap_or_default().finish()?,
            left: self.count,
        })
    }
}
