//! A workbook's zip, and the XML of its parts as a stream. Time and memory are bounded whatever the zip claims.

use std::io::{self, BufReader, Read, Seek};
use std::ops::ControlFlow;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use x12::Limits;
use zip::ZipArchive;
use zip::result::ZipError;

/// A sheet shrinks by a factor of 5 to 30. Past `RATIO_FROM` bytes, far more than that is refused.
const RATIO: u64 = 200;
const RATIO_FROM: u64 = 32 << 20;
/// Bytes in one tag, or in the text between two. A cell holds 32,767 characters.
pub(super) const LONGEST_TEXT: usize = 1 << 20;
const DEEPEST: usize = 64;

#[derive(Debug)]
pub enum WorkbookError {
    /// The file is at fault.
    Refused(String),
    Io(io::Error),
}

pub(super) type Outcome<T> = Result<T, WorkbookError>;

pub(super) fn damaged(cause: impl ToString) -> WorkbookError {
    let cause = cause.to_string().replace(char::is_control, " ");
    WorkbookError::Refused(format!(
        "the workbook is damaged ({cause:.120}); open it in a spreadsheet and save it again"
    ))
}

pub(super) fn past_limit(what: impl std::fmt::Display) -> WorkbookError {
    WorkbookError::Refused(format!("the workbook is past a limit: {what}; split it, or save the sheet as CSV"))
}

impl From<io::Error> for WorkbookError {
    fn from(error: io::Error) -> Self {
        let is_from_system = error.raw_os_error().is_some() && error.kind() != io::ErrorKind::InvalidInput;
        if is_from_system { Self::Io(error) } else { damaged(error) }
    }
}

impl From<ZipError> for WorkbookError {
    fn from(error: ZipError) -> Self {
        if let ZipError::Io(error) = error { error.into() } else { damaged(error) }
    }
}

impl From<quick_xml::Error> for WorkbookError {
    /// The parser's own words may quote a customer's name.
    fn from(error: quick_xml::Error) -> Self {
        match error {
            quick_xml::Error::Io(error) => {
                error.raw_os_error().map_or_else(|| damaged(error), |code| io::Error::from_raw_os_error(code).into())
            }
            _ => damaged("its XML is malformed"),
        }
    }
}

/// How many more bytes a workbook may expand to.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    left: u64,
    limit: u64,
}

impl Allowance {
    pub(super) fn new(file_size: u64, limits: &Limits) -> Self {
        let limit = RATIO_FROM.max(file_size.saturating_mul(RATIO)).min(limits.file_size);
        Self { left: limit, limit }
    }

    pub(super) fn spend(&mut self, bytes: u64) -> Outcome<()> {
        self.left = self.left.checked_sub(bytes).ok_or_else(|| {
            past_limit(format!(
                "it expands to over {} bytes, which is {RATIO} times its size or the file_size limit",
                self.limit
            ))
        })?;
        Ok(())
    }
}

/// Elements go by their names without a prefix.
pub(super) enum Node<'a> {
    Open(&'a str, &'a BytesStart<'a>),
    Text(&'a str),
    Close(&'a str),
}

pub(super) fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    let found = element
        .attributes()
        .with_checks(false)
        .map_while(Result::ok)
        .find(|it| it.key.local_name().as_ref() == name)?;
    Some(found.normalized_value(XmlVersion::Implicit1_0).ok()?.into_owned())
}

pub(super) struct Package<R> {
    zip: ZipArchive<R>,
    allowance: Allowance,
}

impl<R: Read + Seek> Package<R> {
    pub(super) fn open(input: R, allowance: Allowance) -> Outcome<Self> {
        Ok(Self { zip: ZipArchive::new(input)?, allowance })
    }

    pub(super) fn has(&self, part: &str) -> bool {
        self.zip.index_for_name(part).is_some()
    }

    /// Reads all of a part whose content is then held in memory.
    pub(super) fn load(&mut self, part: &str, mut visit: impl FnMut(Node) -> Outcome<()>) -> Outcome<()> {
        const LARGEST: u64 = 128 << 20;
        if self.zip.by_name(part)?.size() > LARGEST {
            return Err(past_limit(format!("its shared text or its styles take over {} MiB", LARGEST >> 20)));
        }
        self.walk(part, |node| visit(node).map(ControlFlow::Continue))
    }

    pub(super) fn walk(&mut self, part: &str, mut visit: impl FnMut(Node) -> Outcome<ControlFlow<()>>) -> Outcome<()> {
        let file = self.zip.by_name(part)?;
        let stated = file.size();
        // What the zip states is tried first, so that most bombs are refused unopened.
        { self.allowance }.spend(stated)?;
        let mut reader = Reader::from_reader(BufReader::with_capacity(64 << 10, file).take(0));
        reader.config_mut().expand_empty_elements = true;
        let (mut buffer, mut depth, mut total) = (Vec::new(), 0, 0);
        loop {
            buffer.clear();
            reader.get_mut().set_limit(LONGEST_TEXT as u64);
            let event = reader.read_event_into(&mut buffer);
            let read = LONGEST_TEXT as u64 - reader.get_ref().limit();
            total += read;
            self.allowance.spend(read)?;
            if read == LONGEST_TEXT as u64 || depth > DEEPEST {
                return Err(past_limit(format!("its XML has an element of over 1 MiB, or over {DEEPEST} levels")));
            }
            if total > stated {
                return Err(damaged("a part is larger than the zip says"));
            }
            let flow = match event? {
                Event::Start(element) => {
                    depth += 1;
                    visit(Node::Open(element.local_name().as_ref(), &element))?
                }
                Event::End(element) => {
                    depth = depth.saturating_sub(1);
                    visit(Node::Close(element.local_name().as_ref()))?
                }
                Event::Text(text) => visit(Node::Text(&text))?,
                Event::CData(text) => visit(Node::Text(&text))?,
                Event::GeneralRef(name) => match name.resolve_char_ref()? {
                    Some(character) => visit(Node::Text(character.encode_utf8(&mut [0; 4])))?,
                    None => {
                        let text = quick_xml::escape::resolve_xml_entity(&name);
                        visit(Node::Text(text.ok_or_else(|| damaged("its XML has an unknown entity"))?))?
                    }
                },
                Event::Eof if depth > 0 => return Err(damaged("a part is cut short")),
                Event::Eof => ControlFlow::Break(()),
                _ => ControlFlow::Continue(()),
            };
            if flow.is_break() {
                return Ok(());
            }
        }
    }
}
