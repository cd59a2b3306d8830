//! A row's capacity tags: its own, the adjusted one that its obligation shows, and next year's.

use jiff::ToSpan;
use usage::IcapTag;

use super::columns::{Column, OF_TAG};
use super::view::Cells;
use crate::import::Problems;
use crate::import::table::Cell;

/// Each with the column of its number.
pub(super) fn read<'a>(cells: &mut impl Cells<'a>, warnings: &mut Problems) -> Vec<(Column, IcapTag)> {
    const SIZES: [Column; 3] = [Column::CapacityTag, Column::CapacityObligation, Column::NextCapacityTag];
    let [kw, obligation, next] = SIZES.map(|column| cells.get(column, Cell::number));
    let [start, end] = [Column::CapacityTagStart, Column::CapacityTagEnd].map(|column| cells.get(column, Cell::day));
    let adjusted = cells.get(Column::CapacityTagAdjusted, Cell::flag);
    let lacks_size = SIZES.iter().all(|&column| cells.cell(column).is_none());
    // A flag that is false says nothing.
    let says_something = |&&column: &&Column| column != Column::CapacityTagAdjusted || adjusted != Some(false);
    if let Some(other) = OF_TAG.iter().filter(says_something).find_map(|&it| cells.cell(it)).filter(|_| lacks_size) {
        cells.note(Cell { column: Column::CapacityTag as usize, ..other }.problem("the value is missing"));
    }

    let mut tags = Vec::new();
    if kw.is_some() {
        tags.push((Column::CapacityTag, IcapTag { kw, adjusted: adjusted.or(Some(false)), start, end }));
    }
    if let Some(cell) = cells.cell(Column::CapacityObligation).filter(|_| obligation.is_some() && obligation != kw) {
        if kw.is_some() && adjusted == Some(true) {
            cells.note(cell.problem("the value differs from the capacity tag, which is marked as the adjusted one"));
        }
        tags.push((Column::CapacityObligation, IcapTag { kw: obligation, adjusted: Some(true), start, end }));
    }
    if let Some(cell) = cells.cell(Column::NextCapacityTag).filter(|_| next.is_some()) {
        let start = end.and_then(|end| end.tomorrow().ok());
        match start.and_then(|start| start.checked_add(1.year()).ok()?.yesterday().ok()) {
            None => warnings.add(cell.problem(
                "this tag is not sent, because its dates are unknown without a capacity_tag_end; give it a row of its own, with its dates",
            )),
            end => tags.push((Column::NextCapacityTag, IcapTag { kw: next, adjusted: Some(false), start, end })),
        }
    }
    tags
}
