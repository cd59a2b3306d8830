//! Outbound sets from what a company has: ready-made X12 of any type, or 867s as JSON records or the `readings` table
//! in CSV or .xlsx.
//!
//! The whole input is checked before its first set is given out, so a file with an error sends nothing. The sets wait
//! in a temporary file meanwhile, and memory follows the largest account, never the input.
//!
//! 1. `source` decodes the input or opens it as a `workbook`, and `kind` detects its format.
//! 2. `json`, `readings` (on top of `table`) or `ready` turns it into sets. `workers` gives the first two every core.
//! 3. `batch` collects the sets, their `problems` and `addresses`, and `sorter` restores the input's order.
//! 4. `requests` reads a list of accounts for 814s instead, with `pasted` for bare numbers.

mod addresses;
mod batch;
mod json;
mod kind;
mod pasted;
mod problems;
mod readings;
mod ready;
mod requests;
mod sorter;
mod source;
mod table;
mod workbook;
mod workers;

use std::io::{self, Read, Seek};
use std::path::Path;

use jiff::civil::Date;
use usage::{IdType, Party, SetWriter, Zones};
use x12::{Delimiter, Delimiters, Limits, ReadError};

pub use self::addresses::{Address, Addresses};
use self::batch::Batch;
pub use self::batch::{Built, Sets};
use self::kind::InputKind;
pub use self::problems::{Problem, Problems};
pub use self::readings::{TemplateRow, template};
use self::ready::Allowed;
pub use self::requests::{RequestDefaults, Utility, account_list, requests};
use self::source::ImportFile;
pub use self::table::{ExtraHour, Notation};
use self::workbook::WorkbookError;

/// One end of the exchange. It fills N1*8S or N1*SJ where the input has none.
pub struct Company {
    pub party: x12::Party,
    pub name: Option<String>,
}

pub struct Options<'a> {
    pub sender: &'a Company,
    pub receiver: &'a Company,
    /// REF*VI is then left out, wherever it is.
    pub to_der_supplier: bool,
    pub delimiters: Delimiters,
    /// GS08, such as `004010`.
    pub version: &'a str,
    /// The accounts table, for a table of readings. It overrides a workbook's own.
    pub accounts: Option<&'a Path>,
    pub notation: Notation,
    /// BPT03 where the input has none.
    pub today: Date,
    pub limits: Limits,
}

/// Which of the options are only defaults, which give way to the input so that nothing of it is lost.
#[derive(Clone, Copy, Default)]
pub struct Defaulted {
    /// To the version that the input's first set came in.
    pub version: bool,
    /// To delimiters that the data does not hold.
    pub delimiters: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error("{0}")]
    Refused(Problems),
    /// A failure on this machine, not a fault in the input.
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl From<Problem> for ImportError {
    fn from(problem: Problem) -> Self {
        Self::Refused([problem].into_iter().collect())
    }
}

impl ImportError {
    fn of_file(file: Option<&Path>, message: impl ToString) -> Self {
        Problem::of_file(file, message).into()
    }

    fn of_workbook(file: Option<&Path>, error: WorkbookError) -> Self {
        match error {
            WorkbookError::Io(error) => Self::Io(error),
            WorkbookError::Refused(message) => Self::of_file(file, message),
        }
    }

    fn of_reading(file: Option<&Path>, error: ReadError) -> Self {
        match error {
            ReadError::Io(error) => Self::Io(error),
            refusal => Self::of_file(file, refusal),
        }
    }
}

/// The input's sets, in the options' delimiters and version, or every reason why there are none. Ready-made sets may be
/// of any type and keep their versions. Unless the delimiters are `agreed`, those give way to such a set's data.
pub fn import(input: impl Read + Seek, options: &Options, agreed: bool) -> Result<Sets, ImportError> {
    let defaulted = |kind| Defaulted { version: false, delimiters: kind == InputKind::X12 && !agreed };
    let mut sets = read(input, options, Allowed::Any, defaulted)?;
    if sets.delimiters != options.delimiters {
        let message = "the data holds one of the usual delimiters, so others are used and the data stays as it is";
        sets.warnings.add(Problem::of_file(None, message));
    }
    Ok(sets)
}

/// Whether it is a table of readings without an accounts table of its own.
pub fn takes_accounts(input: impl Read + Seek, limits: &Limits) -> bool {
    match ImportFile::open(input, None, limits) {
        Ok(ImportFile::Workbook(mut workbook)) => {
            readings::sheets_of(&mut workbook).is_ok_and(|(_, own)| own.is_none())
        }
        Ok(mut source) => matches!(InputKind::of(&mut source), Ok(InputKind::Table)),
        Err(_) => false,
    }
}

/// As `import`, for 867s of one version.
pub fn import_with(input: impl Read + Seek, options: &Options, defaulted: Defaulted) -> Result<Sets, ImportError> {
    read(input, options, Allowed::Usage, |_| defaulted)
}

fn read(
    input: impl Read + Seek,
    options: &Options,
    allowed: Allowed,
    defaulted: impl FnOnce(InputKind) -> Defaulted,
) -> Result<Sets, ImportError> {
    let mut source = ImportFile::open(input, None, &options.limits)?;
    let kind = InputKind::of(&mut source)?;
    if options.accounts.is_some() && kind != InputKind::Table {
        return Err(ImportError::of_file(
            None,
            "an accounts table can be used only with a table of readings, and this file is not CSV or .xlsx",
        ));
    }
    let defaulted = defaulted(kind);
    let own_version = match kind {
        InputKind::Json if defaulted.version => json::version(source.rewound()?, &options.limits)?,
        InputKind::X12 if defaulted.version => ready::version(source.rewound()?, &options.limits),
        _ => None,
    };
    let (utility, supplier) = (options.sender.as_party(), options.receiver.as_party());
    let mut writer = SetWriter {
        delimiters: options.delimiters,
        release: own_version.as_deref().unwrap_or(options.version),
        to_der_supplier: options.to_der_supplier,
        utility: &utility,
        supplier: &supplier,
        today: options.today,
        limits: options.limits,
        zones: &Zones::default(),
    };
    let mut in_the_data = Vec::new();
    loop {
        let mut batch = Batch::new(&writer);
        match kind {
            InputKind::Json => json::read(source.rewound()?, &mut batch)?,
            InputKind::Table => readings::read(&mut source, options, &mut batch)?,
            InputKind::X12 => ready::read(source.rewound()?, allowed, &mut batch)?,
        }
        in_the_data.extend_from_slice(&batch.clashes);
        let others = avoiding(writer.delimiters, &in_the_data);
        if !defaulted.delimiters || others == writer.delimiters {
            return batch.finish();
        }
        writer.delimiters = others;
    }
}

/// Each list ends in a control character, which no data keeps.
fn avoiding(delimiters: Delimiters, taken: &[u8]) -> Delimiters {
    let free = |current: Delimiter, others: &[u8]| {
        let is_taken = taken.iter().any(|&byte| Delimiter::byte(byte) == current);
        others.iter().find(|byte| is_taken && !taken.contains(byte)).map_or(current, |&byte| Delimiter::byte(byte))
    };
    Delimiters {
        element: free(delimiters.element, b"|\x1d"),
        component: free(delimiters.component, b":\x1f"),
        terminator: free(delimiters.terminator, b"!\x1c"),
        ..delimiters
    }
}

impl Company {
    pub fn as_party(&self) -> Party {
        let x12::Party { qualifier, id } = &self.party;
        let id_type = if qualifier == "30" { Some(IdType::TaxId) } else { IdType::by_shape(id) };
        Party { name: self.name.clone(), id: id_type.map(|_| id.clone()), id_type, ..Party::default() }
    }
}
