//! The journal's folder: numbered files of frames, and the one walk through them that tells frames from damage.
//!
//! A crash can leave part of a frame at the very end. That part was never confirmed, and is not damage.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use rustix::io::Errno;

use super::entries::{Place, Position};
use super::frame::{Frame, MAGIC, PREFIX};
use crate::disk::write_whole;
use crate::error::{At, Error, Result};

/// Names the oldest segment once retention has removed some, so that a lost one cannot pass for a removed one.
const FIRST: &str = "first";

#[derive(Clone)]
pub struct Segments {
    pub folder: PathBuf,
}

pub enum Found<'a> {
    Frame(&'a Frame),
    /// If the rows of a damaged frame are sound, they follow as a frame.
    Damage(Damage),
}

pub struct Damage {
    pub path: PathBuf,
    pub detail: String,
}

impl Damage {
    pub fn describe(&self) -> String {
        format!("{} is damaged: {}", self.path.display(), self.detail)
    }
}

impl From<Damage> for Error {
    fn from(Damage { path, detail }: Damage) -> Self {
        let advice = "restore it from a backup, or save what is sound with `meterpost rebuild --accept-loss`";
        Self::Damaged { what: path.display().to_string(), detail: format!("{detail}; {advice}") }
    }
}

impl<'a> Found<'a> {
    pub fn frame(self) -> Result<&'a Frame> {
        match self {
            Self::Frame(frame) => Ok(frame),
            Self::Damage(damage) => Err(damage.into()),
        }
    }
}

/// Where a walk ends.
#[derive(Clone, Copy)]
pub enum Until {
    /// At the journal's end, which is at least as far as what was confirmed.
    End {
        confirmed: Option<Position>,
    },
    Exactly(Position),
}

impl Segments {
    pub fn path(&self, segment: u32) -> PathBuf {
        self.folder.join(format!("{segment:08}.log"))
    }

    pub fn first(&self) -> Result<u32> {
        let path = self.folder.join(FIRST);
        if !fs::exists(&path).at(&path)? {
            return Ok(1);
        }
        let number = String::from_utf8_lossy(&fs::read(&path).at(&path)?).trim().parse();
        number.map_err(|_| Error::Damaged {
            what: path.display().to_string(),
            detail: "it does not contain a segment number; write the number of the oldest segment in it".into(),
        })
    }

    pub fn start(&self) -> Result<Position> {
        self.first().map(Position::start_of)
    }

    /// In order.
    pub fn list(&self) -> Result<Vec<u32>> {
        let mut numbers = Vec::new();
        for entry in fs::read_dir(&self.folder).at(&self.folder)? {
            let name = entry.at(&self.folder)?.file_name();
            numbers.extend(name.to_str().and_then(|name| name.strip_suffix(".log")?.parse::<u32>().ok()));
        }
        numbers.sort_unstable();
        Ok(numbers)
    }

    pub fn drop_before(&self, first: u32) -> Result<()> {
        write_whole(&self.folder.join(FIRST), format!("{first}\n").as_bytes()).at(&self.folder)?;
        let mut old = self.list()?.into_iter().take_while(|segment| *segment < first).map(|it| self.path(it));
        old.try_for_each(|path| fs::remove_file(&path).at(&path))
    }

    /// Whether this very frame is in the journal, as far as its header tells.
    pub fn has_frame(&self, place: Place) -> bool {
        let mut header = [0; PREFIX];
        let read = |file: File| file.read_exact_at(&mut header, place.start.offset).and(file.metadata());
        let file = File::open(self.path(place.start.segment)).and_then(read);
        file.is_ok_and(|file| file.len() >= place.end().offset) && Frame::place_of(place.start, &header) == Some(place)
    }

    /// As its header says, or 0.
    pub fn first_frame_length(&self, segment: u32) -> u64 {
        let mut header = [0; PREFIX];
        let read = File::open(self.path(segment)).and_then(|file| file.read_exact_at(&mut header, 0)).ok();
        read.and_then(|()| Frame::place_of(Position::start_of(segment), &header)).map_or(0, |it| it.length.into())
    }

    /// Finds a missing segment without reading any.
    pub fn require_all(&self) -> Result<()> {
        let first = self.first()?;
        let listed = self.list()?.into_iter().filter(|segment| *segment >= first);
        match (first..).zip(listed).find(|(wanted, found)| wanted != found) {
            Some((missing, _)) => Err(Damage { path: self.path(missing), detail: "it is missing".into() }.into()),
            None => Ok(()),
        }
    }

    /// Shows `visit` every frame and all damage, in order. Returns where the frames end.
    pub fn walk(&self, from: Position, until: Until, mut visit: impl FnMut(Found) -> Result<()>) -> Result<Position> {
        let (confirmed, last) = match until {
            Until::Exactly(end) => (Some(end), Some(end.segment)),
            Until::End { confirmed } => (confirmed, self.list()?.pop().max(confirmed.map(|end| end.segment))),
        };
        let is_new = from == Position::start_of(1) && confirmed.is_none_or(|end| end == from);
        if is_new && last <= Some(1) && !self.path(1).exists() {
            return Ok(from);
        }
        let (last, mut end, mut previous) = (last.unwrap_or(0).max(from.segment), from, None);
        for segment in from.segment..=last {
            let start = from.max(Position::start_of(segment));
            let least = confirmed.filter(|end| end.segment == segment).map_or(0, |end| end.offset).max(start.offset);
            let most = if matches!(until, Until::Exactly(_)) && segment == last { least } else { u64::MAX };
            let path = self.path(segment);
            let damage = |detail| Found::Damage(Damage { path: path.clone(), detail });
            let Some((size, bytes)) = read_segment(&path, start.offset, most).at(&path)? else {
                visit(damage("it is missing".into()))?;
                (end, previous) = (start, None);
                continue;
            };
            let (mut at, mut reported_to) = (0, 0);
            while at < bytes.len() {
                let intact_at = |at| Frame::intact(start.plus(at), &bytes.slice(at..));
                if let Some(frame) = intact_at(at) {
                    if let Some((has, had)) = previous.zip(frame.previous_segment()).filter(|(has, had)| has < had) {
                        visit(Found::Damage(Damage { path: self.path(segment - 1), detail: cut_short(has, had) }))?;
                    }
                    visit(Found::Frame(&frame))?;
                    at += frame.bytes().len();
                    continue;
                }
                let mut starts = memchr::memmem::find_iter(&bytes[at..], MAGIC).map(|found| at + found);
                let (next, offset) = (starts.find(|at| intact_at(*at).is_some()), start.plus(at).offset);
                if next.is_none() && (size < least || segment == last && offset >= least) {
                    break;
                }
                let next = next.unwrap_or(bytes.len());
                reported_to = start.plus(next).offset;
                visit(damage(format!("the frame at byte {offset} is cut short or fails its checksum")))?;
                for at in memchr::memmem::find_iter(&bytes[at..next], MAGIC).map(|found| at + found) {
                    if let Some(frame) = Frame::remains(start.plus(at), &bytes.slice(at..next)) {
                        visit(Found::Frame(&frame))?;
                    }
                }
                at = next;
            }
            if size < least {
                visit(damage(cut_short(size, least)))?;
            }
            (end, previous) = (start.plus(at), (size >= least && reported_to < size.max(1)).then_some(size));
        }
        Ok(end)
    }
}

fn cut_short(size: u64, confirmed: u64) -> String {
    format!("it ends at byte {size}, but {confirmed} bytes were confirmed")
}

/// The file's size, and its bytes in this range. A sector that the disk cannot read comes as zeros, and so as damage.
fn read_segment(path: &Path, from: u64, to: u64) -> io::Result<Option<(u64, Bytes)>> {
    const SECTOR: usize = 4096;
    let file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        opened => opened?,
    };
    let size = file.metadata()?.len();
    let mut bytes = vec![0; size.min(to).saturating_sub(from) as usize];
    if file.read_exact_at(&mut bytes, from).is_err() {
        for (sector, at) in bytes.chunks_mut(SECTOR).zip((from..).step_by(SECTOR)) {
            match file.read_exact_at(sector, at) {
                // A running daemon has cut back a write that failed.
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {}
                Err(error) if matches!(Errno::from_io_error(&error), Some(Errno::IO | Errno::BADMSG)) => sector.fill(0),
                read => read?,
            }
        }
    }
    Ok(Some((size, bytes.into())))
}
