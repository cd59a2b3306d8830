//! The `multipart/form-data` of a request, read as a stream. Fields may come in any order.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};

use super::status::{Code, Fault};
use crate::mime::{self, Headers, MultipartReader, Window};
use crate::naesb::{uses_1_6_form, word};
use crate::pgp::{self, SNIFF};

/// The fields that are kept. Any other is skipped.
const FIELDS: [&str; 10] = [
    "from",
    "to",
    "version",
    "receipt-disposition-to",
    "receipt-report-type",
    "input-format",
    "receipt-security-selection",
    "transaction-set",
    "refnum",
    "refnum-orig",
];
/// Longer than any value that the standard allows.
const MAX_VALUE: u64 = 256;
/// The standard has a dozen.
const MAX_FIELDS: usize = 100;

#[derive(Default)]
pub struct Form {
    pub fields: BTreeMap<String, String>,
    /// The name given to `input-data`, once that has come with at least a byte in it.
    pub file_name: Option<String>,
}

/// What the sender says that `input-data` is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    X12,
    /// An error notification.
    Error,
}

impl Form {
    /// Copies `input-data` to `data`. What was read before a failure stays, so that the receipt has the right form.
    pub fn read(&mut self, headers: &Headers, body: impl Read, data: &mut impl Write) -> Result<(), Fault> {
        let not_a_form = |_| Code::MissingFrom.because("the request is not multipart/form-data with a boundary");
        let mut parts = MultipartReader::new(&headers.content_type(), body).map_err(not_a_form)?;
        for count in 1.. {
            if !parts.next_part()? {
                break;
            } else if count > MAX_FIELDS {
                return Err(
                    Code::UnknownFormat.because(format!("the form has more than the limit of {MAX_FIELDS} fields"))
                );
            }
            let mut part = Window::new(&mut parts);
            let headers = Headers::read(&mut part)?;
            let name = headers.content_disposition().get("name").unwrap_or_default().trim().to_ascii_lowercase();
            if name == "input-data" {
                if self.file_name.is_some() {
                    return Err(Code::UnknownFormat.because("the form has more than one input-data"));
                }
                if copy_data(&headers, part, data)? > 0 {
                    self.file_name = Some(headers.file_name().unwrap_or(name));
                }
            } else if FIELDS.contains(&name.as_str()) {
                let mut value = Vec::new();
                mime::decoded(&headers, part)?.take(MAX_VALUE).read_to_end(&mut value)?;
                let value = String::from_utf8_lossy(value.trim_ascii()).replace(char::is_control, " ");
                if !value.is_empty() {
                    self.fields.entry(name).or_insert(value);
                }
            }
        }
        Ok(())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.fields.get(name).map(String::as_str)
    }

    fn need(&self, name: &str, code: Code) -> Result<&str, Fault> {
        self.get(name).ok_or_else(|| code.because(format!("the form has no `{name}`")))
    }

    /// `from` and `to`.
    pub fn ids(&self) -> Result<(&str, &str), Fault> {
        let (from, to) = (self.need("from", Code::MissingFrom)?, self.need("to", Code::MissingTo)?);
        match word(from) {
            Ok(_) => Ok((from, to)),
            Err(rule) => Err(Code::InvalidFrom.because(format!("`from` {rule}"))),
        }
    }

    /// Whether this is the 1.6 form, whose receipt is a report.
    pub fn wants_report(&self) -> bool {
        self.fields.keys().any(|name| name.starts_with("receipt-"))
            || self.get("version").and_then(uses_1_6_form).unwrap_or(false)
    }

    /// The digests asked for, if the receipt is to be signed.
    pub fn receipt_digests(&self) -> Option<Vec<String>> {
        let selection = self.get("receipt-security-selection")?.to_ascii_lowercase();
        let words = selection.split(|c: char| !c.is_ascii_alphanumeric() && c != '-').map(str::to_owned);
        selection.contains("pgp").then(|| words.collect())
    }

    /// Checks the fields that remain once the sender is known.
    pub fn format(&self) -> Result<Format, Fault> {
        match self.get("version") {
            None if self.wants_report() => Err(Code::MissingVersion.because("a 1.6 form has no `version`")),
            Some(version) if uses_1_6_form(version).is_none() => {
                Err(Code::InvalidVersion.because(format!("{version:?} is not a NAESB version")))
            }
            _ => Ok(()),
        }?;
        let given = self.need("input-format", Code::MissingFormat)?;
        let format = match given.to_ascii_lowercase().as_str() {
            "x12" => Format::X12,
            "error" => Format::Error,
            "ff" | "xml" => return Err(Code::UnknownFormat.because(format!("only X12 is accepted, not {given:?}"))),
            _ => return Err(Code::InvalidFormat.because(format!("{given:?} is not a valid input-format"))),
        };
        self.file_name.as_ref().map(|_| format).ok_or_else(|| Code::MissingData.because("the form has no input-data"))
    }
}

/// A multipart keeps its headers, which hold its boundary. One that is bare PGP after all is taken as that.
fn copy_data(headers: &Headers, mut part: Window<impl Read>, data: &mut impl Write) -> io::Result<u64> {
    let kind = headers.content_type();
    if (kind.get("boundary").is_some() || kind.value() == "multipart/signed")
        && pgp::Framing::of(part.peek(SNIFF)?).is_none()
    {
        data.write_all(
            &Headers::new().with("Content-Type", headers.get("Content-Type").unwrap_or_default()).to_bytes(),
        )?;
    }
    io::copy(&mut mime::decoded(headers, part)?, data)
}
