//! `meterpost redact`: the same bytes, figures and findings, and nothing private.

use std::collections::BTreeSet;
use std::fs;
use std::io::Read;
use std::path::Path;
use std::process::Output;

use serde_json::Value;

use crate::support::{Envelope, meterpost, stderr, stdout};

fn run(command: &str, input: &[u8]) -> Output {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in"), input).unwrap();
    meterpost().current_dir(&folder).args(command.split(' ')).arg("in").output().unwrap()
}

#[track_caller]
fn redact(input: &[u8]) -> Vec<u8> {
    let output = run("redact", input);
    assert_eq!(output.status.code(), Some(0), "{}", stderr(&output));
    output.stdout
}

fn json_lines(command: &str, input: &[u8]) -> Vec<Value> {
    stdout(&run(command, input)).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Each finding without its words.
fn findings(input: &[u8]) -> Vec<String> {
    let fields = ["code", "severity", "line", "column", "offset", "segment", "element"];
    let place = |finding: &Value| fields.map(|field| finding[field].to_string()).join(" ");
    json_lines("validate --format json", input).iter().map(place).collect()
}

/// A table's rows, sorted, without the columns that hold replaced values.
fn figures(table: &str, input: &[u8]) -> Vec<Vec<String>> {
    let output = run(&format!("parse --format csv --table {table}"), input);
    let mut rows = csv::Reader::from_reader(output.stdout.as_slice());
    let is_figure = |name| !["account", "meter", "reference", "utility", "utility_id", "notes"].contains(&name);
    let header = rows.headers().unwrap().clone();
    let cells = |row: csv::StringRecord| {
        row.iter().zip(&header).filter(|&(_, name)| is_figure(name)).map(|(cell, _)| cell.to_owned()).collect()
    };
    let mut rows: Vec<_> = rows.records().map(Result::unwrap).map(cells).collect();
    rows.sort();
    rows
}

/// The names, addresses and identifiers in the records.
fn private_values(input: &[u8]) -> BTreeSet<String> {
    const FIELDS: &str = "name additional_names id address city postal_code tax_district county number sender receiver \
                          reference previous_reference account previous_account gas_pool meter meters previous_meter";
    fn gather(value: &Value, key: &str, found: &mut BTreeSet<String>) {
        match value {
            Value::Object(fields) => fields.iter().for_each(|(key, value)| gather(value, key, found)),
            Value::Array(items) => items.iter().for_each(|item| gather(item, key, found)),
            Value::String(text) if FIELDS.split(' ').any(|field| field == key) => drop(found.insert(text.clone())),
            _ => {}
        }
    }
    let mut found = BTreeSet::new();
    gather(&json_lines("parse", input).into(), "", &mut found);
    found
}

#[track_caller]
fn assert_reads_alike(name: &str, original: &[u8], redacted: &[u8]) {
    assert_eq!(redacted.len(), original.len(), "{name}");
    assert_eq!(findings(redacted), findings(original), "{name}");
    for table in ["readings", "accounts"] {
        assert_eq!(figures(table, redacted), figures(table, original), "{name}");
    }
    let (before, after) = (private_values(original), private_values(redacted));
    assert_eq!(after.len(), before.len(), "{name}");
    assert_eq!(after.intersection(&before).next(), None, "{name}");
    // A shorter value may be found in a quantity or a date.
    let text = String::from_utf8_lossy(redacted).replace(['\r', '\n', '\0'], "");
    assert_eq!(before.iter().find(|value| value.len() > 6 && text.contains(*value)), None, "{name}");
}

#[test]
fn every_case_keeps_its_bytes_figures_and_findings_and_loses_its_names() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let files = ["tests/cases", "samples"].into_iter().flat_map(|folder| fs::read_dir(root.join(folder)).unwrap());
    let cases: Vec<_> =
        files.map(|file| file.unwrap().path()).filter(|it| it.extension().is_some_and(|end| end == "edi")).collect();
    assert!(cases.len() > 60);
    for path in cases {
        let (name, mut original) = (path.file_name().unwrap().to_str().unwrap(), fs::read(&path).unwrap());
        let redacted = redact(&original);
        if name == "file-gzip.edi" {
            flate2::read::GzDecoder::new(std::mem::take(&mut original).as_slice()).read_to_end(&mut original).unwrap();
        }
        assert_reads_alike(name, &original, &redacted);
        let class = |&byte: &u8| match (byte, name == "file-ebcdic.edi") {
            (b'0'..=b'9', false) | (0xf0..=0xf9, true) => b'0',
            (b'A'..=b'Z', false) | (0xc1..=0xe9, true) => b'A',
            (b'a'..=b'z', false) | (0x81..=0xa9, true) => b'a',
            (0x80.., false) => 0x80,
            _ => byte,
        };
        assert!(original.iter().map(class).eq(redacted.iter().map(class)), "{name}");
    }
}

#[test]
fn a_name_in_any_script_is_replaced_in_its_own_encoding() {
    let text = Envelope::new(1).histories([4_417_290]).replace("SAMPLE CUSTOMER", "Zoë Łąk 李明 𠮷");
    let utf16 =
        |bytes: fn(u16) -> [u8; 2], mark: &str| format!("{mark}{text}").encode_utf16().flat_map(bytes).collect();
    let half_a_character = [utf16(u16::to_le_bytes, "\u{feff}"), vec![0x00, 0xdc, 0x0a]].concat();
    let windows = text.replace("Łąk 李明 𠮷", "JOSÉ\u{92}S").replace('*', "þ").chars().map(|it| it as u8).collect();
    for original in [text.clone().into_bytes(), utf16(u16::to_be_bytes, ""), half_a_character, windows] {
        let redacted = redact(&original);
        assert_reads_alike("a name", &original, &redacted);
        let name = json_lines("parse", &redacted)[0]["customer"]["name"].to_string();
        assert!(!name.contains(['ë', 'Ł', 'ą', '李', '明', '𠮷', '\u{fffd}']), "{name}");
    }
}

#[test]
fn a_damaged_file_keeps_its_damage() {
    let text = Envelope::new(1).histories([4_417_290]);
    for original in [
        text.replacen("*01*111111111      ", "*111111111      ", 1),
        text.replace("*>~GS", "*~~GS"),
        text[text.find("GS*").unwrap()..].to_owned(),
        text[text.find("N1*8R").unwrap()..].to_owned(),
        format!("{}{text}", &text[..text.find("CUSTOMER").unwrap()]),
        format!("{}\nSAMPLE CUSTOMER 4417290\n", text.trim_end_matches('~')),
        text.replace("*870*", "*SAMPLE CUSTOMER*").replace("DTM*150*", "DTM*150*SAMPLE*"),
    ] {
        let redacted = String::from_utf8(redact(original.as_bytes())).unwrap();
        assert_reads_alike(&original, original.as_bytes(), redacted.as_bytes());
        assert!(!["SAMPLE", "4417290", "111111111"].iter().any(|value| redacted.contains(value)), "{redacted}");
    }
}

#[test]
fn each_run_differs_and_none_overwrites_its_input() {
    let text = Envelope::new(1).histories([4_417_290]).into_bytes();
    assert_ne!(redact(&text), redact(&text));
    assert_eq!(run("redact -o in", &text).status.code(), Some(2));
    assert!(stderr(&run("redact", b"JANE ROE,42")).contains("holds no X12"));
    let cut_short = run("redact", b"\x1f\x8b\x08\0JANE ROE");
    assert_eq!((cut_short.status.code(), cut_short.stdout.len()), (Some(1), 0));
}
