//! Which interval of the day each column holds, from a header such as `HE1` to `HE25`, or `00:15` to `24:00`.

use crate::import::problems::quoted;
use crate::import::table::{Header, folded};

const DAY: usize = 1440;
/// Fewer columns than this are something else, such as twelve months.
const FEWEST: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Edge {
    Start,
    End,
}

#[derive(Clone, Copy)]
struct Label {
    /// An interval's number, or minutes on the clock.
    value: usize,
    is_clock: bool,
    /// Which end of its interval it names, if it says.
    edge: Option<Edge>,
    /// Such as `HE2X`.
    is_repeat: bool,
    says_kwh: bool,
}

fn digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

impl Label {
    fn of(name: &str) -> Option<Self> {
        if let Some((from, _)) = name.split_once(['-', '\u{2013}']).filter(|(a, b)| a.contains(':') && b.contains(':'))
        {
            return Self::of(from).map(|label| Self { edge: Some(Edge::Start), ..label });
        }
        let lower = name.to_lowercase();
        let name = lower.replace("kwh", "");
        let (prefix, rest) = name.split_at(name.find(|c: char| c.is_ascii_digit())?);
        let mut edge = match folded(prefix).collect::<String>().as_str() {
            "he" | "hourending" | "hourend" | "ie" | "intervalending" => Some(Edge::End),
            "hb" | "hourbeginning" | "hourstarting" => Some(Edge::Start),
            "" | "h" | "hr" | "hour" | "q" | "qh" | "i" | "int" | "interval" => None,
            _ => return None,
        };
        let (first, rest) = digits(rest);
        let number = usize::from(first.parse::<u16>().ok()?);
        let (mut value, mut is_clock, rest) = match rest.strip_prefix(':').map(digits) {
            Some((minutes, rest)) => {
                let minutes = usize::from(minutes.parse::<u8>().ok()?);
                (number * 60 + minutes, true, rest.strip_prefix(":00").unwrap_or(rest))
            }
            None if first.len() == 4 => (number / 100 * 60 + number % 100, true, rest),
            None => (number, false, rest),
        };
        let mut is_repeat = rest.contains('*');
        match folded(rest).collect::<String>().as_bytes() {
            b"" | b"a" => {}
            b"x" | b"b" | b"r" | b"dst" | b"repeat" | b"repeated" => is_repeat = true,
            [half @ (b'a' | b'p'), b'm'] => {
                let minutes = if is_clock { value } else { value * 60 };
                (value, is_clock) = (minutes % (DAY / 2) + if *half == b'p' { DAY / 2 } else { 0 }, true);
            }
            [b'q', quarter @ b'1'..=b'4'] if !is_clock && edge != Some(Edge::Start) => {
                (value, is_clock) = (value.checked_sub(1)? * 60 + usize::from(quarter - b'0') * 15, true);
                edge = Some(Edge::End);
            }
            _ => return None,
        }
        let value = if is_clock && value == DAY - 1 { DAY } else { value };
        Some(Self { value, is_clock, edge, is_repeat, says_kwh: name.len() < lower.len() })
    }
}

pub(super) fn is_label(name: &str) -> bool {
    // A bare number may as well be in a row of data.
    name.contains(|c: char| !c.is_ascii_digit()) && Label::of(name).is_some() || name == "1"
}

pub(super) fn fits(header: &Header) -> bool {
    header.unknown().filter(|(_, name)| Label::of(name).is_some()).count() >= FEWEST
}

/// The columns of a day, by their positions in the header.
pub(super) struct Slots {
    pub per_hour: usize,
    /// Those of a day of 24 hours, in the order of time.
    pub regular: Vec<usize>,
    /// One more hour for the long day in the fall, or none.
    pub extra: Vec<usize>,
    /// How many of the regular ones come before that hour, if the header shows it.
    pub extra_after: Option<usize>,
    pub is_clock: bool,
    pub says_kwh: bool,
}

impl Slots {
    pub(super) fn of(header: &Header) -> Result<Self, String> {
        let labels: Vec<_> = header.unknown().filter_map(|(at, name)| Some((at, name, Label::of(name)?))).collect();
        let count = labels.len();
        let per_hour = [1, 2, 4, 12].into_iter().find(|per_hour| [24 * per_hour, 25 * per_hour].contains(&count));
        let per_hour = per_hour.ok_or(format!("{count} columns name intervals, which do not make a day"))?;
        let (per_day, is_clock) = (24 * per_hour, labels[0].2.is_clock);
        let step = if is_clock { 60 / per_hour } else { 1 };
        let edge = edge_of(&labels.iter().map(|it| it.2).collect::<Vec<_>>(), step)?;

        let (mut regular, mut extra) = (vec![None; per_day], Vec::new());
        for &(at, name, label) in &labels {
            let value = if is_clock && edge == Edge::End && label.value == 0 { DAY } else { label.value };
            let slot = (value / step).checked_sub(usize::from(edge == Edge::End));
            let slot = slot.filter(|_| value % step == 0 && label.is_clock == is_clock);
            let slot = slot.ok_or_else(|| format!("the column {} does not fit the other intervals", quoted(name)))?;
            match regular.get_mut(slot) {
                Some(free @ None) if !label.is_repeat => *free = Some(at),
                _ => extra.push((slot, at, name)),
            }
        }
        if let Some(slot) = regular.iter().position(Option::is_none) {
            let end = (slot + 1) * 60 / per_hour;
            return Err(format!("no column holds the interval that ends at {:02}:{:02}", end / 60, end % 60));
        }
        let regular: Vec<usize> = regular.into_iter().flatten().collect();
        extra.sort_unstable();
        let extra_after = match extra.first() {
            None => None,
            Some(&(first, at, name)) => {
                // The instant at which the clock is set back goes by 02:00 and by 01:00.
                let is_repeated = first == per_hour || first + 1 == per_hour && is_clock && edge == Edge::End;
                if !is_repeated && first != per_day || (first..).zip(&extra).any(|(slot, it)| slot != it.0) {
                    return Err(format!(
                        "the column {} is neither a 25th hour nor the hour that repeats",
                        quoted(name)
                    ));
                }
                let follows_the_second_hour = at == regular[2 * per_hour - 1] + 1 && at < regular[2 * per_hour];
                if is_repeated { Some(first + per_hour) } else { follows_the_second_hour.then_some(2 * per_hour) }
            }
        };
        let (extra, says_kwh) = (extra.iter().map(|it| it.1).collect(), labels.iter().all(|it| it.2.says_kwh));
        Ok(Self { per_hour, regular, extra, extra_after, is_clock, says_kwh })
    }
}

/// Midnight starts the day if it is the first column, and ends it if it follows the last.
fn edge_of(labels: &[Label], step: usize) -> Result<Edge, String> {
    let value = |index: Option<usize>| Some(labels.get(index?)?.value);
    match (labels[0].edge, labels.iter().position(|label| label.value == 0)) {
        (Some(edge), _) => Ok(edge),
        (None, None) => Ok(Edge::End),
        (None, Some(_)) if !labels[0].is_clock => Ok(Edge::Start),
        (None, Some(zero)) if value(Some(zero + 1)) == Some(step) => Ok(Edge::Start),
        (None, Some(zero)) if value(zero.checked_sub(1)) == Some(DAY - step) => Ok(Edge::End),
        (None, Some(_)) => Err("the column for midnight may start the day or end it; put the columns in order".into()),
    }
}
