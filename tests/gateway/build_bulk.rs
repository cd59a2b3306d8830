//! `meterpost build` of inputs that are shared among the cores, and of rows that repeat an earlier one.

use crate::build::{build, done, file, refused, run, segments};

const ACCOUNT: &str = "004417290358";
/// Enough for several jobs.
const RECORDS: usize = 150;

fn records() -> Vec<String> {
    let record = done(run("parse", file("samples/hu.edi")));
    (1..=RECORDS).rev().map(|number| record.replace(ACCOUNT, &number.to_string())).collect()
}

#[test]
fn records_keep_their_order_and_so_do_their_errors() {
    let mut records = records();
    let expected: String = (1..=RECORDS).rev().map(|number| format!("REF*12*{number}~")).collect();
    assert_eq!(segments(&done(build("--strict", records.concat())), &["REF*12"]), expected);

    for index in [2, RECORDS - 1] {
        records[index] = records[index].replace(r#""supply":"utility""#, r#""supply":null"#);
    }
    records[70] = "stray text\n".into();
    let places =
        ["in line 3, record 3, /details/supply", "in line 71, column 1", "in line 150, record 149, /details/supply"];
    assert_eq!(refused(build("", records.concat())), places);
}

/// Each row is a meter, the hours of its start and end, a quantity and a customer.
fn table(rows: &[(&str, u8, u8, &str, &str)]) -> String {
    let header = "account,commodity,meter,start,end,quantity,unit,quality,customer,tax_district,rate_class,supply,\
                  tax_exempt,settlement\n";
    rows.iter().fold(header.to_owned(), |table, (meter, start, end, quantity, customer)| {
        let [start, end] = [start, end].map(|hour| format!("2026-01-05T{hour:02}:00:00-05:00"));
        format!("{table}42,electric,{meter},{start},{end},{quantity},kWh,actual,{customer},8005,SC2,esco,no,hourly\n")
    })
}

#[test]
fn a_row_like_an_earlier_one_still_has_its_own_meter_and_length() {
    let rows = [
        ("A", 0, 1, "1", "X"),
        ("B", 0, 1, "2", "X"),
        ("A", 1, 2, "3", "X"),
        ("B", 1, 2, "4", "X"),
        ("A", 2, 4, "5", "X"),
    ];
    assert_eq!(
        segments(&done(build("", table(&rows))), &["REF*MT", "QTY*QD"]),
        "REF*MT*KH060~QTY*QD*1*KH~QTY*QD*3*KH~REF*MT*KH060~QTY*QD*2*KH~QTY*QD*4*KH~REF*MT*KH120~QTY*QD*5*KH~"
    );
}

#[test]
fn a_row_like_an_earlier_one_still_has_its_own_errors() {
    let rows = [
        ("A", 0, 1, "1", "X"),
        ("A", 1, 2, "", "X"),
        ("A", 2, 3, "two", "X"),
        ("A", 3, 3, "1", "X"),
        ("A", 4, 5, "1", "Y"),
        ("A", 5, 6, "1", "Y"),
    ];
    let places = [(3, "quantity"), (4, "quantity"), (5, "end"), (6, "customer"), (7, "customer")];
    assert_eq!(refused(build("", table(&rows))), places.map(|(row, column)| format!("in row {row}, column {column}")));
}
