//! An .xlsx workbook, whose sheets become the text that `table` reads.
//!
//! 1. `package` streams the XML out of the zip, within limits.
//! 2. `shared` holds the text and the formats that cells refer to.
//! 3. `cells` writes a sheet as CSV, with each `value` as its format shows it.

mod cells;
mod package;
mod shared;
mod value;

use std::collections::HashMap;
use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::ops::ControlFlow;

use tempfile::SpooledTempFile;
use x12::Limits;
use zip::ZipArchive;

use self::cells::Cells;
pub(super) use self::cells::{Merged, cell_name};
pub(super) use self::package::WorkbookError;
use self::package::{Allowance, Node, Outcome, Package, attribute, damaged, past_limit};
use self::shared::Shared;
pub(super) use self::value::Stored;

const MAIN_PART: &str = "xl/workbook.xml";
const MOST_SHEETS: usize = 1000;
const IN_MEMORY: usize = 4 << 20;

/// Whether the input is an .xlsx. A spreadsheet of a kind that cannot be read is an error. `head` is its start.
pub(super) fn is_workbook(head: &[u8], input: &mut (impl Read + Seek)) -> Outcome<bool> {
    let refuse = |what: &str| Err(WorkbookError::Refused(what.into()));
    if head.starts_with(b"\xd0\xcf\x11\xe0") {
        return refuse(
            "this is an old .xls workbook, or a workbook with a password; save it as .xlsx without a password, or as CSV",
        );
    }
    // What is wrong with any other zip is said when it is unpacked.
    let Some(zip) = head.starts_with(b"PK\x03\x04").then(|| ZipArchive::new(input).ok()).flatten() else {
        return Ok(false);
    };
    let has = |part: &str| zip.index_for_name(part).is_some();
    if !has(MAIN_PART) && (has("[Content_Types].xml") || has("mimetype") && has("content.xml")) {
        return refuse("this is an office document, but not an .xlsx workbook; save it as .xlsx or as CSV");
    }
    Ok(has(MAIN_PART))
}

pub(super) struct Workbook<R> {
    package: Package<R>,
    shared: Shared,
    allowance: Allowance,
    /// The name and the part of each worksheet that is not hidden.
    sheets: Vec<(String, String)>,
}

/// The sheet that a table's text was made from.
pub(super) struct Worksheet {
    pub name: String,
    pub merged: Vec<Merged>,
}

impl<R: Read + Seek> Workbook<R> {
    pub(super) fn open(input: R, size: u64, limits: &Limits) -> Outcome<Self> {
        let allowance = Allowance::new(size, limits);
        let (mut package, mut shared) = (Package::open(input, allowance)?, Shared::default());
        let (mut worksheets, mut strings, mut styles) =
            (HashMap::new(), "xl/sharedStrings.xml".to_owned(), "xl/styles.xml".to_owned());
        let too_many = |count| {
            if count > MOST_SHEETS { Err(past_limit(format!("it has over {MOST_SHEETS} sheets"))) } else { Ok(()) }
        };
        package.load("xl/_rels/workbook.xml.rels", |node| {
            let Node::Open("Relationship", element) = node else { return Ok(()) };
            let [id, kind, target] = ["Id", "Type", "Target"].map(|name| attribute(element, name).unwrap_or_default());
            let part = target.strip_prefix('/').map_or_else(|| format!("xl/{target}"), str::to_owned);
            match kind.rsplit('/').next() {
                Some("worksheet") => drop(worksheets.insert(id, part)),
                Some("sharedStrings") => strings = part,
                Some("styles") => styles = part,
                _ => {}
            }
            too_many(worksheets.len())
        })?;
        let mut sheets = Vec::new();
        package.load(MAIN_PART, |node| {
            let is_set = |element, name| matches!(attribute(element, name).as_deref(), Some("1" | "true"));
            match node {
                Node::Open("workbookPr", element) => shared.from_1904 |= is_set(element, "date1904"),
                Node::Open("calcPr", element) => shared.uncalculated = is_set(element, "fullCalcOnLoad"),
                Node::Open("sheet", element) if attribute(element, "state").is_none_or(|state| state == "visible") => {
                    let part = attribute(element, "id").and_then(|id| worksheets.remove(&id));
                    sheets.extend(attribute(element, "name").zip(part));
                }
                _ => {}
            }
            Ok(())
        })?;
        if sheets.is_empty() {
            return Err(damaged("it has no visible worksheet"));
        }
        if package.has(&strings) {
            shared.read_strings(&mut package, &strings)?;
        }
        if package.has(&styles) {
            shared.read_styles(&mut package, &styles)?;
        }
        Ok(Self { package, shared, allowance, sheets })
    }

    pub(super) fn sheet_names(&self) -> Vec<String> {
        self.sheets.iter().map(|(name, _)| name.clone()).collect()
    }

    /// The start of a sheet's text: up to `rows` rows, and about `size` bytes.
    pub(super) fn head(&mut self, sheet: usize, rows: u64, size: usize) -> Outcome<Vec<u8>> {
        let mut head = Vec::new();
        let mut cells = Cells::new(&self.shared, &mut head, self.allowance);
        self.package.walk(&self.sheets[sheet].1, |node| {
            cells.see(node)?;
            Ok(if cells.row > rows || cells.size > size { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        Ok(head)
    }

    /// All of a sheet's text.
    pub(super) fn extract(&mut self, sheet: usize) -> Outcome<(Worksheet, BufReader<SpooledTempFile>)> {
        let ((name, part), mut text) = (&self.sheets[sheet], tempfile::spooled_tempfile(IN_MEMORY));
        let mut out = BufWriter::new(&mut text);
        let mut cells = Cells::new(&self.shared, &mut out, self.allowance);
        self.package.walk(part, |node| {
            cells.see(node)?;
            cells.too_wide.take().map_or(Ok(ControlFlow::Continue(())), |cell| Err(past_limit(cell)))
        })?;
        let merged = cells.merged;
        out.flush()?;
        drop(out);
        text.rewind()?;
        Ok((Worksheet { name: name.clone(), merged }, BufReader::new(text)))
    }
}
