//! What the cells of every sheet refer to: the shared text, the number formats and the date system.

use std::collections::HashMap;
use std::io::{Read, Seek};

use super::package::{LONGEST_TEXT, Node, Outcome, Package, attribute, past_limit};
use super::value::{NumberFormat, unescaped};

/// Excel allows 65,490.
const MOST_STYLES: usize = 1 << 17;
/// And 255 characters in a number format.
const LONGEST_FORMAT: usize = 1024;

#[derive(Default)]
pub(super) struct Shared {
    /// Every string, one after another.
    text: String,
    ends: Vec<usize>,
    /// By style.
    formats: Vec<NumberFormat>,
    pub from_1904: bool,
    /// The program that wrote the workbook left its formulas for a spreadsheet to calculate.
    pub uncalculated: bool,
}

/// Gathers a value's text from `v` or from the runs of `t`, without the phonetic guides of `rPh`.
#[derive(Default)]
pub(super) struct TextRuns {
    pub text: String,
    is_open: bool,
    is_phonetic: bool,
}

impl TextRuns {
    pub(super) fn see(&mut self, node: &Node) -> Outcome<()> {
        match node {
            Node::Open("t" | "v", _) => self.is_open = true,
            Node::Close("t" | "v") => self.is_open = false,
            Node::Open("rPh", _) => self.is_phonetic = true,
            Node::Close("rPh") => self.is_phonetic = false,
            Node::Text(text) if self.is_open && !self.is_phonetic => self.text += text,
            _ => {}
        }
        if self.text.len() > LONGEST_TEXT { Err(past_limit("a cell has over 1 MiB of text")) } else { Ok(()) }
    }
}

impl Shared {
    pub(super) fn read_strings(&mut self, package: &mut Package<impl Read + Seek>, part: &str) -> Outcome<()> {
        let mut runs = TextRuns::default();
        package.load(part, |node| {
            if let Node::Close("si") = node {
                self.text += &unescaped(&std::mem::take(&mut runs.text));
                self.ends.push(self.text.len());
            }
            runs.see(&node)
        })
    }

    pub(super) fn read_styles(&mut self, package: &mut Package<impl Read + Seek>, part: &str) -> Outcome<()> {
        let (mut custom, mut in_formats, mut in_cell_styles) = (HashMap::new(), false, false);
        package.load(part, |node| {
            let id = |element| attribute(element, "numFmtId").and_then(|id| id.parse().ok()).unwrap_or(0);
            match node {
                Node::Open("numFmts", _) => in_formats = true,
                Node::Close("numFmts") => in_formats = false,
                Node::Open("cellXfs", _) => in_cell_styles = true,
                Node::Close("cellXfs") => in_cell_styles = false,
                Node::Open("numFmt", element) if in_formats => {
                    let code = attribute(element, "formatCode").filter(|code| code.len() <= LONGEST_FORMAT);
                    custom.insert(id(element), NumberFormat::of_code(&code.unwrap_or_default()));
                }
                Node::Open("xf", element) if in_cell_styles => {
                    let id = id(element);
                    self.formats.push(custom.get(&id).cloned().unwrap_or_else(|| NumberFormat::built_in(id)));
                }
                _ => {}
            }
            match self.formats.len().max(custom.len()) > MOST_STYLES {
                true => Err(past_limit(format!("it has over {MOST_STYLES} styles"))),
                false => Ok(()),
            }
        })
    }

    pub(super) fn string(&self, index: usize) -> Option<&str> {
        let end = *self.ends.get(index)?;
        Some(&self.text[index.checked_sub(1).map_or(0, |before| self.ends[before])..end])
    }

    pub(super) fn format(&self, style: usize) -> &NumberFormat {
        self.formats.get(style).unwrap_or(&NumberFormat::Plain)
    }
}
