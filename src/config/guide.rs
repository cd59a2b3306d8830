//! `[guide]`: the rules of a partner's own EDI guide. It is in a profile, or in the file that `--guide` names.

use std::path::Path;

use jiff::tz::TimeZone;
use usage::{LocalGuide, Zones};

use super::source::ConfigFile;
use super::{Problems, Section};

/// The most that REF02 holds.
const LONGEST_ACCOUNT: usize = 30;

pub(super) fn zone(name: &str) -> Result<TimeZone, &'static str> {
    Zones::named(name).ok_or("must be a time zone such as America/New_York")
}

pub(super) fn read(section: &Section) -> LocalGuide {
    let account_digits = section.get("account_digits");
    if account_digits.is_some_and(|digits| !(1..=LONGEST_ACCOUNT).contains(&digits)) {
        section.problem("account_digits", format!("must be from 1 to {LONGEST_ACCOUNT}"));
    }
    let entries: Vec<String> = section.get("ignore_findings").unwrap_or_default();
    let ignore = |entry: &String| {
        entry.parse().map_err(|error| section.problem("ignore_findings", format!("has {entry:?}, which {error}"))).ok()
    };
    LocalGuide {
        sender_zone: section.parsed("sender_zone", zone),
        interval_time: section.choice("interval_time").unwrap_or_default(),
        summary_covers: section.choice("summary_covers").unwrap_or_default(),
        account_digits,
        ignored: entries.iter().filter_map(ignore).collect(),
    }
}

/// The rest of a profile is not looked at, so its keys and secrets need not be at hand.
pub fn load(file: &Path) -> Result<LocalGuide, Problems> {
    of_source(ConfigFile::load(file, None))
}

fn of_source(source: ConfigFile) -> Result<LocalGuide, Problems> {
    let guide = source.root().and_then(|root| {
        // A profile need not have the table.
        if !root.has("role") {
            root.needs(&["guide"]);
        }
        root.allow_other_keys();
        root.section("guide").map(|section| read(&section))
    });
    let problems = source.into_problems();
    if problems.iter().all(|problem| problem.warning) { Ok(guide.unwrap_or_default()) } else { Err(Problems(problems)) }
}

#[cfg(test)]
mod tests {
    use usage::{IntervalTime, SummaryCovers};

    use super::*;

    fn problems(text: &str) -> Vec<String> {
        let problems = of_source(ConfigFile::of_text(text)).err().map(|problems| problems.0).unwrap_or_default();
        problems.into_iter().map(|problem| problem.message).collect()
    }

    #[test]
    fn a_profile_gives_its_table() {
        let text = "role = 'utility'\n[as2]\ncertificates = ['absent.crt']\n[guide]\nsender_zone = 'America/Chicago'\n\
            interval_time = 'start'\nsummary_covers = 'account'\naccount_digits = 12\nignore_findings = ['REF*LO', 'N103']";
        let guide = of_source(ConfigFile::of_text(text)).unwrap();
        assert_eq!(guide.sender_zone.unwrap().iana_name(), Some("America/Chicago"));
        assert_eq!(
            (guide.interval_time, guide.summary_covers, guide.account_digits),
            (IntervalTime::Start, SummaryCovers::Account, Some(12))
        );
        assert_eq!(problems("role = 'utility'"), [""; 0]);
        assert_eq!(problems("role = 'utility' # pasted\u{a0}text"), [""; 0]);
    }

    #[test]
    fn what_could_have_no_effect_is_refused() {
        assert_eq!(problems("sender_zone = 'UTC'"), ["`guide` is missing"]);
        assert_eq!(problems("[guide]\naccount_digits = 0"), ["`guide.account_digits` must be from 1 to 30"]);
        assert!(problems("[guide]\ninterval_times = 'end'")[0].contains("did you mean `interval_time`"));
        for entry in ["syntax", "unmatched", "gaps", "", "REF*", "REF*lo", "REF*LO*X", "REF09", "REF00", "BGN", "é1"] {
            let found = problems(&format!("[guide]\nignore_findings = ['MEA07', 'N4', 'period-gap', '{entry}']"));
            assert!(found.len() == 1 && found[0].contains(&format!("has {entry:?}, which")), "{found:?}");
        }
    }
}
