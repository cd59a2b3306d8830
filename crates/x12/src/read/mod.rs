//! Reads decoded X12 as a stream of events. Memory follows the largest set, never the file.
//!
//! The calling thread finds the sets and receives the events; the sets themselves are split and checked on every core.
//! A group's or interchange's verdict comes after its sets, so whoever acts on a set at once asks [`survey`] first.
//!
//! 1. `window` holds the bytes that are read but not yet used.
//! 2. `opening` finds an ISA or a bare set, and with it the delimiters.
//! 3. `scan` finds the envelope segments, and `control` reads and checks their `values`.
//! 4. `framer` follows the envelopes' nesting, and cuts out each set.
//! 5. `pool` processes the sets on every core. `rewrite` uses steps 1 to 3 to edit a file instead.
//!
//! `again` reads one set of a stored file.

mod again;
mod control;
mod framer;
mod opening;
mod pool;
mod rewrite;
mod scan;
mod values;
mod window;

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;
use std::thread;

use super::codes::GroupCode;
use super::envelope::{Fault, Group, Interchange, Stray};
use super::limits::{Limits, ReadError};
use super::outcome::Outcome;
use super::set::{Set, SetReport};

pub use self::again::StoredSets;
use self::framer::{EnvelopeEvent, Frame, RawSet, Stop};
pub(super) use self::opening::delimiters_of;
pub use self::pool::Pool;
pub use self::rewrite::{Editable, Editor, rewrite};

/// Sets go to a worker in batches of this many bytes. A file below it is read without any thread.
const BATCH: usize = 256 << 10;
/// What a frame counts for in a batch besides its bytes, so that a flood of empty ones is bounded too.
const FRAME_OVERHEAD: usize = 256;

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub limits: Limits,
    /// Whether ST to SE without an envelope is a set. Otherwise it is a [`Stray`].
    pub bare_sets: bool,
}

#[derive(Debug)]
pub enum Event<T> {
    InterchangeStart(Arc<Interchange>),
    GroupStart(Arc<Group>),
    /// A set, and what the caller's function made of it.
    Set(SetReport, T),
    /// A fault rejects every set of the group.
    GroupEnd(Option<Fault<GroupCode>>),
    /// A fault in the outcome rejects every set of the interchange.
    InterchangeEnd(Outcome),
    Stray(Stray),
}

/// Runs `per_set` on each set, and gives `on_event` the results in the file's order.
///
/// The outer error is `on_event`'s. After the inner one the rest of the file is unread; unless it is an I/O error, the
/// open group and interchange have first been closed as rejected.
pub fn read<T: Send, E>(
    mut input: impl Read,
    options: &Options,
    per_set: impl Fn(&Set) -> T + Sync,
    on_event: impl FnMut(Event<T>) -> Result<(), E>,
) -> Result<Result<(), ReadError>, E> {
    let work = |batch: Vec<Frame<RawSet>>| -> Vec<Frame<(SetReport, T)>> {
        let process = |frame| match frame {
            Frame::Envelope(mark) => Frame::Envelope(mark),
            Frame::Set((header, bytes)) => {
                let set = Set::new(header, bytes, options.limits);
                let result = per_set(&set);
                Frame::Set((set.into_report(), result))
            }
        };
        batch.into_iter().map(process).collect()
    };
    let mut dispatcher = Dispatcher { on_event, open: None, error: None };
    let ended = thread::scope(|scope| {
        let mut pool = Pool::new(scope, &work);
        let (mut batch, mut size) = (Vec::new(), 0);
        let framed = framer::frame(&mut input, options, true, &mut |frame| {
            size += FRAME_OVERHEAD + if let Frame::Set((_, bytes)) = &frame { bytes.len() } else { 0 };
            batch.push(frame);
            if size >= BATCH {
                pool.submit(std::mem::take(&mut batch), std::mem::take(&mut size));
                while pool.is_due() {
                    dispatcher.dispatch(pool.next_result().ok_or(Stop::Canceled)?)?;
                }
            }
            Ok(())
        });
        if !matches!(framed, Err(Stop::Canceled)) {
            let last = work(batch);
            while !pool.is_empty() {
                dispatcher.dispatch(pool.next_result().ok_or(Stop::Canceled)?)?;
            }
            dispatcher.dispatch(last)?;
        }
        framed
    });
    match (dispatcher.error, ended) {
        (Some(error), _) => Err(error),
        (None, Err(Stop::Read(error))) => Ok(Err(error)),
        (None, _) => Ok(Ok(())),
    }
}

/// Turns frames into events, and gathers the open interchange's outcome on the way.
struct Dispatcher<F, E> {
    on_event: F,
    open: Option<Outcome>,
    error: Option<E>,
}

impl<F, E> Dispatcher<F, E> {
    fn dispatch<T>(&mut self, frames: Vec<Frame<(SetReport, T)>>) -> Result<(), Stop>
    where
        F: FnMut(Event<T>) -> Result<(), E>,
    {
        self.error =
            frames.into_iter().filter_map(|frame| event(frame, &mut self.open)).try_for_each(&mut self.on_event).err();
        if self.error.is_some() { Err(Stop::Canceled) } else { Ok(()) }
    }
}

fn event<T>(frame: Frame<(SetReport, T)>, open: &mut Option<Outcome>) -> Option<Event<T>> {
    Some(match frame {
        Frame::Set((report, result)) => {
            if let Some(outcome) = open {
                outcome.add_set(&report);
            }
            Event::Set(report, result)
        }
        Frame::Envelope(EnvelopeEvent::InterchangeStart(interchange, place)) => {
            *open = Some(Outcome::new(interchange.clone(), place));
            Event::InterchangeStart(interchange)
        }
        Frame::Envelope(EnvelopeEvent::GroupStart(group)) => {
            open.as_mut()?.start_group(group.clone());
            Event::GroupStart(group)
        }
        Frame::Envelope(EnvelopeEvent::GroupEnd { declared, fault, .. }) => {
            open.as_mut()?.end_group(declared, fault.as_ref().map(|fault| fault.code));
            Event::GroupEnd(fault)
        }
        Frame::Envelope(EnvelopeEvent::InterchangeEnd { end, only_ta1, fault }) => {
            let mut outcome = open.take()?;
            (outcome.span.end, outcome.only_ta1, outcome.fault) = (end, only_ta1, fault);
            Event::InterchangeEnd(outcome)
        }
        Frame::Envelope(EnvelopeEvent::Stray(stray)) => Event::Stray(stray),
        Frame::Envelope(EnvelopeEvent::Ta1(ta1)) => {
            open.as_mut()?.add_ta1(ta1);
            return None;
        }
    })
}

/// The byte ranges, in order, of the groups and interchanges that a file's envelopes reject.
#[derive(Debug, Default)]
pub struct Survey(Vec<Range<u64>>);

impl Survey {
    /// `offset` is where a set starts.
    pub fn rejects(&self, offset: u64) -> bool {
        self.0.get(self.0.partition_point(|range| range.end <= offset)).is_some_and(|range| range.contains(&offset))
    }
}

/// Checks the envelopes alone, many times faster than [`read`]. What is wrong with the file is left for that to say.
pub fn survey(mut input: impl Read, options: &Options) -> std::io::Result<Survey> {
    let mut rejected: Vec<Range<u64>> = Vec::new();
    let (mut interchange_start, mut group_start) = (0, 0);
    let ended = framer::frame(&mut input, options, false, &mut |frame| {
        match frame {
            Frame::Envelope(EnvelopeEvent::InterchangeStart(interchange, _)) => {
                interchange_start = interchange.span.start
            }
            Frame::Envelope(EnvelopeEvent::GroupStart(group)) => group_start = group.span.start,
            Frame::Envelope(EnvelopeEvent::GroupEnd { end, fault: Some(_), .. }) => rejected.push(group_start..end),
            Frame::Envelope(EnvelopeEvent::InterchangeEnd { end, fault: Some(_), .. }) => {
                while rejected.pop_if(|group| group.start >= interchange_start).is_some() {}
                rejected.push(interchange_start..end);
            }
            _ => {}
        }
        Ok(())
    });
    match ended {
        Err(Stop::Read(ReadError::Io(error))) => Err(error),
        _ => Ok(Survey(rejected)),
    }
}
