//! Ready-made X12. Its envelopes are checked and dropped, since the sets will travel in ours. Each set keeps its
//! group's type and version.

use std::io::{self, Read};

use usage::request::{Consent, Inquiry};
use usage::{SetWriter, Spot, Written};
use x12::{Event, Limits, Options, Place, Set, Tag, Version};

use super::batch::{Batch, Built};
use super::problems::quoted;
use super::{Address, ImportError, Problem};

/// Which sets an input may hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Allowed {
    Any,
    /// Only 867s, in the writer's version.
    Usage,
}

/// GS08 of the first group.
pub(super) fn version(input: impl Read, limits: &Limits) -> Option<String> {
    let stop_at_group = |event| if let Event::GroupStart(group) = event { Err(group.version.clone()) } else { Ok(()) };
    let version = x12::read(input, &Options { limits: *limits, bare_sets: true }, |_| (), stop_at_group).err()?;
    version.get(..6).is_some_and(|release| release.bytes().all(|byte| byte.is_ascii_digit())).then_some(version)
}

pub(super) fn read(input: impl Read, allowed: Allowed, batch: &mut Batch) -> Result<(), ImportError> {
    let writer = batch.writer;
    let options = Options { limits: writer.limits, bare_sets: true };
    let ended =
        x12::read(input, &options, |set| (set.place(), copy(set, allowed, writer)), |event| note(event, batch))?;
    match ended.map_err(|error| ImportError::of_reading(None, error)) {
        Err(ImportError::Refused(problems)) => problems.iter().for_each(|problem| batch.errors.add(problem.clone())),
        ended => ended?,
    }
    Ok(())
}

struct Copied {
    written: Written,
    /// Where each flaw is.
    places: Vec<Place>,
    test: bool,
    /// ISA08, if it came in envelopes.
    receiver: Option<String>,
    /// For a set that is not an 867.
    other: Option<OtherSet>,
}

struct OtherSet {
    account: Option<String>,
    reference: Option<String>,
    inquiry: Option<Inquiry>,
    consents: Vec<Consent>,
}

fn copy(set: &Set, allowed: Allowed, writer: &SetWriter) -> Result<Copied, String> {
    let release = writer.release;
    let is_in_release =
        set.group().map_or(set.version() == Version::of(release), |group| group.version.get(..6) == release.get(..6));
    if allowed == Allowed::Usage && set.id() != "867" {
        return Err(format!("the set is of type {}; expected 867. `meterpost send` takes any type", quoted(set.id())));
    } else if allowed == Allowed::Usage && !is_in_release {
        return Err(format!(
            "the set is not in version {release}, in which it would be written; its JSON can be converted"
        ));
    }
    let (written, mut locator) = (writer.copy(set)?, set.locator());
    let places = written.flaws.iter().map(|flaw| match flaw.at {
        Spot::Segment(position) => locator.segment(position).place(None),
        Spot::Field(_) => set.place(),
    });
    let (test, other) =
        (set.group().is_some_and(|group| group.interchange.test), (set.id() != "867").then(|| describe(set)));
    let receiver = set.group().map(|group| group.interchange.receiver.id.trim().to_owned());
    Ok(Copied { places: places.collect(), written, test, receiver, other })
}

/// What an operator knows the set by: its first account, and the number in its beginning segment.
fn describe(set: &Set) -> OtherSet {
    const BIG: Tag = Tag::new("BIG");
    const TRN: Tag = Tag::new("TRN");
    let (mut account, mut reference) = (None, None);
    set.skim(|segment| {
        let value = || segment.get(2).trim().chars().filter(|c| !c.is_control()).take(50).collect::<String>();
        match segment.tag {
            Tag::REF if segment.get(1) == "12" => account = Some(value()),
            Tag::BGN | BIG | TRN if reference.is_none() => reference = Some(value()),
            _ => {}
        }
        account.is_none()
    });
    OtherSet { account, reference, inquiry: usage::read_inquiry(set), consents: Consent::all_in(set) }
}

fn note(event: Event<(Place, Result<Copied, String>)>, batch: &mut Batch) -> io::Result<()> {
    let at = |place: Place, message: &str| Problem::on_line(place.line, &format!("column {}", place.column), message);
    match event {
        Event::Set(report, (start, Ok(Copied { written, places, test, receiver, other }))) => {
            if let Some(receiver) = receiver {
                batch.addresses.note(Address::Envelope { receiver, is_usage: other.is_none() }, || at(start, ""));
            }
            for error in &report.syntax.errors {
                match error.rejects {
                    true => batch.errors.add(at(error.place, &error.message)),
                    // An 867's record has these among its findings.
                    false if other.is_some() => batch.warnings.add(at(error.place, &error.message)),
                    false => {}
                }
            }
            let mut places = places.into_iter();
            let locate = |flaw: &usage::ValueError| at(places.next().unwrap_or(start), &flaw.message);
            let Some(OtherSet { account, reference, inquiry, consents }) = other else {
                return batch.add(start.line, written, test, locate);
            };
            batch.note_flaws(&written, locate);
            let origin = (start.line, at(start, "").place);
            batch.keep(
                start.line,
                Built { body: written.body, account, reference, inquiry, test, consents, origin, ..Built::default() },
            )?;
        }
        Event::Set(_, (start, Err(message))) => batch.errors.add(at(start, &message)),
        Event::GroupEnd(Some(fault)) => batch.errors.add(at(fault.place, &fault.message)),
        Event::InterchangeEnd(outcome) => {
            outcome.fault.iter().for_each(|fault| batch.errors.add(at(fault.place, &fault.message)));
            if !outcome.ta1s.is_empty() {
                batch.warnings.add(Problem::of_file(None, "a TA1 is part of the old envelope, and is left out"));
            }
        }
        Event::Stray(stray) => batch.errors.add(at(stray.place, &stray.message)),
        Event::InterchangeStart(_) | Event::GroupStart(_) | Event::GroupEnd(None) => {}
    }
    Ok(())
}
