//! Reads a record's lists of readings, which are nearly all of its text, without parsing each one in full.
//!
//! One program wrote them, so most differ from an earlier one only in their start, end and quantity. The parser reads
//! the first of each such pattern, in any order of keys and with any spacing, and the others are compared with its text.

use std::sync::LazyLock;

use memchr::memmem::Finder;
use serde::Deserialize;
use serde_json::value::RawValue;
use usage::{Number, Reading, Record, When};

const KEY: &str = r#""readings""#;
/// Each is tried for a reading that fits none.
const MOST_PATTERNS: usize = 24;

/// `None` for anything wrong or unusual. The parser then has the whole text, so that the result and the error are its own.
pub(super) fn record(text: &str) -> Option<Record> {
    static FINDER: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(KEY));
    // The frame is the record with its lists empty.
    let (mut frame, mut lists, mut places) = (String::new(), Vec::new(), Vec::new());
    let (mut rest, mut patterns) = (text, Vec::new());
    while let Some(at) = FINDER.find(rest.as_bytes()) {
        let (before, after) = rest.split_at(at + KEY.len());
        frame.extend([before, ":[]"]);
        places.push(frame.len() - "[]".len());
        rest = past(past(after, b':')?, b'[')?;
        lists.push(list(&mut rest, &mut patterns)?);
    }
    frame.push_str(rest);

    #[derive(Deserialize)]
    struct Outline<'a> {
        #[serde(borrow)]
        series: Vec<Slot<'a>>,
    }
    #[derive(Deserialize)]
    struct Slot<'a> {
        #[serde(borrow)]
        readings: &'a RawValue,
    }
    // The key was found by its text alone, so the parser confirms that each list was that of its series.
    let outline: Outline = serde_json::from_str(&frame).ok()?;
    outline.series.iter().map(|slot| offset(slot.readings.get(), &frame)).eq(places).then_some(())?;
    let mut record: Record = serde_json::from_str(&frame).ok()?;
    record.series.iter_mut().zip(lists).for_each(|(series, readings)| series.readings = readings);
    Some(record)
}

/// Takes the readings after a list's opening bracket, and the closing one.
fn list<'a>(rest: &mut &'a str, patterns: &mut Vec<Pattern<'a>>) -> Option<Vec<Reading>> {
    let mut readings = Vec::new();
    loop {
        if let Some(after) = past(rest, b']') {
            *rest = after;
            readings.shrink_to_fit();
            return Some(readings);
        }
        let text = unspaced(if readings.is_empty() { rest } else { past(rest, b',')? });
        let known = patterns.iter().enumerate().find_map(|(index, pattern)| Some((index, pattern.read(text)?)));
        let (reading, length) = if let Some((index, found)) = known {
            if index > 0 {
                patterns.swap(index, index - 1);
            }
            found
        } else {
            let mut parser = serde_json::Deserializer::from_str(text).into_iter();
            let (reading, length) = (parser.next()?.ok()?, parser.byte_offset());
            patterns.truncate(MOST_PATTERNS - 1);
            patterns.extend(Pattern::of(&text[..length], &reading));
            (reading, length)
        };
        readings.push(reading);
        *rest = &text[length..];
    }
}

/// JSON has fewer kinds of white space than ASCII.
#[inline]
fn unspaced(text: &str) -> &str {
    &text[text.bytes().take_while(|byte| matches!(byte, b' ' | b'\n' | b'\r' | b'\t')).count()..]
}

#[inline]
fn past(text: &str, mark: u8) -> Option<&str> {
    unspaced(text).strip_prefix(char::from(mark))
}

fn offset(part: &str, whole: &str) -> usize {
    part.as_ptr().addr() - whole.as_ptr().addr()
}

#[derive(Clone, Copy)]
enum Value {
    /// With the length of its text.
    Start(usize),
    End(usize),
    Quantity,
}

/// A reading's text with its values left open.
struct Pattern<'a> {
    /// Each value after the text before it.
    parts: Vec<(&'a str, Value)>,
    ending: &'a str,
    reading: Reading,
}

impl<'a> Pattern<'a> {
    /// `text` is what the parser read as `reading`.
    fn of(text: &'a str, reading: &Reading) -> Option<Self> {
        #[derive(Deserialize)]
        struct Values<'a> {
            #[serde(borrow)]
            start: Option<&'a RawValue>,
            #[serde(borrow)]
            end: Option<&'a RawValue>,
            #[serde(borrow)]
            quantity: Option<&'a RawValue>,
        }
        // Details hold meter reads, which no other reading repeats.
        reading.detail.is_none().then_some(())?;
        let Values { start, end, quantity } = serde_json::from_str(text).ok()?;
        let [start, end, quantity] = [start, end, quantity].map(|raw| raw.map(|raw| raw.get().trim_matches('"')));
        let values = [
            start.map(|own| (own, Value::Start(own.len()))),
            end.map(|own| (own, Value::End(own.len()))),
            quantity.map(|own| (own, Value::Quantity)),
        ];
        let mut values: Vec<_> = values.into_iter().flatten().collect();
        values.sort_by_key(|(own, _)| offset(own, text));
        let (mut parts, mut from) = (Vec::new(), 0);
        for (own, value) in values {
            parts.push((&text[from..offset(own, text)], value));
            from = offset(own, text) + own.len();
        }
        Some(Self { parts, ending: &text[from..], reading: reading.clone() })
    }

    /// The reading that `text` starts with, and its length. No time and no number holds a quote or an escape.
    #[inline]
    fn read(&self, text: &str) -> Option<(Reading, usize)> {
        let (mut reading, mut rest) = (Reading { detail: None, ..self.reading }, text);
        for &(before, value) in &self.parts {
            rest = rest.strip_prefix(before)?;
            let own;
            (own, rest) = rest.split_at_checked(match value {
                Value::Start(length) | Value::End(length) => length,
                Value::Quantity => number_length(rest.as_bytes())?,
            })?;
            match value {
                Value::Start(_) => reading.start = Some(When::parse(own)?),
                Value::End(_) => reading.end = Some(When::parse(own)?),
                Value::Quantity => reading.quantity = Some(Number::parse(own.as_bytes())?),
            }
        }
        Some((reading, text.len() - rest.strip_prefix(self.ending)?.len()))
    }
}

/// Of the JSON number that `bytes` start with, up to any exponent.
#[inline]
fn number_length(bytes: &[u8]) -> Option<usize> {
    let digits = |from: usize| bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let sign = usize::from(bytes.first() == Some(&b'-'));
    let point = match digits(sign) {
        0 => return None,
        2.. if bytes[sign] == b'0' => return None,
        whole => sign + whole,
    };
    match bytes.get(point) {
        Some(b'.') => Some(digits(point + 1)).filter(|&places| places > 0).map(|places| point + 1 + places),
        _ => Some(point),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;
    use usage::Record;

    const LAYOUTS: &[&str] = &[
        r#"{"start":"S","end":"E","quantity":Q,"unit":"kWh","quality":"actual"}"#,
        r#"{"start":"S","end":"E","quantity":Q,"unit":"kWh","quality":"estimated"}"#,
        " {\n\t\"quantity\" : \"Q\", \"end\": \"E\", \"start\": null, \"unit\": \"\\u006bW\" } ",
        r#"{"end":"E","quantity":Q,"detail":{"multiplier":2}}"#,
        r#"["S","E",Q]"#,
    ];
    const TIMES: &[&str] =
        &["2026-01-05T00:15:00-05:00", "2026-07-05T23:45:10+05:30", "2026-01-05T05:00:00Z", "2026-01-05"];
    const NUMBERS: &[&str] = &["0", "7", "0.50", "-12.345", "15e2", "123456789012345678901.5"];

    fn text() -> impl Strategy<Value = String> {
        let reading = (select(LAYOUTS), select(TIMES), select(TIMES), select(NUMBERS))
            .prop_map(|(layout, start, end, number)| layout.replace('S', start).replace('E', end).replace('Q', number));
        let series = prop::collection::vec(reading, 0..12)
            .prop_map(|readings| format!(r#"{{"meter":"M","readings" : [{}]}}"#, readings.join(",")));
        prop::collection::vec(series, 0..3).prop_map(|series| format!(r#"{{"series":[{}]}}"#, series.join(",")))
    }

    fn shown(record: Option<Record>) -> Option<String> {
        record.map(|record| format!("{record:?}"))
    }

    proptest! {
        #![proptest_config(usage::testing::seeded(500))]

        #[test]
        fn reads_what_the_parser_reads(text in text()) {
            prop_assert_eq!(shown(super::record(&text)), shown(Some(serde_json::from_str(&text).unwrap())));
        }

        #[test]
        fn takes_no_damage_that_the_parser_refuses(mut text in text(), at: prop::sample::Index, put in "[-0-9.,\"\\\\\\]e\x0c ]?") {
            let at = at.index(text.len());
            text.replace_range(at..=at, &put);
            if let Some(record) = super::record(&text) {
                prop_assert_eq!(shown(Some(record)), shown(serde_json::from_str(&text).ok()));
            }
        }
    }

    #[test]
    fn a_list_elsewhere_is_not_taken_for_that_of_a_series() {
        let finding = r#"{"code":"guide","severity":"warning","segment":1,"message":"","readings":[{"quantity":1}]}"#;
        let text = format!(r#"{{"series":[{{"\u0072eadings":[]}}],"findings":[{finding}]}}"#);
        assert_eq!(serde_json::from_str::<Record>(&text).unwrap().reading_count(), 0);
        assert!(super::record(&text).is_none());
    }
}
