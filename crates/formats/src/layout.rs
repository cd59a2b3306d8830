//! What an output holds: its format, and its table or a workbook's tables.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[value(rename_all = "lower")]
pub enum Format {
    /// JSON Lines: one whole record for each transaction set, or the rows of a table other than `readings`
    #[default]
    Json,
    /// One table, with a header
    Csv,
    /// One table, with exact decimals, dates and timestamps
    Parquet,
    /// A Green Button (ESPI) feed that holds each quantity once
    GreenButton,
    /// An Excel workbook with the sheets `accounts` and `months`, and any other table that is asked for
    Xlsx,
}

impl Format {
    pub fn extension(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Csv => "csv",
            Self::Parquet => "parquet",
            Self::GreenButton => "xml",
            Self::Xlsx => "xlsx",
        }
    }

    pub fn is_text(self) -> bool {
        !matches!(self, Self::Parquet | Self::Xlsx)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum Table {
    /// A row for each interval or billing period, as it was sent
    #[default]
    Readings,
    /// A row for each account, with the figures that it is priced by
    Accounts,
    /// A row for each month of a gas profile
    GasProfile,
    /// A row for each reading that counts, so that the quantities can be added up
    Usage,
    /// A row for each account, calendar month, unit and direction
    Months,
    /// A row for each hour of an account that has intervals, all meters together
    Hours,
}

impl Table {
    const IN_A_WORKBOOK: [Self; 6] =
        [Self::Accounts, Self::Months, Self::Hours, Self::Usage, Self::Readings, Self::GasProfile];

    /// Whether it shows each account once, from all of its records.
    pub fn is_resolved(self) -> bool {
        matches!(self, Self::Accounts | Self::Usage | Self::Months | Self::Hours)
    }
}

/// The tables that a workbook has besides `Layout::table`, one bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MoreTables(u8);

/// A format, and the table that it shows if it is one of rows and columns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Layout {
    pub format: Format,
    pub table: Table,
    pub more: MoreTables,
    /// Whether `hours` has estimates for the hours that lack a reading.
    pub fill: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum LayoutError {
    #[error("only a workbook holds several tables; choose one table, or the format xlsx")]
    SeveralTables,
    #[error("only the table hours can be filled; ask for that table too")]
    NothingToFill,
}

impl Layout {
    pub const fn new(format: Format, table: Table) -> Self {
        Self { format, table, more: MoreTables(0), fill: false }
    }

    /// With the format's default table.
    pub const fn of(format: Format) -> Self {
        Self::new(format, if matches!(format, Format::Xlsx) { Table::Accounts } else { Table::Readings })
    }

    /// From what a user asked for.
    pub fn choose(format: Format, tables: &[Table], fill: bool) -> Result<Self, LayoutError> {
        let table = tables.first().copied().unwrap_or(Self::of(format).table);
        let more = tables.iter().filter(|it| **it != table).fold(0, |bits, it| bits | (1 << *it as u8));
        if more != 0 && format != Format::Xlsx {
            Err(LayoutError::SeveralTables)
        } else if fill && !tables.contains(&Table::Hours) {
            Err(LayoutError::NothingToFill)
        } else {
            Ok(Self { format, table, more: MoreTables(more), fill })
        }
    }

    /// In the order of a workbook's sheets.
    pub fn tables(self) -> impl Iterator<Item = Table> {
        Table::IN_A_WORKBOOK.into_iter().filter(move |table| {
            let is_standard = self.format == Format::Xlsx && matches!(table, Table::Accounts | Table::Months);
            is_standard || *table == self.table || self.more.0 & (1 << *table as u8) != 0
        })
    }

    /// Of one document, which is one record but any number of rows.
    pub fn media_type(self) -> &'static str {
        match self.format {
            Format::Json if self.table == Table::Readings => "application/json",
            Format::Json => "application/x-ndjson",
            Format::Csv => "text/csv; charset=utf-8",
            Format::Parquet => "application/vnd.apache.parquet",
            Format::GreenButton => "application/atom+xml",
            Format::Xlsx => "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
        }
    }

    /// Whether it has the `accounts` table, whose notes can say why an account has no figures.
    pub fn has_notes(self) -> bool {
        self.format != Format::GreenButton && self.tables().any(|table| table == Table::Accounts)
    }

    /// Whether any of its tables is resolved.
    pub fn is_resolved(self) -> bool {
        self.tables().any(Table::is_resolved)
    }

    /// Whether this table of it needs all of an account's records.
    pub(super) fn is_by_account(self, table: Table) -> bool {
        self.format == Format::GreenButton || table.is_resolved()
    }
}
