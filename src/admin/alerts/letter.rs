//! The words of an alert mail. The subject holds only our own words and ids; what a partner wrote stays in the body,
//! on one line and without control characters.

use store::Alert;

use super::book::News;
use crate::admin::attention::{Kind, Severity};
use crate::config::Settings;

const MOST_ITEMS: usize = 50;
const LONGEST_DETAIL: usize = 1000;

pub struct Letter {
    pub subject: String,
    pub body: String,
}

impl Letter {
    pub fn test(settings: &Settings) -> Self {
        let body = "This is a test. Alerts from this gateway reach you, and there is nothing to do.\n";
        Self::signed(settings, "A test of the alerts", body.to_owned())
    }

    /// `items` is in order, and not empty.
    pub(super) fn about(settings: &Settings, items: &[(News, &Alert)]) -> Self {
        let mut body = String::new();
        for group in items[..items.len().min(MOST_ITEMS)].chunk_by(|a, b| a.0 == b.0) {
            body += &format!("{}\n\n", label(group[0].0).to_uppercase());
            body.extend(group.iter().map(|(news, alert)| paragraph(settings, *news, alert)));
        }
        if items.len() > MOST_ITEMS {
            body += &format!("And {} more.\n\n", items.len() - MOST_ITEMS);
        }
        body += "`meterpost status` shows how things stand now.\n";
        // A recovery is the news of a mail that otherwise only repeats itself.
        let (news, first) = items.iter().find(|(news, _)| *news != News::Open).unwrap_or(&items[0]);
        let more = if items.len() > 1 { format!(" (and {} more)", items.len() - 1) } else { String::new() };
        Self::signed(settings, &format!("{}: {}{more}", label(*news), first.concern.headline()), body)
    }

    fn signed(settings: &Settings, subject: &str, body: String) -> Self {
        let (name, host) = (one_line(&settings.name), super::host_name());
        Self {
            subject: format!("[{name}] {}", one_line(subject)),
            body: format!("{body}\n-- \nMeterpost at {name}, on {host}\n"),
        }
    }
}

fn label(news: News) -> &'static str {
    match news {
        News::New => "Needs attention",
        News::Worse => "Worse",
        News::Open => "Still open",
        News::Resolved => "Resolved",
        News::Missed => "Came and went",
    }
}

fn paragraph(settings: &Settings, news: News, Alert { concern, opened, gone, .. }: &Alert) -> String {
    let local =
        |time: jiff::Timestamp| time.to_zoned_datetime(settings.time_zone.clone()).strftime("%F %R %Z").to_string();
    let mark = if concern.severity == Severity::Critical && gone.is_none() { " (critical)" } else { "" };
    let mut lines = vec![format!("{}{mark}", concern.headline())];
    if news != News::Resolved && !concern.detail.is_empty() {
        lines.push(one_line(&concern.detail));
    }
    let since = local(concern.since.unwrap_or(*opened));
    match gone {
        Some(gone) => lines.push(format!("From {since} to {}.", local(*gone))),
        None => lines.extend([format!("Since {since}."), format!("What to do: {}", concern.advice)]),
    }
    let ages = [
        Kind::RejectedMessages,
        Kind::FailedMessages,
        Kind::OverdueAcknowledgments,
        Kind::OverdueReceipts,
        Kind::OverdueRequests,
    ];
    if gone.is_some() && ages.contains(&concern.kind) {
        lines.push("It is settled, or it has become older than `look_back`.".to_owned());
    }
    format!("* {}\n\n", lines.join("\n  "))
}

fn one_line(text: &str) -> String {
    let is_break = |c: char| c.is_control() || c.is_whitespace();
    text.chars().take(LONGEST_DETAIL).map(|c| if is_break(c) { ' ' } else { c }).collect()
}
