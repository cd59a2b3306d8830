//! A cell's value as text. A sheet stores dates and identifiers as numbers, and only the cell's format tells them apart.

use jiff::SignedDuration;
use jiff::civil::{Time, date};

/// How a cell was stored. All of a CSV is `Text`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stored {
    Text = 1,
    /// With a decimal point, whatever the table's text cells have.
    Number,
    /// A number that may have lost digits if it was an identifier.
    Rounded,
    /// In ISO 8601.
    Date,
    /// There is no value, and the text says why.
    Fault,
}

impl Stored {
    pub fn of_byte(byte: u8) -> Self {
        let all = [Self::Number, Self::Rounded, Self::Date, Self::Fault];
        all.into_iter().find(|stored| *stored as u8 == byte).unwrap_or(Self::Text)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) enum NumberFormat {
    #[default]
    Plain,
    /// Such as `000000` or `"G"000000`: the letters and digits shown before the number, and its least width.
    Padded(String, usize),
    Scientific,
    Date,
    /// It shows no day.
    Time,
}

/// No identifier is longer.
const WIDEST: usize = 80;

impl NumberFormat {
    /// ECMA-376, part 1, 18.8.30.
    pub(super) fn built_in(id: u32) -> Self {
        match id {
            11 | 48 => Self::Scientific,
            14..=17 | 22 | 27..=36 | 50..=58 => Self::Date,
            18..=21 | 45..=47 => Self::Time,
            _ => Self::Plain,
        }
    }

    /// By its first section, which is for positive numbers.
    pub(super) fn of_code(code: &str) -> Self {
        let (mut symbols, mut prefix, mut chars) = (String::new(), String::new(), code.chars());
        while let Some(c) = chars.next().filter(|c| *c != ';') {
            let mut literal = String::new();
            match c {
                '"' => literal.extend(chars.by_ref().take_while(|c| *c != '"')),
                '\\' => literal.extend(chars.next()),
                '_' | '*' => drop(chars.next()),
                // A color, a condition or a locale, unless it is elapsed hours.
                '[' => {
                    let inner: String = chars.by_ref().take_while(|c| *c != ']').collect();
                    symbols.extend(inner.chars().all(|c| c.eq_ignore_ascii_case(&'h')).then_some('h'));
                }
                _ => symbols.push(c.to_ascii_lowercase()),
            }
            if !symbols.contains(['0', '#']) {
                prefix.extend(literal.chars().filter(char::is_ascii_alphanumeric).take(WIDEST));
            }
        }
        let symbols = symbols.replace("general", "#");
        let width = symbols.trim_start_matches(|c| c != '0').matches(['0', '#']).count().min(WIDEST);
        let adds_zeros = width > 1 || prefix.starts_with('0');
        match () {
            () if symbols.contains("e+") || symbols.contains("e-") => Self::Scientific,
            () if symbols.contains(['d', 'y']) => Self::Date,
            () if symbols.contains(['h', 's']) => Self::Time,
            () if symbols.contains('m') => Self::Date,
            () if adds_zeros && !symbols.contains(['.', ',', '%', '/']) => Self::Padded(prefix, width),
            () => Self::Plain,
        }
    }

    pub(super) fn spell(&self, value: f64, from_1904: bool) -> (Stored, String) {
        // A spreadsheet keeps 15 digits. Any more are the noise of binary fractions: 104.1 is stored as 104.09999999999999.
        let digits = || (format!("{value:.14e}").parse().unwrap_or(value) + 0.0).to_string();
        match self {
            Self::Date | Self::Time => match moment(value, *self == Self::Time, from_1904) {
                Some(text) => (Stored::Date, text),
                None => (Stored::Fault, "the cell is formatted as a date, and its number is not one".into()),
            },
            _ if *self == Self::Scientific || value.abs() >= 1e15 => (Stored::Rounded, digits()),
            Self::Padded(prefix, width) if value >= 0.0 && value.fract() == 0.0 => {
                (Stored::Number, format!("{prefix}{:0>width$}", digits()))
            }
            _ => (Stored::Number, digits()),
        }
    }
}

/// A count of days, to the nearest second.
fn moment(days: f64, is_time: bool, from_1904: bool) -> Option<String> {
    const DAY: i64 = 86_400;
    let seconds = Some((days * DAY as f64).round() as i64).filter(|seconds| *seconds >= 0)?;
    if seconds < DAY || is_time && seconds <= DAY + 3600 {
        return Some(format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60));
    }
    // The 1900 system counts a February 29 that 1900 did not have.
    let epoch = match seconds / DAY {
        _ if from_1904 => date(1904, 1, 1),
        ..60 => date(1899, 12, 31),
        60 => return None,
        _ => date(1899, 12, 30),
    };
    let at = epoch.to_datetime(Time::midnight()).checked_add(SignedDuration::from_secs(seconds)).ok()?;
    Some(if seconds % DAY == 0 { at.date().to_string() } else { at.to_string() })
}

/// Undoes `_x000D_`, the escape for a character that XML cannot hold.
pub(super) fn unescaped(text: &str) -> String {
    let (mut out, mut rest) = (String::with_capacity(text.len()), text);
    while let Some((before, after)) = rest.split_once("_x") {
        let code = after.get(..5).and_then(|code| code.strip_suffix('_'));
        out += before;
        rest = match code.and_then(|code| char::from_u32(u32::from_str_radix(code, 16).ok()?)) {
            Some(character) => {
                out.push(character);
                &after[5..]
            }
            None => {
                out += "_x";
                after
            }
        };
    }
    out + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_reads_as_its_format_shows_it() {
        let cells = [
            ("General", 104.1_f64.next_down(), Stored::Number, "104.1"),
            ("#,##0.00 \"kWh\";[Red]-0", 0.1 + 0.2, Stored::Number, "0.3"),
            ("000000", 42.0, Stored::Number, "000042"),
            ("00000\\-0000", 63_901_234.0, Stored::Number, "063901234"),
            ("\"G\"000000", 48_190.0, Stored::Number, "G048190"),
            ("\"00\"#", 77.0, Stored::Number, "0077"),
            ("0", 999_999_999_999_999.0, Stored::Number, "999999999999999"),
            ("0", 1e15, Stored::Rounded, "1000000000000000"),
            ("0.00E+00", 4.41e9, Stored::Rounded, "4410000000"),
            ("[$-409]d\\-mmm\\-yy;@", 46_023.0, Stored::Date, "2026-01-01"),
            ("m/d/yy h:mm", 46_023.041_666_666_6, Stored::Date, "2026-01-01T01:00:00"),
            ("m/d/yy h:mm", 46_023.999_999_999, Stored::Date, "2026-01-02"),
            ("[h]:mm", 1.0, Stored::Date, "24:00:00"),
        ];
        for (code, value, stored, text) in cells {
            assert_eq!(NumberFormat::of_code(code).spell(value, false), (stored, text.into()), "{code}");
        }
        assert_eq!(NumberFormat::Date.spell(44_561.0, true).1, "2026-01-01");
        for days in [-1.0, 60.0, 1e300] {
            assert_eq!(NumberFormat::Date.spell(days, false).0, Stored::Fault);
        }
    }
}
