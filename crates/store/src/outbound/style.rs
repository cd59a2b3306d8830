//! The delimiters, version and size of the interchanges that we send.

use common::Choice;
use serde::{Deserialize, Serialize};
use x12::{Delimiter, Delimiters};

/// What our interchanges look like. A submission keeps it, because its sets are written in these delimiters.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EnvelopeStyle {
    pub element: u8,
    pub component: u8,
    pub terminator: u8,
    pub line_end: LineEnd,
    /// GS08.
    pub version: String,
    pub test: bool,
    pub sets_per_interchange: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LineEnd {
    None,
    Lf,
    Crlf,
}

impl Choice for LineEnd {
    const NAMES: &'static [(&'static str, Self)] = &[("none", Self::None), ("lf", Self::Lf), ("crlf", Self::Crlf)];
}

impl Default for EnvelopeStyle {
    fn default() -> Self {
        let (version, line_end) = ("004010".into(), LineEnd::Lf);
        Self {
            element: b'*',
            component: b'>',
            terminator: b'~',
            line_end,
            version,
            test: false,
            sets_per_interchange: 1000,
        }
    }
}

impl EnvelopeStyle {
    pub fn delimiters(&self) -> Delimiters {
        let line_end = match self.line_end {
            LineEnd::Crlf => "\r\n",
            LineEnd::None if self.terminator != b'\n' => "",
            _ => "\n",
        };
        let [element, component, terminator] = [self.element, self.component, self.terminator].map(Delimiter::byte);
        Delimiters { element, component, terminator, repetition: None, line_end }
    }

    pub fn set_delimiters(&mut self, delimiters: &Delimiters) {
        for (own, new) in [
            (&mut self.element, delimiters.element),
            (&mut self.component, delimiters.component),
            (&mut self.terminator, delimiters.terminator),
        ] {
            *own = new.single().unwrap_or(*own);
        }
    }

    /// ISA12.
    pub fn interchange_version(&self) -> &str {
        &self.version[..5]
    }

    pub fn has_delimiter_in(&self, text: &str) -> bool {
        text.bytes().any(|byte| [self.element, self.component, self.terminator].contains(&byte))
    }
}
