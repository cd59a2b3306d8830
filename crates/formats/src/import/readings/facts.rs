//! What the tables say of a set as a whole. A value may be repeated in every row, but two rows may not disagree.

use usage::{BillCycle, Details, IdType, IndustryCode, Party, Record};

use super::columns::{COLUMNS, Column, OF_TAG};
use super::view::Cells;
use crate::import::table::{Cell, Row, Sheet, Value};
use crate::import::workbook::Stored;
use crate::import::{Problem, Problems};

/// A cell that outlives its row.
#[derive(Clone)]
struct Kept<'s> {
    text: String,
    stored: Stored,
    sheet: &'s Sheet,
    row: u64,
}

/// By column.
#[derive(Clone)]
pub(super) struct Facts<'s>(Vec<Option<Kept<'s>>>);

impl Default for Facts<'_> {
    fn default() -> Self {
        Self(vec![None; COLUMNS.len()])
    }
}

impl<'s> Facts<'s> {
    pub(super) fn cell(&self, column: Column) -> Option<Cell<'_>> {
        let Kept { text, stored, sheet, row } = self.0[column as usize].as_ref()?;
        Some(Cell { text, stored: *stored, sheet, row: *row, column: column as usize })
    }

    /// Returns whether the row agrees with those before it.
    pub(super) fn take(
        &mut self,
        columns: impl Iterator<Item = Column>,
        sheet: &'s Sheet,
        row: &Row,
        errors: &mut Problems,
    ) -> bool {
        let mut agrees = true;
        for cell in columns.filter_map(|column| sheet.cell(row, column as usize)) {
            let kept = self.0[cell.column].get_or_insert_with(|| Kept {
                text: cell.text.to_owned(),
                stored: cell.stored,
                sheet,
                row: row.number,
            });
            if !kept.text.eq_ignore_ascii_case(cell.text) {
                agrees = false;
                let table = if std::ptr::eq(kept.sheet, sheet) { "" } else { " of the accounts table" };
                errors.add(
                    cell.problem(format!(
                        "the value differs from that in row {}{table}, for the same account",
                        kept.row
                    )),
                );
            }
        }
        agrees
    }

    /// Whether these are the capacity tag that a row has.
    pub(super) fn is_tag_of(&self, row: &Row) -> bool {
        OF_TAG.iter().all(|&column| self.cell(column).map_or("", |cell| cell.text) == row.get(column as usize))
    }

    pub(super) fn reader<'a>(&'a self, errors: &'a mut Problems) -> Reader<'a> {
        Reader { facts: self, errors }
    }
}

pub(super) struct Reader<'a> {
    facts: &'a Facts<'a>,
    errors: &'a mut Problems,
}

impl<'a> Cells<'a> for Reader<'a> {
    fn cell(&self, column: Column) -> Option<Cell<'a>> {
        self.facts.cell(column)
    }

    fn note(&mut self, problem: Problem) {
        self.errors.add(problem);
    }
}

impl Reader<'_> {
    pub(super) fn fill(&mut self, record: &mut Record) {
        record.created = self.get(Column::Created, Cell::day);
        record.previous_reference = self.get(Column::PreviousReference, Cell::id);
        record.previous_account = self.get(Column::PreviousAccount, Cell::plain_id);
        record.zone = self.get(Column::Zone, Cell::id).map(|zone| zone.to_uppercase());
        record.gas_pool = self.get(Column::GasPool, Cell::id);
        record.utility = self.company(Column::Utility, Column::UtilityId, Column::UtilityIdType);
        record.supplier = self.company(Column::Supplier, Column::SupplierId, Column::SupplierIdType);
        record.customer = self.customer();
        record.details = self.details();
    }

    fn has_any(&self, first: Column, last: Column) -> bool {
        self.facts.0[first as usize..=last as usize].iter().any(Option::is_some)
    }

    fn company(&mut self, name: Column, id: Column, id_type: Column) -> Option<Party> {
        self.has_any(name, id_type).then_some(())?;
        let (mut name, mut id) = (self.get(name, Cell::prose), self.get(id, Cell::id));
        // A pricing sheet shows the id of a utility that sent no name.
        id = id.or_else(|| name.take_if(|name| IdType::by_shape(name).is_some()));
        let id_type = self.get(id_type, Cell::coded).or_else(|| IdType::by_shape(id.as_ref()?));
        Some(Party { name, id, id_type, ..Party::default() })
    }

    fn customer(&mut self) -> Option<Party> {
        self.has_any(Column::Customer, Column::TaxDistrict).then(|| Party {
            name: self.get(Column::Customer, Cell::prose),
            address: [Column::Address, Column::Address2]
                .into_iter()
                .filter_map(|line| self.get(line, Cell::prose))
                .collect(),
            city: self.get(Column::City, Cell::prose),
            state: self.get(Column::State, state),
            postal_code: self.get(Column::PostalCode, Cell::plain_id),
            tax_district: self.get(Column::TaxDistrict, Cell::plain_id),
            ..Party::default()
        })
    }

    fn details(&mut self) -> Option<Details> {
        self.has_any(Column::Supply, Column::Unmetered).then(|| Details {
            supply: self.get(Column::Supply, Cell::coded),
            tax_exempt: self.get(Column::TaxExempt, Cell::flag),
            settlement: self.get(Column::Settlement, Cell::coded),
            industry_code: self.has_any(Column::IndustryCode, Column::IndustryCodeSystem).then(|| IndustryCode {
                code: self.get(Column::IndustryCode, Cell::plain_id),
                system: self.get(Column::IndustryCodeSystem, Cell::id).map(|system| system.to_uppercase()),
            }),
            nypa: self.get(Column::Nypa, Cell::flag),
            utility_discount: self.get(Column::UtilityDiscount, Cell::flag),
            enrollment_block: self.get(Column::EnrollmentBlock, Cell::flag),
            bill_cycle: self.has_any(Column::BillCycle, Column::BillFrequency).then(|| BillCycle {
                code: self.get(Column::BillCycle, Cell::id),
                frequency: self.get(Column::BillFrequency, Cell::coded),
            }),
            meter_count: self.get(Column::MeterCount, Cell::count),
            unmetered: self.get(Column::Unmetered, Cell::flag),
            ..Details::default()
        })
    }
}

fn state(cell: Cell) -> Value<String> {
    let is_code = cell.text.len() == 2 && cell.text.bytes().all(|byte| byte.is_ascii_alphabetic());
    if is_code { Ok(cell.text.to_uppercase()) } else { Err(cell.problem("expected a state's two letters, such as NY")) }
}
