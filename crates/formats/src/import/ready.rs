//! Ready-made X12. Its envelopes are checked and dropped, since the sets will travel in ours.

use std::io::{self, Read};

use usage::{SetWriter, Spot, Written};
use x12::{Event, Limits, Options, Place, Set, Version};

use super::batch::Batch;
use super::problems::quoted;
use super::{ImportError, Problem};

/// GS08 of the first group.
pub(super) fn version(input: impl Read, limits: &Limits) -> Option<String> {
    let stop_at_group = |event| if let Event::GroupStart(group) = event { Err(group.version.clone()) } else { Ok(()) };
    let version = x12::read(input, &Options { limits: *limits, bare_sets: true }, |_| (), stop_at_group).err()?;
    version.get(..6).is_some_and(|release| release.bytes().all(|byte| byte.is_ascii_digit())).then_some(version)
}

pub(super) fn read(input: impl Read, batch: &mut Batch) -> Result<(), ImportError> {
    let writer = batch.writer;
    let options = Options { limits: writer.limits, bare_sets: true };
    let ended = x12::read(input, &options, |set| (set.place(), copy(set, writer)), |event| note(event, batch))?;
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
}

fn copy(set: &Set, writer: &SetWriter) -> Result<Copied, String> {
    if set.id() != "867" {
        return Err(format!("the set is of type {}; expected 867", quoted(set.id())));
    }
    let release = writer.release;
    if set.group().map_or(set.version() != Version::of(release), |group| group.version.get(..6) != release.get(..6)) {
        return Err(format!(
            "the set is not in version {release}, in which it would be sent; its JSON can be converted"
        ));
    }
    let (written, mut locator) = (writer.copy(set), set.locator());
    let places = written.flaws.iter().map(|flaw| match flaw.at {
        Spot::Segment(position) => locator.segment(position).place(None),
        Spot::Field(_) => set.place(),
    });
    Ok(Copied { places: places.collect(), written, test: set.group().is_some_and(|group| group.interchange.test) })
}

fn note(event: Event<(Place, Result<Copied, String>)>, batch: &mut Batch) -> io::Result<()> {
    let at = |place: Place, message: &str| Problem::on_line(place.line, &format!("column {}", place.column), message);
    match event {
        Event::Set(report, (start, Ok(Copied { written, places, test }))) => {
            for error in report.syntax.errors.iter().filter(|error| error.rejects) {
                batch.errors.add(at(error.place, &error.message));
            }
            let mut places = places.into_iter();
            batch.add(start.line, written, test, |flaw| at(places.next().unwrap_or(start), &flaw.message))?;
        }
        Event::Set(_, (start, Err(message))) => batch.errors.add(at(start, &message)),
        Event::GroupEnd(Some(fault)) => batch.errors.add(at(fault.place, &fault.message)),
        Event::InterchangeEnd(outcome) => {
            outcome.fault.iter().for_each(|fault| batch.errors.add(at(fault.place, &fault.message)))
        }
        Event::Stray(stray) => batch.errors.add(at(stray.place, &stray.message)),
        Event::InterchangeStart(_) | Event::GroupStart(_) | Event::GroupEnd(None) => {}
    }
    Ok(())
}
