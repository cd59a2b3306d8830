//! What each account must give, and the run of `parse` that is held against it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::{fs, thread};

use rust_decimal::Decimal;

use super::account::{Account, Amount, Step, Unit, peak};
use super::calendar::Clock;
use super::registers::Reads;
use super::report::{Document, former_number};
use super::shape::{Bills, Shape};
use super::x12::interchange;
use crate::accounts::{ADDING_UP, Row, Sums, cell, findings, rows, table};

pub struct Trial {
    pub number: String,
    pub documents: Vec<Document>,
    pub expected: Expected,
    /// The account and its shape, for whoever reads a failure.
    pub story: String,
}

#[derive(Debug)]
pub enum Expected {
    Truth {
        unit: &'static str,
        total: Amount,
        annual: Amount,
        peak: Option<Amount>,
        /// Whether there is a note, where the rules say.
        noted: Option<bool>,
        /// Findings that describe what was sent, and cost no figure.
        tolerated: Vec<&'static str>,
    },
    NoYear {
        finding: &'static str,
    },
}

/// A column or another check, and how it failed.
type Fault = (&'static str, String);

impl Expected {
    pub fn truth(account: &Account, shape: &Shape) -> Self {
        let meters: Vec<_> = account.meters().collect();
        let services = || account.services.iter().zip(&shape.services);
        let timed = services().all(|(service, shape)| {
            service.step == Some(Step::Hour) && shape.intervals.as_ref().is_some_and(|it| it.fill(account.year()))
        });
        let one_demand =
            matches!(&shape.services[..], [only] if only.demand && (meters.len() == 1 || only.bills != Bills::Meters));
        let peak = (timed || one_demand).then(|| peak(&meters, account.first_meter().days(account.year())));
        let mut tolerated = Vec::new();
        if shape.services.iter().any(|it| it.reads == Reads::Reread) {
            tolerated.push("period-overlap");
        }
        if account.first_meter().clock == Clock::Unadjusted {
            tolerated.push("nonexistent-time");
        }
        let never_sent = services().all(|(service, shape)| !shape.demand && service.step != Some(Step::Hour));
        let noted = match peak.is_some() || never_sent {
            true => tolerated.is_empty().then_some(false),
            false => shape.services.iter().all(|it| it.demand).then_some(true),
        };
        let unit = match account.unit {
            Unit::Therm => "therm",
            Unit::Ccf => "ccf",
            _ => "kWh",
        };
        let (total, annual) = (account.used(0..account.periods), account.used(account.year()));
        Self::Truth { unit, total, annual, peak, noted, tolerated }
    }

    fn faults(&self, row: &Row, codes: &BTreeSet<&str>) -> Vec<Fault> {
        let figure = |column, amount: Option<Amount>| {
            let (found, wanted) = (cell(row, column), amount.map(|it| Decimal::new(it, 3).normalize()));
            let right = wanted.map_or(found.is_empty(), |wanted| found.parse() == Ok(wanted));
            let check = if found.is_empty() && column == "annual_use" { "annual_use withheld" } else { column };
            (!right).then(|| (check, format!("{found:?}, expected {wanted:?}")))
        };
        let notes = cell(row, "notes");
        let note = |wanted: bool| (wanted == notes.is_empty()).then(|| ("notes", format!("{notes:?}")));
        let found = |right: bool| (!right).then(|| ("findings", format!("{codes:?}")));
        let faults = match self {
            Self::Truth { unit, total, annual, peak, noted, tolerated } => vec![
                (row["unit"] != *unit).then(|| ("unit", format!("{:?}, expected {unit}", row["unit"]))),
                figure("total_use", Some(*total)),
                figure("annual_use", Some(*annual)),
                figure("peak_demand_kw", *peak),
                noted.and_then(note),
                found(codes.iter().all(|code| tolerated.contains(code))),
            ],
            Self::NoYear { finding } => vec![
                figure("annual_use", None),
                figure("load_factor", None),
                note(true),
                found(codes.contains(finding) && !codes.contains("guide") && !codes.contains("syntax")),
            ],
        };
        faults.into_iter().flatten().collect()
    }
}

/// What `parse` makes of one file.
struct Parsed {
    accounts: Vec<Row>,
    findings: BTreeMap<String, BTreeSet<String>>,
    sums: [Result<Sums, String>; 2],
}

impl Parsed {
    fn of(file: &Path) -> Self {
        thread::scope(|scope| {
            let sums = ADDING_UP.map(|name| scope.spawn(move || table(file, name).map(|it| Sums::of(&it))));
            let findings = scope.spawn(|| findings(file).unwrap());
            let accounts = rows(&table(file, "accounts").unwrap());
            Self { accounts, findings: findings.join().unwrap(), sums: sums.map(|it| it.join().unwrap()) }
        })
    }

    fn faults(&self, trial: &Trial) -> Vec<Fault> {
        let numbers = [trial.number.clone(), former_number(&trial.number)];
        let rows: Vec<_> = self.accounts.iter().filter(|row| numbers.contains(&row["account"])).collect();
        let row = match rows[..] {
            [row] if row["account"] == trial.number => row,
            _ => return vec![("rows", format!("{rows:?}"))],
        };
        let of_sets = numbers.iter().filter_map(|number| self.findings.get(number)).flatten().map(String::as_str);
        let codes = of_sets.chain(row["findings"].split_terminator(';')).collect();
        let mut faults = trial.expected.faults(row, &codes);
        for (name, sums) in ADDING_UP.into_iter().zip(&self.sums) {
            let fault = match sums {
                Ok(sums) => sums.mismatch(row).map(|sum| format!("adds up to {sum}, not {}", row["total_use"])),
                Err(error) => Some(error.clone()),
            };
            faults.extend(fault.map(|fault| (name, fault)));
        }
        faults
    }
}

/// The accounts take turns, so that each one's documents lie far apart and keep their order.
fn x12(trials: &[Trial]) -> String {
    let turns = 0..trials.iter().map(|trial| trial.documents.len()).max().unwrap();
    let documents = turns.flat_map(|turn| trials.iter().filter_map(move |trial| trial.documents.get(turn)));
    documents.zip(1..).map(|(document, control)| interchange(document, control)).collect()
}

pub fn run(trials: &[Trial]) {
    let kept = Path::new(env!("CARGO_TARGET_TMPDIR")).join("truth");
    let (mut counts, mut failures, mut first_story) = (BTreeMap::<_, usize>::new(), Vec::new(), None);
    for batch in trials.chunks(500) {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, x12(batch)).unwrap();
        let parsed = Parsed::of(file.path());
        for trial in batch {
            let faults = parsed.faults(trial);
            if faults.is_empty() {
                continue;
            }
            faults.iter().for_each(|(check, _)| *counts.entry(*check).or_default() += 1);
            let lines: String = faults.iter().map(|(check, fault)| format!("\n  {check}: {fault}")).collect();
            let path = kept.join(&trial.number).with_extension("edi");
            let (failure, story) = (format!("{}{lines}", path.display()), &trial.story);
            fs::create_dir_all(&kept).unwrap();
            fs::write(&path, x12(std::slice::from_ref(trial))).unwrap();
            fs::write(path.with_extension("txt"), format!("{failure}\n{:?}\n{story}\n", trial.expected)).unwrap();
            first_story.get_or_insert(story);
            failures.push(failure);
        }
    }
    if let Some(story) = first_story {
        let shown = failures[..failures.len().min(20)].join("\n");
        panic!(
            "the first to fail:\n{story}\n{shown}\n{} of {} accounts fail: {counts:?}",
            failures.len(),
            trials.len()
        );
    }
}
