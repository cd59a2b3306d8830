//! Workbooks. The zip is made here, so that no mutation is spent on its checksums.

use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::import::built;

/// In the input's order, each with what it holds if the input ends before it.
const PARTS: [(&str, &str); 6] = [
    ("xl/a.xml", ""),
    ("xl/sharedStrings.xml", ""),
    ("xl/styles.xml", ""),
    ("xl/b.xml", ""),
    ("xl/workbook.xml", r#"<w><sheet name="Usage" id="a"/><sheet name="Other" id="b"/></w>"#),
    (
        "xl/_rels/workbook.xml.rels",
        r#"<r><Relationship Id="a" Type="worksheet" Target="a.xml"/><Relationship Id="b" Type="worksheet" Target="b.xml"/></r>"#,
    ),
];

/// XML is taken for a workbook's parts, separated by form feeds. Other text is a table in any layout, which must give
/// the same sets from a workbook as from CSV.
pub fn sheet(input: &[u8]) {
    if input.starts_with(b"<") {
        return drop(built(&zipped(input)));
    }
    // Quotes, other separators and escapes mean different things in the two.
    let is_plain = |byte: &u8| matches!(byte, b'\n' | b' '..=b'~') && !b"\";|<>&".contains(byte);
    let Ok(table) = String::from_utf8(input.iter().copied().filter(is_plain).collect()) else { return };
    let mut sheet = String::new();
    for row in table.lines() {
        sheet += "<row>";
        sheet.extend(row.split(',').flat_map(|cell| [r#"<c t="str"><v>"#, cell, "</v></c>"]));
        sheet += "</row>";
    }
    if let Some(from_workbook) = built(&zipped(sheet.as_bytes()))
        && !table.contains("_x")
        && let Some(from_csv) = built(table.as_bytes())
    {
        assert_eq!(from_workbook, from_csv);
    }
}

fn zipped(parts: &[u8]) -> Vec<u8> {
    let (mut zip, mut parts) = (ZipWriter::new(Cursor::new(Vec::new())), parts.split(|byte| *byte == b'\x0c'));
    for (name, default) in PARTS {
        zip.start_file(name, SimpleFileOptions::default().compression_method(CompressionMethod::Stored)).unwrap();
        zip.write_all(parts.next().unwrap_or(default.as_bytes())).unwrap();
    }
    zip.finish().unwrap().into_inner()
}
