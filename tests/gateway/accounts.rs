//! The cases in `tests/accounts`: each account's figures, and the same tables from `parse` and from the API.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use reqwest::Method;
use rust_decimal::Decimal;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::support::{Envelope, Site, history, meterpost, stderr, stdout, until};

/// The tables whose quantities add up to `total_use`.
pub const ADDING_UP: [&str; 2] = ["usage", "months"];

pub type Row = BTreeMap<String, String>;

pub fn parse(file: &Path, options: &[&str]) -> Result<String, String> {
    let output = meterpost().arg("parse").arg(file).args(options).output().unwrap();
    match output.status.success() {
        true => Ok(stdout(&output)),
        false => Err(format!("parse {} fails: {}", options.join(" "), stderr(&output).lines().next().unwrap_or(""))),
    }
}

pub fn table(file: &Path, name: &str) -> Result<String, String> {
    parse(file, &["--format", "csv", "--table", name])
}

pub fn rows(table: &str) -> Vec<Row> {
    csv::Reader::from_reader(table.as_bytes()).deserialize().map(Result::unwrap).collect()
}

pub fn cell<'a>(row: &'a Row, column: &str) -> &'a str {
    row.get(column).map_or("", String::as_str)
}

/// The codes of the findings in all sets of each account number.
pub fn findings(file: &Path) -> Result<BTreeMap<String, BTreeSet<String>>, String> {
    #[derive(Deserialize)]
    struct Finding {
        code: String,
    }
    #[derive(Deserialize)]
    struct Record {
        account: Option<String>,
        findings: Vec<Finding>,
    }
    let mut codes = BTreeMap::<_, BTreeSet<_>>::new();
    for line in parse(file, &[])?.lines() {
        let Record { account, findings } = serde_json::from_str(line).unwrap();
        codes.entry(account.unwrap_or_default()).or_default().extend(findings.into_iter().map(|it| it.code));
    }
    Ok(codes)
}

/// A table's quantities, added up by utility, account, unit and direction.
pub struct Sums(BTreeMap<[String; 4], Decimal>);

impl Sums {
    pub fn of(table: &str) -> Self {
        let mut reader = csv::Reader::from_reader(table.as_bytes());
        let header = reader.headers().unwrap().clone();
        let place = |column| header.iter().position(|name| name == column).expect(column);
        let (key, quantity) = (["utility_id", "account", "unit", "direction"].map(place), place("quantity"));
        let mut sums = BTreeMap::new();
        for row in reader.records().map(Result::unwrap).filter(|row| !row[quantity].is_empty()) {
            *sums.entry(key.map(|at| row[at].to_owned())).or_default() += row[quantity].parse::<Decimal>().unwrap();
        }
        Self(sums)
    }

    /// What was delivered to a row of `accounts`, if that is not its `total_use`.
    pub fn mismatch(&self, account: &Row) -> Option<Decimal> {
        let key = [&account["utility_id"], &account["account"], &account["unit"], "delivered"].map(str::to_owned);
        let sum = self.0.get(&key).copied().unwrap_or_default();
        (!account["total_use"].is_empty() && account["total_use"].parse() != Ok(sum)).then_some(sum)
    }
}

#[derive(Deserialize)]
struct Expected {
    accounts: Vec<BTreeMap<String, Value>>,
    findings: Option<BTreeSet<String>>,
    readings_have: Option<String>,
    readings_lack: Option<String>,
}

fn cases() -> Vec<PathBuf> {
    let folder = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/accounts")).unwrap();
    let mut cases: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    cases.retain(|path| path.extension().is_some_and(|it| it == "edi"));
    cases.sort();
    assert!(!cases.is_empty());
    cases
}

fn name(case: &Path) -> &str {
    case.file_stem().unwrap().to_str().unwrap()
}

fn require(holds: bool, fault: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(fault()) }
}

fn check_figure(row: &Row, column: &str, expected: &Value) -> Result<(), String> {
    let found = cell(row, column);
    let same = match expected {
        Value::Number(number) => found.parse::<Decimal>() == Ok(number.to_string().parse().unwrap()),
        text => found == text.as_str().unwrap_or(""),
    };
    require(same, || format!("{column} is {found:?}, expected {expected}"))?;
    require(expected != "" || !cell(row, "notes").is_empty(), || format!("{column} is empty, and no note says why"))
}

fn check(case: &Path) -> Result<(), String> {
    let expected: Expected = serde_json::from_slice(&fs::read(case.with_extension("json")).unwrap()).unwrap();
    let accounts = rows(&table(case, "accounts")?);
    require(accounts.len() == expected.accounts.len(), || format!("{} accounts", accounts.len()))?;
    for (row, figures) in accounts.iter().zip(&expected.accounts) {
        figures.iter().try_for_each(|(column, figure)| check_figure(row, column, figure))?;
    }
    if let Some(wanted) = expected.findings {
        let codes: BTreeSet<_> = findings(case)?.into_values().flatten().collect();
        let right = wanted.is_subset(&codes) && wanted.is_empty() == codes.is_empty();
        require(right, || format!("findings {codes:?}, expected {wanted:?}"))?;
    }
    for (text, wanted) in [(expected.readings_have, true), (expected.readings_lack, false)] {
        if let Some(text) = text {
            let fault = || format!("{} reading has {text}", if wanted { "no" } else { "a" });
            require(table(case, "readings")?.contains(&text) == wanted, fault)?;
        }
    }
    for name in ADDING_UP {
        let sums = Sums::of(&table(case, name)?);
        if let Some(sum) = accounts.iter().find_map(|row| sums.mismatch(row)) {
            return Err(format!("{name} adds up to {sum}, which is not total_use"));
        }
    }
    Ok(())
}

#[test]
fn each_case_has_its_figures() {
    let fault = |case: &PathBuf| check(case).err().map(|fault| format!("{}: {fault}", name(case)));
    let faults: Vec<_> = cases().iter().filter_map(fault).collect();
    assert!(faults.is_empty(), "{} cases fail:\n{}", faults.len(), faults.join("\n"));
}

/// All cases in one file, with each one's name as its account number. The gateway must add no findings of its own, so
/// references differ, and interchange numbers fall, which leaves no gap.
fn all_cases() -> String {
    let own = |case: &PathBuf| {
        let number: String = name(case).to_uppercase().replace('-', "").chars().take(24).collect();
        let text = fs::read_to_string(case).unwrap();
        text.replace("REF*12*1001~", &format!("REF*12*{number}~")).replace("BPT*52*", &format!("BPT*52*{number}"))
    };
    let (all, mut control): (String, _) = (cases().iter().map(own).collect(), 1000);
    let renumber = |line: &str| match line.split_once('*') {
        Some(("ISA", _)) => {
            control -= 1;
            format!("{}{control:09}{}\n", &line[..90], &line[99..])
        }
        Some(("IEA", _)) => format!("{}*{control:09}~\n", line.rsplit_once('*').unwrap().0),
        _ => format!("{line}\n"),
    };
    all.lines().map(renumber).collect()
}

#[test]
fn the_api_gives_the_tables_of_parse() {
    let (mut site, x12) = (Site::with_folder(), all_cases());
    site.write("cases.edi", &x12);
    site.start();
    site.write("utility/in/cases.edi", &x12);
    until("every set", || {
        let stored = site.get("documents?limit=1000")["documents"].as_array().unwrap().len();
        (stored == x12.matches("ST*867*").count()).then_some(())
    });
    let parsed = |name| rows(&table(&site.path("cases.edi"), name).unwrap());
    let (accounts, mut faults) = (parsed("accounts"), Vec::new());
    for name in ["accounts", "usage", "months"] {
        let all = parsed(name);
        for account in &accounts {
            let (number, utility) = (&account["account"], &account["utility_id"]);
            let mut route = format!("accounts/{number}/history?format=csv&table={name}");
            if accounts.iter().any(|other| other["account"] == *number && other["utility_id"] != *utility) {
                assert_eq!(site.api(Method::GET, &route).send().unwrap().status(), 409, "{route}");
                route += &format!("&utility={utility}");
            }
            let served = rows(&site.text(&route));
            let own: Vec<_> =
                all.iter().filter(|row| row["account"] == *number && row["utility_id"] == *utility).collect();
            if let Some(at) = (0..own.len().max(served.len())).find(|&at| own.get(at).copied() != served.get(at)) {
                faults.push(format!("{route}, row {at}:\n  parse {:?}\n  API   {:?}", own.get(at), served.get(at)));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn the_api_keeps_a_split_account_apart_and_says_what_it_leaves_out() {
    let renumbered =
        |account: u32, previous: u32| history(account).replacen("PTD", &format!("REF*45*{previous}~PTD"), 1);
    let mut site = Site::with_folder();
    site.start();
    let sets = [history(10), renumbered(11, 10), renumbered(12, 10), history(20), renumbered(21, 20)];
    site.write("utility/in/a.edi", Envelope::new(1).around("PT", "867", sets));
    site.expect("utility", "hu", 5);

    let part = site.get("accounts/11/history");
    assert_eq!((&part["accounts"], &part["left_out"]), (&json!(["11"]), &json!([])));
    let whole = site.get("accounts/20/history");
    assert_eq!((&whole["accounts"], &whole["left_out"][0]["reason"]), (&json!(["20", "21"]), &json!("superseded")));
    assert_eq!(whole["readings"].as_array().unwrap().len(), part["readings"].as_array().unwrap().len());

    // The bill from October 19 to November 18 has 17 of its 30 days in November.
    let november = rows(&site.text("accounts/11/history?format=csv&table=months&from=2026-11-01&to=2026-11-30"));
    assert_eq!(
        Vec::from_iter(november.iter().map(|row| [cell(row, "month"), cell(row, "quantity")])),
        [["2026-11", "493"]]
    );

    let file = Envelope::new(2).histories([4417290]);
    let redacted = site.api(Method::POST, "redact").body(file.clone()).send().unwrap().text().unwrap();
    assert_eq!((redacted.len(), redacted.contains("4417290"), redacted.contains("BPT*52*")), (file.len(), false, true));
}
