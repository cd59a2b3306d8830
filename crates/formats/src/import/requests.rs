//! The accounts whose history is to be requested, from a table, JSON or bare numbers. Every problem is reported at once.

use std::collections::HashMap;
use std::io::{BufRead, Read, Seek};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use usage::Commodity;
use usage::request::{History, Line};
use x12::Limits;

use super::problems::quoted;
use super::source::{ImportFile, head};
use super::table::{Columns, HEAD, Header, Notation, Table, TableKind, folded, name_of};
use super::{ImportError, Problem, Problems, pasted};

const COLUMNS: Columns = &[
    "account account_number account_no acct utility_account utility_account_number",
    "commodity service fuel",
    "kind history request request_type type",
    "customer customer_name name",
    "supplier_account esco_account",
    "utility partner ldc",
];
const REQUESTS: TableKind = TableKind {
    columns: COLUMNS,
    is_figure: |_| false,
    rank: |name, _| match folded(name).collect::<String>() {
        name if name.starts_with("request") => 2,
        name => name.starts_with("account").into(),
    },
    expected: "account, commodity and kind",
};
const ACCOUNT: usize = 0;
const COMMODITY: usize = 1;
const KIND: usize = 2;
const CUSTOMER: usize = 3;
const SUPPLIER_ACCOUNT: usize = 4;
const UTILITY: usize = 5;

/// They are held in memory.
const MOST: usize = 100_000;
/// Of JSON or bare numbers, which are read whole.
const MOST_BYTES: usize = 32 << 20;
/// REF02.
const LONGEST_ID: usize = 30;

/// The values for a row that lacks its own.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, clap::Args)]
pub struct RequestDefaults {
    /// The commodity. Required with --account; with --file, the default for rows without one
    #[arg(long, value_enum, ignore_case = true)]
    commodity: Option<Service>,
    /// The kind of history. Required with --account; with --file, the default for rows without one
    #[arg(long, value_enum, ignore_case = true)]
    kind: Option<History>,
}

/// The commodities that an 814 knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
enum Service {
    Electric,
    Gas,
}

/// A request's line, and the customer's name.
type Wanted = (Line, Option<String>);

/// A partner that can be asked.
pub struct Utility<'a> {
    /// What a row may call it. The first is its id.
    pub names: Vec<&'a str>,
    /// Whether an id can be written in an element.
    pub is_writable: Box<dyn Fn(&str) -> bool + 'a>,
    pub account_fault: AccountFault<'a>,
}

/// What the partner would find wrong with an account number.
type AccountFault<'a> = Box<dyn Fn(&str) -> Option<String> + 'a>;

/// Each request with its utility's place, and the warnings.
type Listed = (Vec<(usize, Wanted)>, Problems);

/// The requests to one partner in the input's order, and the warnings. The two checks are those of a `Utility`.
pub fn requests(
    input: impl Read + Seek,
    defaults: RequestDefaults,
    is_writable: &dyn Fn(&str) -> bool,
    account_fault: &dyn Fn(&str) -> Option<String>,
    limits: &Limits,
) -> Result<(Vec<Wanted>, Problems), ImportError> {
    let only =
        [Utility { names: Vec::new(), is_writable: Box::new(is_writable), account_fault: Box::new(account_fault) }];
    let table = TableKind { columns: &COLUMNS[..UTILITY], ..REQUESTS };
    let (wanted, warnings) = read_list(input, defaults, &table, (&only, Some(0)), limits)?;
    Ok((wanted.into_iter().map(|(_, wanted)| wanted).collect(), warnings))
}

/// The same for several utilities. `usual` is the one of the rows that name none.
pub fn account_list(
    input: impl Read + Seek,
    defaults: RequestDefaults,
    utilities: &[Utility],
    usual: Option<usize>,
    limits: &Limits,
) -> Result<Listed, ImportError> {
    read_list(input, defaults, &REQUESTS, (utilities, usual), limits)
}

fn read_list(
    input: impl Read + Seek,
    defaults: RequestDefaults,
    table: &TableKind,
    (utilities, usual): (&[Utility], Option<usize>),
    limits: &Limits,
) -> Result<Listed, ImportError> {
    let mut source = ImportFile::open(input, None, limits)?;
    let head = head(&mut source.rewound()?, HEAD)?;
    let mut marks = head.iter().filter(|byte| !byte.is_ascii_whitespace());
    let (wanted, seen, problems, warnings) = Default::default();
    let mut list = List { defaults, table, utilities, usual, wanted, seen, problems, warnings };
    match (marks.next(), marks.next()) {
        (None, _) if !matches!(source, ImportFile::Workbook(_)) => {
            return Err(ImportError::of_file(None, "the file is empty"));
        }
        (Some(b'{'), _) | (Some(b'['), Some(b'{' | b']')) => list.read_json(source.rewound()?)?,
        _ if head.iter().any(u8::is_ascii_digit) && Header::find(&head, table).is_none() => {
            list.read_numbers(source.rewound()?)?;
        }
        _ => list.read_table(&mut source)?,
    }
    if list.problems.is_empty() { Ok((list.wanted, list.warnings)) } else { Err(ImportError::Refused(list.problems)) }
}

struct List<'a> {
    defaults: RequestDefaults,
    table: &'a TableKind,
    utilities: &'a [Utility<'a>],
    usual: Option<usize>,
    wanted: Vec<(usize, Wanted)>,
    /// The row in which each request came first.
    seen: HashMap<(usize, String, Service, History), u64>,
    problems: Problems,
    warnings: Problems,
}

impl List<'_> {
    fn read_table(&mut self, source: &mut ImportFile<impl Read + Seek>) -> Result<(), ImportError> {
        let mut table = Table::open(source, None, self.table, Notation::default())?;
        table.warn_of_unused(|_| false, &mut self.warnings);
        let lacking = [(COMMODITY, self.defaults.commodity.is_none()), (KIND, self.defaults.kind.is_none())];
        for (column, _) in lacking.into_iter().filter(|(column, needed)| *needed && !table.sheet.has(*column)) {
            let message = format!("the header has no such column; add it, or give --{} for all rows", name(column));
            self.problems.add(table.sheet.problem(table.sheet.header_row, Some(column), message));
        }
        if !self.problems.is_empty() {
            return Ok(());
        }
        while let Some(row) = table.next_row(&mut self.problems)? {
            let cell = |column| if column < self.table.columns.len() { table.sheet.cell(&row, column) } else { None };
            let cells = std::array::from_fn(|column| match cell(column) {
                None => Ok(String::new()),
                Some(cell) if column == CUSTOMER => cell.prose(),
                Some(cell) => cell.id(),
            });
            self.add(row.number, cells, &|column, message| table.sheet.problem(row.number, Some(column), message))?;
        }
        Ok(())
    }

    /// A list of objects, or objects one after another.
    fn read_json(&mut self, input: impl BufRead) -> Result<(), ImportError> {
        let text = read_whole(input, "JSON requests are")?;
        let values: Result<Vec<Value>, _> = serde_json::Deserializer::from_slice(&text).into_iter().collect();
        let values = values.map_err(|error| ImportError::of_file(None, format!("this is not valid JSON: {error}")))?;
        let objects =
            values.iter().flat_map(|value| value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice));
        for (number, object) in (1..).zip(objects) {
            let problem = |field: &str, message: String| Problem {
                file: None,
                line: number,
                place: format!("request {number}, {field}"),
                message,
            };
            let keys = object.as_object().into_iter().flat_map(|object| object.keys());
            for key in keys.filter(|key| !(0..self.table.columns.len()).any(|column| name(column) == *key)) {
                self.problems.add(problem(&quoted(key), "is not a field of a request".into()));
            }
            let cells = std::array::from_fn(|column| match &object[name(column)] {
                Value::Null => Ok(String::new()),
                Value::String(text) => Ok(text.trim().to_owned()),
                _ => Err(problem(name(column), "must be text in quotes: a number could lose digits".into())),
            });
            self.add(number, cells, &|column, message| problem(name(column), message))?;
        }
        Ok(())
    }

    /// Text with no header, which can only be account numbers.
    fn read_numbers(&mut self, input: impl BufRead) -> Result<(), ImportError> {
        if self.defaults.commodity.is_none() || self.defaults.kind.is_none() {
            let advice = "for a file of only account numbers, give --commodity and --kind";
            let lack = format!("the table has no header row with the column names; expected {}", self.table.expected);
            return Err(ImportError::of_file(None, format!("{lack}, or {advice}")));
        }
        let bytes = read_whole(input, "a list with no header is")?;
        let text = x12::text(&bytes).replace("\r\n", "\n");
        for (row, line) in (1..).zip(text.split(['\n', '\r'])) {
            let numbers = pasted::numbers(line);
            let has_several = numbers.len() > 1;
            for (at, number) in (1..).zip(numbers) {
                let place = if has_several { format!("row {row}, item {at}") } else { format!("row {row}") };
                let problem = |_: usize, message| Problem { file: None, line: row, place: place.clone(), message };
                let mut cells = std::array::from_fn(|_| Ok(String::new()));
                cells[ACCOUNT] = number.map_err(|message| problem(ACCOUNT, message));
                self.add(row, cells, &problem)?;
            }
        }
        Ok(())
    }

    fn add(
        &mut self,
        row: u64,
        cells: [Result<String, Problem>; 6],
        problem: &dyn Fn(usize, String) -> Problem,
    ) -> Result<(), ImportError> {
        let [account, commodity, kind, customer, supplier_account, utility] = cells;
        let utility = utility.and_then(|text| self.utility(&text).map_err(|it| problem(UTILITY, it)));
        let to = utility.as_ref().ok().map(|place| &self.utilities[*place]);
        let account = account.and_then(|text| account_number(&text).map_err(|it| problem(ACCOUNT, it)));
        let account = account
            .and_then(|it| to.and_then(|to| (to.account_fault)(&it)).map_or(Ok(it), |it| Err(problem(ACCOUNT, it))));
        let commodity = commodity.and_then(|text| self.commodity(&text).map_err(|it| problem(COMMODITY, it)));
        let kind = kind.and_then(|text| self.kind(&text, commodity.as_ref().ok()).map_err(|it| problem(KIND, it)));
        let supplier_account =
            supplier_account.and_then(|text| id(text, to).map_err(|it| problem(SUPPLIER_ACCOUNT, it)));
        let faults = [account.as_ref().err(), commodity.as_ref().err(), kind.as_ref().err()];
        let faults = faults.into_iter().chain([
            customer.as_ref().err(),
            supplier_account.as_ref().err(),
            utility.as_ref().err(),
        ]);
        faults.flatten().for_each(|fault| self.problems.add_first_at_place(fault.clone()));
        let (Ok(account), Ok(service), Ok(history), Ok(customer), Ok(supplier_account), Ok(utility)) =
            (account, commodity, kind, customer, supplier_account, utility)
        else {
            return Ok(());
        };

        let request = (utility, account.clone(), service, history);
        if let Some(first) = self.seen.get(&request) {
            self.warnings.add(problem(ACCOUNT, format!("the same request as in row {first}; it is sent once")));
            return Ok(());
        }
        self.seen.insert(request, row);
        if self.wanted.len() == MOST {
            return Err(ImportError::of_file(
                None,
                format!("a file may hold at most {MOST} requests; split it into smaller files"),
            ));
        }
        let commodity = Some(if service == Service::Gas { Commodity::Gas } else { Commodity::Electric });
        let line = Line { account: Some(account), commodity, history, supplier_account, ..Line::default() };
        self.wanted.push((utility, (line, Some(customer).filter(|name| !name.is_empty()))));
        Ok(())
    }

    fn commodity(&self, text: &str) -> Result<Service, String> {
        match folded(text).collect::<String>().as_str() {
            _ if text.is_empty() => self.defaults.commodity.ok_or("is missing; give electric or gas".into()),
            "electric" | "electricity" | "el" => Ok(Service::Electric),
            "gas" | "naturalgas" => Ok(Service::Gas),
            _ => Err(format!("{} is neither electric nor gas", quoted(text))),
        }
    }

    fn kind(&self, text: &str, service: Option<&Service>) -> Result<History, String> {
        let kind = match text {
            "" => self.defaults.kind.ok_or("is missing; give hu, hi, hg or gp".to_owned()),
            _ => History::from_code(text).ok_or_else(|| format!("{} is not one of hu, hi, hg, gp", quoted(text))),
        };
        match (kind, service) {
            (Ok(History::Gp), Some(Service::Electric)) => Err("a gas profile (gp) is for gas accounts only".into()),
            (kind, _) => kind,
        }
    }

    fn utility(&self, text: &str) -> Result<usize, String> {
        let ids = || Vec::from_iter(self.utilities.iter().filter_map(|it| it.names.first().copied())).join(", ");
        if text.is_empty() {
            return self
                .usual
                .ok_or_else(|| format!("names no utility; give one of {}, or --partner for all rows", ids()));
        }
        let is_named = |at: &usize| self.utilities[*at].names.iter().any(|name| folded(name).eq(folded(text)));
        let by_id = self.utilities.iter().position(|it| it.names.first() == Some(&text));
        match (by_id, &Vec::from_iter((0..self.utilities.len()).filter(is_named))[..]) {
            (Some(place), _) | (None, &[place]) => Ok(place),
            _ => Err(format!("{} is not one of the utilities {}", quoted(text), ids())),
        }
    }
}

/// `subject` starts the error's sentence, and ends in its verb.
fn read_whole(mut input: impl Read, subject: &str) -> Result<Vec<u8>, ImportError> {
    let bytes = head(&mut input, MOST_BYTES + 1)?;
    if bytes.len() > MOST_BYTES {
        return Err(ImportError::of_file(None, format!("{subject} limited to {} MiB", MOST_BYTES >> 20)));
    }
    Ok(bytes)
}

fn id(text: String, to: Option<&Utility>) -> Result<Option<String>, String> {
    if text.len() > LONGEST_ID {
        return Err(format!("{} is longer than {LONGEST_ID} characters", quoted(&text)));
    }
    if !text.is_ascii() || text.contains(char::is_control) || to.is_some_and(|to| !(to.is_writable)(&text)) {
        return Err(format!("{} has a character that cannot be sent to this partner", quoted(&text)));
    }
    Ok(Some(text).filter(|text| !text.is_empty()))
}

fn name(column: usize) -> &'static str {
    name_of(COLUMNS[column])
}

/// Bills print an account number in groups, and X12 carries it without them.
fn account_number(text: &str) -> Result<String, String> {
    let number: String = text.chars().filter(|c| !matches!(c, ' ' | '-')).collect();
    let is_plain = number.chars().all(|c| c.is_ascii_alphanumeric()) && !text.starts_with('-');
    match number.len() {
        _ if text.is_empty() => Err("is missing".into()),
        // It is not quoted, since it may be a name in the wrong column.
        _ if !pasted::has_digit(&number) => Err("has no digits, so it is not an account number".into()),
        _ if pasted::holds_several(text) => Err(format!(
            "{} looks like several account numbers; give each its own row, or remove the blanks",
            quoted(text)
        )),
        _ if pasted::joins_several(text) => Err(format!(
            "{} could be one number, two or a range; remove the hyphen, or give each number its own row",
            quoted(text)
        )),
        ..=LONGEST_ID if is_plain => Ok(number.to_ascii_uppercase()),
        _ => Err(format!("{} is not an account number; use up to {LONGEST_ID} letters and digits", quoted(text))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: impl AsRef<[u8]>, defaults: RequestDefaults) -> Result<(Vec<String>, String), String> {
        let input = std::io::Cursor::new(text.as_ref());
        let (wanted, warnings) = requests(input, defaults, &|text| !text.contains('*'), &|_| None, &Limits::default())
            .map_err(|it| it.to_string())?;
        let shown = |(line, customer): Wanted| {
            let (account, commodity) = (line.account.unwrap(), line.commodity.unwrap());
            format!("{account} {} {} {}", commodity.name(), line.history.code(), customer.unwrap_or_default())
        };
        Ok((wanted.into_iter().map(shown).collect(), warnings.to_string()))
    }

    #[test]
    fn a_spreadsheets_table_and_json_read_the_same() {
        let sheet = "Accounts for December\r\n\r\nKind;Customer Name;Account Number;Fuel\r\nHI;Zoë;00-42 a;Electric\r\n;;;\r\ngp;;7;GAS\r\n";
        let wide: Vec<u8> = format!("\u{feff}{sheet}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let json = r#"[{"account":"0042A","commodity":"electric","kind":"hi","customer":"Zoë"},
                       {"account":"7","commodity":"gas","kind":"gp"}]"#;
        for input in [sheet.as_bytes(), &wide, json.as_bytes()] {
            let (wanted, warnings) = read(input, RequestDefaults::default()).unwrap();
            assert_eq!((wanted, warnings), (vec!["0042A electric HI Zoë".into(), "7 gas GP ".into()], String::new()));
        }
    }

    #[test]
    fn defaults_fill_what_a_row_lacks_and_a_repeated_row_is_sent_once() {
        let defaults = RequestDefaults { commodity: Some(Service::Gas), kind: Some(History::Hu) };
        let (wanted, warnings) = read("account,kind\n1,\n2,gp\n1,hu\n", defaults).unwrap();
        assert_eq!(wanted, ["1 gas HU ", "2 gas GP "]);
        assert_eq!(warnings, "row 4, column account: the same request as in row 2; it is sent once");
        assert!(read("account\n1\n", RequestDefaults::default()).unwrap_err().contains("give --commodity"));
    }

    #[test]
    fn every_problem_names_its_row_and_column() {
        let table = "account,commodity,kind,supplier_account\n1.23E+14,gas,hu,\n2,water,xx,\n3,electric,gp,A*B\n,gas,hu,\n4.0,gas,hu,\n";
        let problems = read(table, RequestDefaults::default()).unwrap_err();
        let places: Vec<&str> = problems.lines().map(|line| line.split(':').next().unwrap()).collect();
        let expected = [
            "row 2, column account",
            "row 3, column commodity",
            "row 3, column kind",
            "row 4, column kind",
            "row 4, column supplier_account",
            "row 5, column account",
            "row 6, column account",
        ];
        assert_eq!(places, expected, "{problems}");
        let problems =
            read(r#"{"account": 42, "commodity": "gas", "kind": "hu", "knid": 1}"#, RequestDefaults::default());
        assert_eq!(problems.unwrap_err().lines().count(), 2);
    }
}
