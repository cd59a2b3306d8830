//! Compares a record with what its set reads back as. Every value that it gives must arrive; more may be implied.

use serde::Serialize;
use serde_json::Value;

use super::ValueError;
use crate::{Number, Quality, Reading, Record, Series, When};

/// These are not written as values: they are about the record, or are written as they stand.
const NOT_COMPARED: [&str; 6] = ["schema", "kind", "envelope", "unmapped", "findings", "findings_omitted"];
const NO_PLACE: &str = "the guide has no place for this value";

pub(super) fn records(given: &mut Record, read: &mut Record, flaws: &mut Vec<ValueError>) {
    for (index, (given, read)) in given.series.iter().zip(&read.series).enumerate() {
        for (at, (given, read)) in given.readings.iter().zip(&read.readings).enumerate() {
            readings(given, read, || format!("/series/{index}/readings/{at}"), flaws);
        }
        if given.readings.len() != read.readings.len() {
            flaws.push(ValueError::refusal(
                format!("/series/{index}"),
                "`unmapped` would change the number of readings",
            ));
        }
    }
    values(&outline(given), &outline(read), &mut String::new(), flaws);
}

/// The record as JSON, without the readings, which are many and are compared directly.
fn outline(record: &mut Record) -> Value {
    let take = |series: &mut Series| std::mem::take(&mut series.readings);
    let readings: Vec<_> = record.series.iter_mut().map(take).collect();
    let mut value = json(record);
    record.series.iter_mut().zip(readings).for_each(|(series, readings)| series.readings = readings);
    if let Value::Object(fields) = &mut value {
        fields.retain(|key, _| !NOT_COMPARED.contains(&key.as_str()));
    }
    value
}

/// Numbers become floats here, which is enough to tell that they arrived: their digits are written as they are.
fn json(value: &impl Serialize) -> Value {
    serde_json::to_value(value).unwrap_or_default()
}

fn readings(given: &Reading, read: &Reading, pointer: impl Fn() -> String, flaws: &mut Vec<ValueError>) {
    fn arrives<T: PartialEq>(given: Option<T>, read: Option<T>) -> bool {
        given.is_none() || given == read
    }
    let moment = |when: Option<When>| when.map(|when| when.instant().ok_or_else(|| when.date()));
    // Billing systems put a zero in a missing read, as X12 does.
    let quantity = given.quantity.filter(|Number(amount)| !amount.is_zero() || given.quality != Some(Quality::Missing));
    let checks = [
        ("end", arrives(moment(given.end), moment(read.end))),
        ("start", arrives(moment(given.start), moment(read.start))),
        ("quantity", arrives(quantity, read.quantity)),
        ("unit", arrives(given.unit, read.unit)),
        ("quality", arrives(given.quality, read.quality)),
        ("time_of_use", arrives(given.time_of_use, read.time_of_use)),
        ("direction", arrives(given.direction, read.direction)),
        ("service_points", arrives(given.service_points, read.service_points)),
    ];
    if given.detail.is_none() && checks.iter().all(|(_, arrived)| *arrived) {
        return;
    }
    for (field, _) in checks.into_iter().filter(|(_, arrived)| !arrived) {
        let message = match (field, &json(read)[field]) {
            ("start", Value::String(start)) => {
                format!("the guide gives only an interval's end and length, by which this one starts at {start}")
            }
            (_, Value::String(other)) => {
                format!("the guide cannot express this value here: it would be read as {other}")
            }
            ("quantity", Value::Null) => "a missing read has no quantity".to_owned(),
            _ => NO_PLACE.to_owned(),
        };
        flaws.push(ValueError::refusal(format!("{}/{field}", pointer()), message));
    }
    if given.detail.is_some() {
        values(&json(&given.detail), &json(&read.detail), &mut format!("{}/detail", pointer()), flaws);
    }
}

fn values(given: &Value, read: &Value, pointer: &mut String, flaws: &mut Vec<ValueError>) {
    let mut within = |step: &dyn std::fmt::Display, given, read| {
        let length = pointer.len();
        *pointer += &format!("/{step}");
        values(given, read, pointer, flaws);
        pointer.truncate(length);
    };
    let is_blank = |value: &&Value| value.as_str().is_some_and(|text| text.trim().is_empty());
    match given {
        _ if given == read => {}
        Value::Object(fields) => fields.iter().for_each(|(key, value)| within(key, value, &read[key])),
        Value::Array(items) => {
            items.iter().filter(|item| !is_blank(item)).enumerate().for_each(|(at, item)| within(&at, item, &read[at]));
        }
        // The guides have only a segment that says yes for some flags.
        Value::Bool(false) | Value::Null if read.is_null() => {}
        Value::String(text) if is_same_text(text, read.as_str().unwrap_or_default()) => {}
        _ => flaws.push(ValueError::refusal(
            pointer.clone(),
            if read.is_null() { NO_PLACE } else { "this value disagrees with others" },
        )),
    }
}

/// Ignores padding and delimiters, which were reported as they were written. A time may have another offset.
fn is_same_text(given: &str, read: &str) -> bool {
    let instant = |text| When::parse(text)?.instant();
    let letters = |text| str::chars(text).filter(|c| c.is_alphanumeric());
    letters(given).eq(letters(read)) || instant(given).is_some_and(|at| Some(at) == instant(read))
}
