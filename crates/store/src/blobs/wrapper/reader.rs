//! Makes a message again from its recipe and its file. A cipher cannot be entered midway, so going back starts over.

use std::io::{self, Read, Seek, SeekFrom};

use super::{Recipe, STEP, Sealed};
use crate::Content;
use crate::spool::position_after;

pub struct Reader {
    recipe: Recipe,
    file: Content,
    size: u64,
    /// Where the next read starts.
    at: u64,
    sealed: Sealed,
    made: Progress,
}

#[derive(Default)]
struct Progress {
    bytes: u64,
    step: usize,
    /// The bytes that this step has given, over all of its times.
    of_step: u64,
}

impl Reader {
    pub fn new(recipe: Recipe, file: Content, size: u64) -> io::Result<Self> {
        Ok(Self { sealed: Sealed::new(&recipe.sealing)?, recipe, file, size, at: 0, made: Progress::default() })
    }

    /// Fills some of a buffer that is not empty with the next bytes.
    fn make(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let ended = || io::Error::other("the recipe of an archived message ends before the message does");
        let step = self.recipe.steps.get(self.made.step).ok_or_else(ended)?;
        let once = step.own.len() as u64 + step.length;
        let within = self.made.of_step.checked_rem(once).ok_or_else(ended)?;
        let room = (buffer.len() as u64).min(once - within) as usize;
        let count = match step.own.get(within as usize..) {
            Some(mut own @ [_, ..]) => own.read(buffer)?,
            _ => self.sealed.read(&mut self.file, &mut buffer[..room])?,
        };
        self.made.bytes += count as u64;
        self.made.of_step += count as u64;
        if self.made.of_step == once * step.times {
            (self.made.step, self.made.of_step) = (self.made.step + 1, 0);
        }
        if count == 0 { Err(ended()) } else { Ok(count) }
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.at >= self.size || buffer.is_empty() {
            return Ok(0);
        }
        if self.made.bytes > self.at {
            self.file.rewind()?;
            (self.sealed, self.made) = (Sealed::new(&self.recipe.sealing)?, Progress::default());
        }
        while self.made.bytes < self.at {
            let room = (buffer.len() as u64).min(self.at - self.made.bytes) as usize;
            self.make(&mut buffer[..room])?;
        }
        // A step may be as short as two bytes.
        let (wanted, mut filled) = ((buffer.len().min(STEP) as u64).min(self.size - self.at) as usize, 0);
        while filled < wanted {
            filled += self.make(&mut buffer[filled..wanted])?;
        }
        self.at += filled as u64;
        Ok(filled)
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.at = position_after(to, self.at, self.size)?;
        Ok(self.at)
    }
}
