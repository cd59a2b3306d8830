//! `meterpost parse`: its files, its output and its exit status.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Output, Stdio};

use serde_json::Value;

use crate::support::{meterpost, stderr, stdout};

fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("samples").join(name)
}

/// Runs in a folder that holds `hu.edi`, `hiu.edi` and `bad.edi`, whose trailer is wrong.
fn parse(folder: &Path, arguments: &str) -> Output {
    for name in ["hu.edi", "hiu.edi"] {
        fs::copy(sample(name), folder.join(name)).unwrap();
    }
    fs::write(folder.join("bad.edi"), fs::read_to_string(sample("hu.edi")).unwrap().replace("IEA*1", "IEA*2")).unwrap();
    meterpost().current_dir(folder).arg("parse").args(arguments.split(' ')).output().unwrap()
}

#[test]
fn the_samples_are_clean() {
    for (name, kind) in [("hu.edi", "hu"), ("hiu.edi", "hiu"), ("gas-profile.edi", "hu"), ("uig.edi", "mu")] {
        let output = meterpost().args(["parse", "-"]).stdin(fs::File::open(sample(name)).unwrap()).output().unwrap();
        let record: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!((&record["kind"], &record["findings"]), (&kind.into(), &Value::Array(vec![])), "{name}");
        assert_eq!((output.status.code(), record.get("unmapped")), (Some(0), None), "{name}");
    }
}

#[test]
fn many_files_make_one_table_and_a_rejected_one_adds_no_row() {
    let folder = tempfile::tempdir().unwrap();
    let output = parse(folder.path(), "hu.edi bad.edi hiu.edi --format csv -o out.csv");
    assert_eq!((output.status.code(), stdout(&output).as_str()), (Some(1), ""));
    assert!(stderr(&output).contains("bad.edi"));
    let table = fs::read_to_string(folder.path().join("out.csv")).unwrap();
    let loops: Vec<_> = table.lines().map(|row| row.split(',').nth(2).unwrap()).collect();
    assert_eq!(loops, [&["loop"][..], &["BQ"; 24], &["PM"; 49]].concat());
}

#[test]
fn an_output_that_is_named_for_another_format_is_json_with_a_warning() {
    let folder = tempfile::tempdir().unwrap();
    for (arguments, advice) in [
        ("-o out.csv", Some("csv")),
        ("-o out.XLSX", Some("xlsx")),
        ("-o out.xml", Some("greenbutton")),
        ("-o out.txt", None),
        ("--format json -o other.csv", None),
    ] {
        let said = stderr(&parse(folder.path(), &format!("hu.edi {arguments}")));
        assert_eq!(said.split_once("add `--format ").map(|(_, rest)| rest.trim_end_matches(['`', '\n'])), advice);
        assert!(fs::read(folder.path().join(arguments.rsplit(' ').next().unwrap())).unwrap().starts_with(b"{"));
    }
}

#[test]
fn hours_that_are_empty_for_lack_of_intervals_say_so() {
    let folder = tempfile::tempdir().unwrap();
    let said = |arguments| stderr(&parse(folder.path(), arguments));
    assert!(said("hu.edi --table hours").contains("no interval readings"));
    assert_eq!(said("hiu.edi hu.edi --table hours"), "");
    assert_eq!(said("hu.edi --table months"), "");
}

#[test]
fn a_failed_run_leaves_the_output_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("out.json"), "before").unwrap();
    let output = parse(folder.path(), "hu.edi absent.edi -o out.json");
    assert_eq!(output.status.code(), Some(2));
    assert!(stderr(&output).contains("absent.edi"));
    assert_eq!(fs::read_to_string(folder.path().join("out.json")).unwrap(), "before");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 4);
}

#[test]
fn an_input_is_never_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(parse(folder.path(), "hu.edi -o ./hu.edi").status.code(), Some(2));
    assert_eq!(fs::read(folder.path().join("hu.edi")).unwrap(), fs::read(sample("hu.edi")).unwrap());
}

#[test]
fn times_are_shown_in_the_zone_that_is_asked_for() {
    let folder = tempfile::tempdir().unwrap();
    let table = stdout(&parse(folder.path(), "hiu.edi --format csv --time-zone Asia/Kolkata"));
    assert!(table.contains(",2026-10-31T09:30:00+05:30,2026-10-31T10:30:00+05:30,60,"), "{table}");
    let unknown = parse(folder.path(), "hiu.edi --time-zone Mars/Olympus");
    assert_eq!(unknown.status.code(), Some(2));
    assert!(stderr(&unknown).contains("Mars/Olympus"));
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output =
        meterpost().arg("parse").arg(sample("hiu.edi")).stdout(writer).stderr(Stdio::piped()).output().unwrap();
    assert_eq!((output.status.code(), stderr(&output).as_str()), (Some(0), ""));
}
