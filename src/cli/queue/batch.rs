//! One answer of the pull route: for each document a line of JSON, and then its content.

use std::io::{self, BufRead, BufReader, Read, Take, Write};

use anyhow::Context;
use reqwest::blocking::Response;
use serde::Deserialize;
use store::DocumentId;

use crate::admin::api::queues::pull::COUNT;

pub const BUFFER: usize = 256 << 10;
const BROKEN_OFF: &str = "the daemon broke off its answer; see its log";

#[derive(Deserialize)]
pub struct Entry {
    pub id: DocumentId,
    length: u64,
    pub error: Option<String>,
}

pub struct Batch {
    /// Limited to what is left of the current document.
    body: Take<BufReader<Response>>,
    left: usize,
    line: String,
}

impl Batch {
    pub fn new(answer: Response) -> anyhow::Result<Self> {
        let count = answer.headers().get(COUNT).and_then(|count| count.to_str().ok()?.parse().ok());
        let left = count.context("the daemon's answer has no count of its documents")?;
        Ok(Self { body: BufReader::with_capacity(BUFFER, answer).take(0), left, line: String::new() })
    }

    /// How many entries are still to come.
    pub fn left(&self) -> usize {
        self.left
    }

    /// Passes over what is left of the content before it.
    pub fn next_entry(&mut self) -> anyhow::Result<Option<Entry>> {
        self.copy_content(&mut io::sink())?;
        self.line.clear();
        // After the last entry this reads the answer's end, so that its connection is used again.
        self.body.get_mut().read_line(&mut self.line).context(BROKEN_OFF)?;
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        let entry: Entry = serde_json::from_str(&self.line).context(BROKEN_OFF)?;
        self.left = left;
        self.body.set_limit(entry.length);
        Ok(Some(entry))
    }

    pub fn content(&mut self) -> &mut impl BufRead {
        &mut self.body
    }

    /// Fails unless all the rest of the content came.
    pub fn copy_content(&mut self, out: &mut impl Write) -> io::Result<()> {
        while self.body.limit() > 0 {
            let Ok(bytes @ [_, ..]) = self.body.fill_buf() else { return Err(io::Error::other(BROKEN_OFF)) };
            let count = bytes.len();
            out.write_all(bytes)?;
            self.body.consume(count);
        }
        Ok(())
    }
}
