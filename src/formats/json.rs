//! A table as JSON Lines: an object for each row, with `null` for an empty cell.

use serde::Serializer;
use serde::ser::SerializeMap;

use super::table::{Cell, Column};

pub(super) fn rows<R>(columns: &[Column<R>], rows: &[R], out: &mut Vec<u8>) -> serde_json::Result<()> {
    for row in rows {
        let mut serializer = serde_json::Serializer::new(&mut *out);
        let mut object = serializer.serialize_map(Some(columns.len()))?;
        for (name, cell) in columns {
            match cell {
                Cell::Text(get) => object.serialize_entry(name, &get(row)),
                Cell::Decimal(get) => object.serialize_entry(name, &get(row)),
                Cell::Count(get) => object.serialize_entry(name, &get(row)),
                Cell::Day(get) => object.serialize_entry(name, &get(row)),
            }?;
        }
        object.end()?;
        out.push(b'\n');
    }
    Ok(())
}
