//! `parse`, `ack` and `validate` on whole files. `tests/cases/README.md` describes the cases.

use std::fs;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Output;

use rust_decimal::Decimal;
use serde_json::{Value, json};

use crate::support::{meterpost, stderr, stdout};

fn case(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases").join(name)
}

fn run(arguments: &[&str]) -> Output {
    meterpost().current_dir(case("")).args(arguments).output().unwrap()
}

fn piped(arguments: &[&str], input: &[u8]) -> Output {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input).and_then(|()| file.rewind()).unwrap();
    meterpost().args(arguments).arg("-").stdin(file).output().unwrap()
}

fn json_lines(output: &Output) -> Vec<Value> {
    stdout(output).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn rows(table: &str) -> Vec<Value> {
    let mut reader = csv::Reader::from_reader(table.as_bytes());
    let columns = reader.headers().unwrap().clone();
    let cell = |(column, text): (&str, &str)| match text.parse::<Decimal>() {
        Ok(quantity) if column == "quantity" => (column.to_owned(), quantity.normalize().to_string()),
        _ => (column.to_owned(), text.to_owned()),
    };
    reader.records().map(|row| columns.iter().zip(&row.unwrap()).map(cell).collect()).collect()
}

/// Whether `got` has all that `want` names.
fn contains(want: &Value, got: &Value) -> bool {
    match (want, got) {
        (Value::Object(want), Value::Object(_)) => want.iter().all(|(key, value)| contains(value, &got[key])),
        (Value::Array(want), Value::Array(got)) => {
            let named = want.strip_suffix(&[json!("...")]);
            let fits = named.map_or(got.len() == want.len(), |named| got.len() >= named.len());
            fits && named.unwrap_or(want).iter().zip(got).all(|(want, got)| contains(want, got))
        }
        (Value::Number(want), Value::Number(got)) => want.as_f64() == got.as_f64(),
        _ => want == "?" || want == got,
    }
}

/// The TA1 and AK segments of interchanges whose delimiters may differ.
fn acknowledgment(mut answers: &str) -> Vec<Vec<&str>> {
    let mut lines = Vec::new();
    while let [_, _, _, element, rest @ ..] = answers.as_bytes() {
        let (element, terminator) = (char::from(*element), char::from(rest[101]));
        let (answer, later) = answers.split_at(answers[3..].find("ISA").map_or(answers.len(), |at| at + 3));
        let segments = answer.split(terminator).map(|segment| segment.trim().split(element).collect::<Vec<_>>());
        lines.extend(segments.filter(|segment| segment[0].starts_with("AK") || segment[0] == "TA1"));
        answers = later;
    }
    lines
}

fn lines_match(want: &[Value], got: &[Vec<&str>]) -> bool {
    match (want, got) {
        ([], _) | (_, []) => want.is_empty() && got.is_empty(),
        ([any, after @ ..], [line, rest @ ..]) if any == "..." => {
            lines_match(after, got) || (("AK2"..="AK5").contains(&line[0]) && lines_match(want, rest))
        }
        ([pattern, after @ ..], [line, rest @ ..]) => {
            let mut parts = pattern.as_str().unwrap().split('*').enumerate();
            parts.all(|(n, part)| line.get(n).is_some_and(|got| part == "?" || part == *got))
                && lines_match(after, rest)
        }
    }
}

fn check_case(name: &str) {
    let edi = format!("{name}.edi");
    let want: Value = serde_json::from_slice(&fs::read(case(&format!("{name}.json"))).unwrap()).unwrap();
    let exits_as_wanted = |output: Output| {
        assert_eq!(json!(output.status.code()), want["exit"], "{name}: {}", stderr(&output));
        output
    };
    let text = |key: &str| want[key].as_str().unwrap_or_default();

    let table = exits_as_wanted(run(&["parse", &edi, "--format", "csv"]));
    assert!(stderr(&table).contains(text("stderr")), "{name}: {}", stderr(&table));
    let got = rows(&stdout(&table));
    if let Some(count) = want.get("row_count") {
        assert_eq!(*count, got.len(), "{name}");
    } else {
        let expected = rows(&fs::read_to_string(case(&format!("{name}.csv"))).unwrap());
        assert!(contains(&json!(expected), &json!(got)), "{name}:\n{}", stdout(&table));
    }

    let records = exits_as_wanted(piped(&["parse"], &fs::read(case(&edi)).unwrap()));
    assert!(stdout(&records).contains(text("json_contains")), "{name}");
    let records = json_lines(&records);
    assert!(want.get("records").is_none_or(|want| contains(want, &json!(records))), "{name}: {}", json!(records));

    let shown = json_lines(&exits_as_wanted(run(&["validate", &edi, "--format", "json"])));
    if let Some(codes) = want["findings"].as_array() {
        let kept: Vec<Value> =
            records.iter().filter_map(|record| record["findings"].as_array()).flatten().cloned().collect();
        for findings in [shown, kept] {
            let has = |code: &Value| findings.iter().any(|finding: &Value| finding["code"] == *code);
            assert!(codes.iter().all(has) && codes.is_empty() == findings.is_empty(), "{name}: {findings:?}");
        }
    }

    if let Some(lines) = want["ack"].as_array() {
        let answers = stdout(&exits_as_wanted(run(&["ack", &edi])));
        assert!(lines_match(lines, &acknowledgment(&answers)), "{name}:\n{answers}");
    }
}

#[test]
fn every_case_gives_its_readings_findings_and_answer() {
    let files = fs::read_dir(case("")).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Vec<String> = files.filter_map(|file| Some(file.strip_suffix(".edi")?.to_owned())).collect();
    assert!(!names.is_empty());
    names.iter().for_each(|name| check_case(name));
}

#[test]
fn validate_underlines_the_element_without_colour() {
    let output = run(&["validate", "ack-bad-date.edi", "hu-electric.edi"]);
    let expected = [
        "error[syntax]: DTM02 is \"20260231\"; expected a real date as CCYYMMDD",
        "  --> ack-bad-date.edi:48:9",
        "   |",
        "48 | DTM*150*20260231",
        "   |         ^^^^^^^^ segment 15 of set 0002",
        "   |",
        "   = note: X12: the set is rejected (AK403 8)",
        "",
    ];
    assert_eq!(stdout(&output).lines().collect::<Vec<_>>(), expected);
    let totals = "ack-bad-date.edi: 3 sets, 1 error, 0 warnings\nhu-electric.edi: 1 set, 0 errors, 0 warnings\n";
    assert_eq!((stderr(&output).as_str(), output.status.code()), (totals, Some(1)));
}

#[test]
fn validate_gives_the_files_column_where_a_line_has_many_segments() {
    let edi = fs::read_to_string(case("ack-bad-date.edi")).unwrap().replace('\n', "");
    let shown = stdout(&piped(&["validate"], edi.as_bytes()));
    let origin = format!("--> <stdin>:1:{}\n", edi.find("20260231").unwrap() + 1);
    assert!(shown.contains(&origin) && shown.contains("1 | DTM*150*20260231\n"), "{shown}");
}

#[test]
fn validate_places_a_guide_finding_and_names_its_rule() {
    let edi = fs::read_to_string(case("hu-electric.edi")).unwrap().replace("REF*TX*Y", "REF*TX*Q");
    let findings = json_lines(&piped(&["validate", "--format", "json"], edi.as_bytes()));
    let offset = edi.find("REF*TX*Q").unwrap() + 7;
    let line = edi[..offset].lines().count();
    let want = json!([{
        "file": "<stdin>", "line": line, "column": 8, "offset": offset, "code": "guide", "severity": "warning",
        "set": "0001", "segment": line - 2, "element": 2,
    }]);
    assert!(contains(&want, &json!(findings)) && findings[0]["rule"].is_string(), "{findings:?}");
}

#[test]
fn a_partners_control_characters_never_reach_the_terminal() {
    let edi = fs::read_to_string(case("hu-electric.edi"))
        .unwrap()
        .replace("*0001~", "*\x1b[2J~")
        .replace("PRQ*", "PRQ*\x1b[2J");
    for command in ["validate", "parse", "ack"] {
        let output = piped(&[command], edi.as_bytes());
        assert_eq!(output.status.code(), Some(1));
        assert!(!output.stdout.contains(&0x1b) && !output.stderr.contains(&0x1b), "{command}");
    }
}

#[test]
fn parse_withholds_only_what_a_late_trailer_rejects() {
    let [good, bad] = ["hu-electric.edi", "ack-interchange-number.edi"].map(|name| fs::read(case(name)).unwrap());
    let output = piped(&["parse"], &[good.repeat(300), bad, good].concat());
    assert_eq!((json_lines(&output).len(), output.status.code()), (301, Some(1)));
    assert_eq!(stderr(&output).lines().count(), 1);
}

#[test]
fn a_limit_is_named_once_and_a_missing_file_is_wrong_usage() {
    let endless = [&fs::read(case("hu-electric.edi")).unwrap()[..300], &[b'9'; 100_000]].concat();
    for command in ["validate", "parse", "ack"] {
        let output = piped(&[command], &endless);
        let said = stdout(&output) + &stderr(&output);
        assert_eq!(
            (said.matches("segment_size limit of 64 KiB").count(), output.status.code()),
            (1, Some(1)),
            "{said}"
        );

        let output = run(&[command, "absent.edi"]);
        assert!(output.status.code() == Some(2) && stderr(&output).contains("absent.edi"), "{command}");
    }
}
