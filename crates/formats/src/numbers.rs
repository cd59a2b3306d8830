//! A list of account numbers, as people keep one.

use std::io::{self, Read};

/// One number on each line, or CSV with a column `account`. Several columns without that header are refused, because
/// nothing says which has the numbers.
pub fn account_numbers(input: impl Read) -> io::Result<Vec<String>> {
    let mut reader =
        ::csv::ReaderBuilder::new().has_headers(false).flexible(true).trim(::csv::Trim::All).from_reader(input);
    let (mut column, mut numbers) = (None, Vec::new());
    for (row, line) in reader.records().zip(1..) {
        let row =
            row.map_err(|_| io::Error::other(format!("row {line} is not text; save the list as CSV in UTF-8")))?;
        let header = row.iter().position(|cell| cell.eq_ignore_ascii_case("account"));
        if line == 1 && header.is_some() {
            column = header;
        } else if column.is_none() && row.iter().skip(1).any(|cell| !cell.is_empty()) {
            return Err(io::Error::other(format!("row {line} has several cells, and no column is named `account`")));
        } else {
            numbers.extend(row.get(column.unwrap_or(0)).filter(|cell| !cell.is_empty()).map(str::to_owned));
        }
    }
    Ok(numbers)
}
