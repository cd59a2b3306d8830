//! Which of a workbook's sheets holds a table. Of two that fit equally, neither is taken: the other's rows would be lost.

use std::io::{Read, Seek};

use super::header::{HEAD, Header, SEARCHED, TableKind};
use crate::import::problems::quoted;
use crate::import::workbook::{Workbook, WorkbookError};

/// The sheets that `parse` writes. They all show the same usage, so the first of them will do.
const OUR_OWN: [&str; 6] = ["usage", "readings", "hours", "accounts", "months", "gas_profile"];

pub struct Choice {
    pub sheet: usize,
    /// The other sheets that have such a header, apart from our own.
    pub others: Vec<(usize, String)>,
}

impl Choice {
    /// `None` if no sheet but the one that is `taken` has a header of at least that rank.
    pub fn of(
        workbook: &mut Workbook<impl Read + Seek>,
        kind: &TableKind,
        least_rank: u8,
        taken: Option<usize>,
    ) -> Result<Option<Self>, WorkbookError> {
        let mut found = Vec::new();
        for (sheet, name) in workbook.sheet_names().into_iter().enumerate().filter(|(sheet, _)| Some(*sheet) != taken) {
            let header = Header::find(&workbook.head(sheet, SEARCHED, HEAD)?, kind);
            let rank = header.map(|header| (kind.rank)(&name, &header)).filter(|rank| *rank >= least_rank);
            found.extend(rank.map(|rank| (rank, sheet, name)));
        }
        let own = |name: &str| OUR_OWN.iter().position(|own| *own == name);
        found.sort_by_key(|(rank, _, name)| (std::cmp::Reverse(*rank), own(name)));
        let Some(&(rank, sheet, _)) = found.first() else { return Ok(None) };
        let best: Vec<&str> = found.iter().filter(|it| it.0 == rank).map(|it| it.2.as_str()).collect();
        if best.len() > 1 && best.iter().any(|name| own(name).is_none()) {
            let names: Vec<_> = best.iter().take(5).map(|name| quoted(name)).collect();
            return Err(WorkbookError::Refused(format!(
                "{} sheets hold such a table ({}); put their rows on one sheet, or hide those that are not to be read",
                best.len(),
                names.join(", ")
            )));
        }
        let others = found.into_iter().skip(1).filter(|it| own(&it.2).is_none()).map(|(_, sheet, name)| (sheet, name));
        Ok(Some(Self { sheet, others: others.collect() }))
    }
}
