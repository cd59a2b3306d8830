//! The Atom feed around ESPI's resources. Its ids and dates come from the data, so the same input gives the same bytes.

use std::fmt::{self, Display};
use std::io::{self, Write};

use jiff::civil::{Date, date};

const ROOT: &str = "/espi/1_1/resource";
/// The namespace of this program's name-based UUIDs.
const NAMESPACE: [u8; 16] = 0x6b1f_0c52_93d7_4e0a_8a55_2f6c_d1e4_7b39_u128.to_be_bytes();

/// A UUID of version 5.
pub(super) fn uuid(name: &[u8]) -> String {
    let mut hasher = openssl::sha::Sha1::new();
    hasher.update(&NAMESPACE);
    hasher.update(name);
    let mut hash = hasher.finish();
    hash[6] = hash[6] & 0x0f | 0x50;
    hash[8] = hash[8] & 0x3f | 0x80;
    [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex::encode(&hash[part])).join("-")
}

/// A partner's text as an element's content. What XML forbids even as a reference becomes U+FFFD.
pub(super) struct Text<'a>(pub &'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '&' => f.write_str("&amp;"),
            '\t' | '\n' | '\r' => write!(f, "&#{};", u32::from(character)),
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => f.write_str("\u{fffd}"),
            _ => fmt::Write::write_char(f, character),
        })
    }
}

pub(super) struct Feed<'a> {
    out: &'a mut Vec<u8>,
    updated: String,
}

#[derive(Default)]
pub(super) struct FeedEntry<'a> {
    /// The name of the ESPI element.
    pub resource: &'a str,
    /// Below the root of the resources. Up to its last slash, it names the collection.
    pub path: &'a str,
    pub related: &'a [&'a str],
    pub title: &'a str,
    pub summary: Option<&'a str>,
}

impl<'a> Feed<'a> {
    pub(super) const END: &'static [u8] = b"</feed>\n";

    pub(super) fn new(out: &'a mut Vec<u8>, updated: Option<Date>) -> Self {
        Self { out, updated: format!("{}T00:00:00Z", updated.unwrap_or(date(1970, 1, 1))) }
    }

    pub(super) fn begin(&mut self, name: &[u8]) -> io::Result<()> {
        let (id, updated) = (uuid(name), &self.updated);
        writeln!(
            self.out,
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<feed xmlns=\"http://www.w3.org/2005/Atom\">\n\
             <id>urn:uuid:{id}</id><title>Green Button usage</title><updated>{updated}</updated>\
             <author><name>Meterpost</name></author><link rel=\"self\" href=\"{ROOT}/Batch/Bulk/{id}\"/>"
        )
    }

    pub(super) fn entry(
        &mut self,
        FeedEntry { resource, path, related, title, summary }: FeedEntry,
        content: impl FnOnce(&mut Vec<u8>) -> io::Result<()>,
    ) -> io::Result<()> {
        let (out, updated) = (&mut *self.out, &self.updated);
        write!(out, "<entry><id>urn:uuid:{}</id>", uuid(path.as_bytes()))?;
        let own = [("self", path), ("up", path.rsplit_once('/').map_or(path, |(collection, _)| collection))];
        for (relation, target) in own.into_iter().chain(related.iter().map(|target| ("related", *target))) {
            write!(out, "<link rel=\"{relation}\" href=\"{ROOT}/{target}\"/>")?;
        }
        write!(out, "<title>{}</title>", Text(title))?;
        if let Some(summary) = summary {
            write!(out, "<summary>{}</summary>", Text(summary))?;
        }
        write!(out, "<published>{updated}</published><updated>{updated}</updated>")?;
        write!(out, "<content type=\"application/xml\"><{resource} xmlns=\"http://naesb.org/espi\">")?;
        content(out)?;
        writeln!(out, "</{resource}></content></entry>")
    }
}
