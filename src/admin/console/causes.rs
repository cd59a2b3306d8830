//! Causes and advice are written for the log, for mail and for a terminal. This rewords them for a page: with the names
//! of buttons instead of commands, and with times in the site's zone.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::visit::Visit;

/// The commands that stored causes name, and what stands for each.
const BUTTONS: [(&str, &str); 5] = [
    ("run `meterpost queue retry` to retry", "retry"),
    ("`meterpost queue retry`", "a retry"),
    ("run `meterpost messages cancel ID`", "cancel them"),
    ("`meterpost partner export`", "see the connection sheet"),
    ("`meterpost partner test`", "the connection test"),
];

impl Visit {
    pub fn cause(&self, text: &str) -> String {
        in_zone(&with_buttons(text), self.zone())
    }
}

fn with_buttons(text: &str) -> String {
    BUTTONS.iter().fold(text.to_owned(), |text, (command, words)| text.replace(command, words))
}

/// Leaves out each sentence that still needs a terminal, and says where to find it.
pub(super) fn without_commands(advice: &str) -> String {
    let advice = with_buttons(advice);
    let kept: String = advice.split_inclusive(". ").filter(|sentence| !sentence.contains("`meterpost ")).collect();
    if kept.is_empty() { "The manual's page on operations says what to do.".into() } else { kept }
}

fn in_zone(text: &str, zone: &TimeZone) -> String {
    let reword = |word: &str| {
        let stamp = word.trim_matches(|c: char| !c.is_ascii_alphanumeric());
        match stamp.parse::<Timestamp>().ok().filter(|_| stamp.ends_with('Z')) {
            Some(at) => word.replace(stamp, &zone.to_datetime(at).strftime("%b %-d, %Y, %H:%M").to_string()),
            None => word.to_owned(),
        }
    };
    text.split_inclusive(' ').map(reword).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_in_a_cause_is_shown_in_the_sites_zone() {
        let cause = "no 997 came by 2026-07-02T01:30:00Z, for 2026-07-01.edi";
        let shown = in_zone(cause, &TimeZone::get("America/New_York").unwrap());
        assert_eq!(shown, "no 997 came by Jul 1, 2026, 21:30, for 2026-07-01.edi");
    }
}
