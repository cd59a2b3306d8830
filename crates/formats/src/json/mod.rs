//! JSON Lines: a whole record on a line, or an object for each row of a table, with `null` for an empty cell.
//!
//! A record's line is what its `Serialize` gives. Its readings are nearly all of it, so they are spelled directly.

mod objects;

use serde::Serializer;
use serde::ser::SerializeMap;
use usage::{LastSpelling, Reading, Record};

use super::table::{Cell, Column};

pub(super) fn record(record: &Record, out: &mut Vec<u8>) -> serde_json::Result<()> {
    objects::record(record, readings, out)?;
    out.push(b'\n');
    Ok(())
}

fn readings(list: &[Reading], out: &mut Vec<u8>) -> serde_json::Result<()> {
    // What follows the quantity seldom changes, so it is copied from where it was last written.
    let (mut tail, mut tail_codes, mut spelling) = (0..0, None, LastSpelling::default());
    out.push(b'[');
    for (index, reading) in list.iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        let &Reading {
            start: Some(start),
            end: Some(end),
            quantity: Some(quantity),
            unit: unit @ Some(_),
            quality,
            time_of_use,
            direction,
            service_points,
            detail: None,
            segment: _,
            sent_offset: _,
        } = reading
        else {
            serde_json::to_writer(&mut *out, reading)?;
            continue;
        };
        out.extend_from_slice(br#"{"start":""#);
        spelling.write(start, out);
        out.extend_from_slice(br#"","end":""#);
        spelling.write(end, out);
        out.extend_from_slice(br#"","quantity":"#);
        quantity.write(out);
        let codes = Some((unit, quality, time_of_use, direction, service_points));
        if codes == tail_codes {
            out.extend_from_within(tail.clone());
        } else {
            let from = out.len();
            objects::reading(&Reading { start: None, end: None, quantity: None, ..reading.clone() }, out)?;
            out[from] = b',';
            (tail, tail_codes) = (from..out.len(), codes);
        }
    }
    out.push(b']');
    Ok(())
}

pub(super) fn rows<R>(columns: &[Column<R>], rows: &[R], out: &mut Vec<u8>) -> serde_json::Result<()> {
    for row in rows {
        let mut serializer = serde_json::Serializer::new(&mut *out);
        let mut object = serializer.serialize_map(Some(columns.len()))?;
        for (name, cell) in columns {
            match cell {
                Cell::Text(get) => object.serialize_entry(name, &get(row)),
                Cell::Decimal(get) => object.serialize_entry(name, &get(row)),
                Cell::Count(get) => object.serialize_entry(name, &get(row)),
                Cell::Flag(get) => object.serialize_entry(name, &get(row)),
                Cell::Time(get) => object.serialize_entry(name, &get(row)),
                Cell::Day(get) => object.serialize_entry(name, &get(row)),
            }?;
        }
        object.end()?;
        out.push(b'\n');
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;

    use usage::testing::{history, seeded};

    const LOOPS: &[&str] = &[
        r#"PTD*BQ***OZ*EL~REF*MG*"readings":[]"#,
        "PTD*PM***OZ*EL~REF*MT*KH015",
        "QTY*FL*1~MEA*AN*PRQ*-4.20*KH***51~MEA*EN*PRQ*7*K1***42~DTM*150*20260105~DTM*151*20260205",
        "QTY*FL*2~MEA*AN*PRQ*0*KH***51~DTM*150*20260205~DTM*151*20260305",
        "QTY*QD*.5*KH~DTM*582*20260105*0015*ES",
        "QTY*QD*12*KH~DTM*582*20260105*0030*ES",
        "QTY*KA*3*KH>>2~DTM*582*20260105*0045*ES",
        "QTY*20*0*KH~DTM*582*20260105*0100*ES",
        "QTY*QD*1",
    ];

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn a_line_is_what_serde_writes(loops in prop::collection::vec(select(LOOPS), 0..12)) {
            let record = history("DD", &format!("{}~{}", LOOPS[1], loops.join("~")));
            let (expected, mut line) = (serde_json::to_string(&record).unwrap() + "\n", Vec::new());
            super::record(&record, &mut line).unwrap();
            prop_assert_eq!(String::from_utf8(line).unwrap(), expected);
        }
    }
}
