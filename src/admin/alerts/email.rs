//! The words of an alert mail. The subject holds only our own words and ids; what a partner wrote stays in the body,
//! on one line and without control characters.

use store::Alert;

use super::schedule::Change;
use crate::admin::attention::{Kind, Severity};
use crate::config::Settings;

const MOST_ITEMS: usize = 50;
const LONGEST_DETAIL: usize = 1000;

pub struct Email {
    pub subject: String,
    pub body: String,
}

impl Email {
    pub fn test(settings: &Settings) -> Self {
        let body = "This is a test. Alerts from this gateway can reach you. No action is needed.\n";
        Self::signed(settings, "Test alert", body.to_owned())
    }

    /// `items` is in order, and not empty.
    pub(super) fn about(settings: &Settings, items: &[(Change, &Alert)]) -> Self {
        let mut body = String::new();
        for group in items[..items.len().min(MOST_ITEMS)].chunk_by(|a, b| a.0 == b.0) {
            body += &format!("{}\n\n", label(group[0].0).to_uppercase());
            body.extend(group.iter().map(|(news, alert)| paragraph(settings, *news, alert)));
        }
        if items.len() > MOST_ITEMS {
            body += &format!("And {} more.\n\n", items.len() - MOST_ITEMS);
        }
        body += "`meterpost status` shows the current state.\n";
        // The subject names the first item that changed, so that a recovery is not hidden behind a reminder.
        let (news, first) = items.iter().find(|(news, _)| *news != Change::Open).unwrap_or(&items[0]);
        let more = if items.len() > 1 { format!(" (and {} more)", items.len() - 1) } else { String::new() };
        Self::signed(settings, &format!("{}: {}{more}", label(*news), first.concern.headline()), body)
    }

    fn signed(settings: &Settings, subject: &str, body: String) -> Self {
        let (name, host) = (one_line(&settings.name), crate::gateway::host_name());
        Self {
            subject: format!("[{name}] {}", one_line(subject)),
            body: format!("{body}\n-- \nMeterpost at {name}, on {host}\n"),
        }
    }
}

fn label(news: Change) -> &'static str {
    match news {
        Change::New => "Needs attention",
        Change::Worse => "Worse",
        Change::Open => "Still open",
        Change::Resolved => "Resolved",
        Change::Missed => "Occurred and resolved",
    }
}

fn paragraph(settings: &Settings, news: Change, Alert { concern, opened, gone, .. }: &Alert) -> String {
    let local =
        |time: jiff::Timestamp| time.to_zoned_datetime(settings.time_zone.clone()).strftime("%F %R %Z").to_string();
    let mark = if concern.severity == Severity::Critical && gone.is_none() { " (critical)" } else { "" };
    let mut lines = vec![format!("{}{mark}", concern.headline())];
    if news != Change::Resolved && !concern.detail.is_empty() {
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
        lines.push("It was resolved, or it is now older than `look_back`.".to_owned());
    }
    format!("* {}\n\n", lines.join("\n  "))
}

fn one_line(text: &str) -> String {
    let is_break = |c: char| c.is_control() || c.is_whitespace();
    text.chars().take(LONGEST_DETAIL).map(|c| if is_break(c) { ' ' } else { c }).collect()
}
