//! The files that `parse`, `validate` and `ack` read: opened and decoded the same way, with rejections worded alike.

use std::cell::RefCell;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use anyhow::Context;
use x12::{Event, Limits, Options, Place, ReadError, Set, Verdict};

use super::Exit;

/// Decoded or piped input up to this size stays in memory; more goes to a temporary file.
const IN_MEMORY: usize = 8 << 20;

/// Has the allocator keep what one set frees for the next, because fresh pages cost more than reading into them.
///
/// The GNU allocator gives the system back all that is free beyond twice the largest block that it has seen freed.
/// This block is never written, so it takes no memory, and other allocators lose nothing by it.
fn keep_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(8 << 20)));
}

trait Seekable: Read + Seek {}

impl<T: Read + Seek> Seekable for T {}

/// Decoded bytes that can be read more than once, also while another reading is under way.
struct Decoded(RefCell<Box<dyn Seekable>>);

impl Decoded {
    fn new(bytes: impl Seekable + 'static) -> Self {
        Self(RefCell::new(Box::new(bytes)))
    }

    fn reader(&self) -> Reader<'_> {
        Reader { decoded: self, offset: 0 }
    }
}

struct Reader<'a> {
    decoded: &'a Decoded,
    offset: u64,
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut bytes = self.decoded.0.borrow_mut();
        bytes.seek(SeekFrom::Start(self.offset))?;
        bytes.read(buffer).inspect(|&len| self.offset += len as u64)
    }
}

pub(super) struct Input {
    /// How messages call it.
    pub name: String,
    source: Box<dyn Read>,
    /// Whether `source` can be read as it is.
    plain: bool,
    /// The same bytes, if they can be read again.
    file: Option<File>,
    options: Options,
}

impl Input {
    /// `-` is standard input. A file that cannot be opened is wrong usage.
    pub fn open(path: &Path, bare_sets: bool) -> anyhow::Result<Self> {
        keep_freed_memory();
        let (name, mut source, file): (_, Box<dyn Read>, _) = if path == Path::new("-") {
            ("<stdin>".to_owned(), Box::new(io::stdin()), None)
        } else {
            let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
            let again = file.metadata()?.is_file().then(|| file.try_clone()).transpose()?;
            (path.display().to_string(), Box::new(file), again)
        };
        let mut head = Vec::with_capacity(x12::SNIFF);
        source
            .by_ref()
            .take(x12::SNIFF as u64)
            .read_to_end(&mut head)
            .with_context(|| format!("cannot read {name}"))?;
        let plain = !x12::needs_decoding(&head);
        let source = Box::new(io::Cursor::new(head).chain(source));
        Ok(Self { name, source, plain, file, options: Options { limits: Limits::default(), bare_sets } })
    }

    fn decoded(&mut self) -> Result<Decoded, ReadError> {
        let limits = self.options.limits;
        if let Some(file) = self.file.take().filter(|_| self.plain) {
            if file.metadata()?.len() > limits.file_size {
                return Err(ReadError::FileTooLarge(limits.file_size));
            }
            return Ok(Decoded::new(file));
        }
        let mut spool = tempfile::spooled_tempfile(IN_MEMORY);
        x12::decode(&mut self.source, &mut spool, &limits)?;
        Ok(Decoded::new(spool))
    }

    /// Reads the input once. Returns why the rest of it was refused, if it was.
    pub fn read<T: Send>(
        &mut self,
        per_set: impl Fn(&Set) -> T + Sync,
        on_event: impl FnMut(Event<T>) -> anyhow::Result<()>,
    ) -> anyhow::Result<Option<ReadError>> {
        let ended = if self.plain && self.file.is_none() {
            x12::read(&mut self.source, &self.options, per_set, on_event)?
        } else {
            match self.decoded() {
                Ok(decoded) => x12::read(decoded.reader(), &self.options, per_set, on_event)?,
                Err(error) => Err(error),
            }
        };
        self.refusal(ended)
    }

    fn refusal(&self, ended: Result<(), ReadError>) -> anyhow::Result<Option<ReadError>> {
        match ended {
            Err(ReadError::Io(error)) => Err(error).with_context(|| format!("cannot read {}", self.name)),
            ended => Ok(ended.err()),
        }
    }
}

/// Gives `on_set` what `per_set` makes of each accepted set, in order, and reports the rest on standard error.
///
/// A wrong trailer rejects the sets before it, so the envelopes are checked in a quick pass of their own. It waits
/// for the first result, so that the other cores have sets to work on meanwhile. Input that cannot be read twice is spooled.
pub(super) fn read_accepted<T: Send>(
    path: &Path,
    per_set: impl Fn(&Set) -> T + Sync,
    mut on_set: impl FnMut(T) -> anyhow::Result<()>,
) -> anyhow::Result<Exit> {
    let mut input = Input::open(path, true)?;
    let mut rejections = Rejections::new(&input.name);
    let ended = match input.decoded() {
        Err(error) => Err(error),
        Ok(decoded) => {
            let (per_set, mut survey) = (|set: &Set| (set.place().offset, per_set(set)), None);
            x12::read(decoded.reader(), &input.options, per_set, |event| {
                rejections.note(&event);
                let Event::Set(report, (offset, result)) = event else { return Ok(()) };
                let survey = match &survey {
                    Some(survey) => survey,
                    None => {
                        let made = x12::survey(decoded.reader(), &input.options);
                        survey.insert(made.with_context(|| format!("cannot read {}", input.name))?)
                    }
                };
                if report.syntax.verdict() == Verdict::Rejected || survey.rejects(offset) {
                    Ok(())
                } else {
                    on_set(result)
                }
            })?
        }
    };
    Ok(rejections.finish(input.refusal(ended)?))
}

/// Says on standard error, in a line each, what is rejected and why.
pub(super) struct Rejections {
    name: String,
    /// The last reason given. A limit that ends the reading is also the fault of the interchange that it cut.
    last: Option<String>,
}

impl Rejections {
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), last: None }
    }

    pub fn note<T>(&mut self, event: &Event<T>) {
        match event {
            Event::Set(report, _) => {
                if let Some(error) = report.syntax.reason() {
                    self.say(Some(error.place), error, &format!("set {} is rejected", report.control.escape_debug()));
                }
            }
            Event::GroupEnd(Some(fault)) => self.say(Some(fault.place), fault, "the whole group is rejected"),
            Event::InterchangeEnd(outcome) => {
                if let Some(fault) = &outcome.fault {
                    self.say(Some(fault.place), fault, "the whole interchange is rejected");
                }
            }
            Event::Stray(stray) => self.say(Some(stray.place), stray, "everything up to the next ISA is skipped"),
            Event::InterchangeStart(_) | Event::GroupStart(_) | Event::GroupEnd(None) => {}
        }
    }

    pub fn finish(mut self, refusal: Option<ReadError>) -> Exit {
        if let Some(error) = refusal.filter(|error| self.last != Some(error.to_string())) {
            self.say(None, &error, "");
        }
        if self.last.is_some() { Exit::Rejected } else { Exit::Done }
    }

    fn say(&mut self, place: Option<Place>, reason: &dyn Display, consequence: &str) {
        let line = match place {
            Some(place) => format!("error: {}:{place}: {reason} ({consequence})\n", self.name),
            None => format!("error: {}: {reason}\n", self.name),
        };
        // With standard error closed, the exit status still reports it.
        drop(io::stderr().write_all(line.as_bytes()));
        self.last = Some(reason.to_string());
    }
}
