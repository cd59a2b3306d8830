//! The parts that pages are made of, and how numbers and times are written.

use std::fmt::Display;

use common::Choice;
use jiff::Timestamp;
use jiff::civil::Date;
use maud::{Markup, html};
use store::{Document, PartnerId, Queue, Via};
use usage::Number;

use super::visit::{Visit, account_path, address_of};

/// Rows in a list.
pub(super) const PAGE: usize = 50;

pub(super) fn text(value: impl Display) -> Markup {
    html! { (value.to_string()) }
}

/// A dash stands for what is absent.
pub(super) fn maybe(value: Option<Markup>) -> Markup {
    value.unwrap_or_else(|| html! { span.quiet { "–" } })
}

pub(super) fn link(address: impl Display, label: impl Display) -> Markup {
    html! { a href=(address.to_string()) { (label.to_string()) } }
}

pub(super) fn download(address: &str, file_name: &str, label: &str) -> Markup {
    html! { a.button href=(address) download=(file_name) { "↓ " (label) } }
}

/// A cell with a second, quieter line.
pub(super) fn with_note(main: Markup, note: Option<impl Display>) -> Markup {
    html! { (main) @if let Some(note) = note { small { (note.to_string()) } } }
}

/// Words in which commands and keys are in backticks.
pub(super) fn prose(words: &str) -> Markup {
    html! { @for (place, part) in words.split('`').enumerate() { @if place % 2 == 1 { code { (part) } } @else { (part) } } }
}

/// `accepted_with_errors` as "Accepted with errors".
pub(super) fn words(name: &str) -> String {
    // A single word with a digit is a code, such as TA1.
    if name.contains(|c: char| c.is_ascii_digit()) && name.chars().all(char::is_alphanumeric) {
        return name.to_uppercase();
    }
    let mut letters = name.chars().map(|c| if c == '_' { ' ' } else { c });
    letters.next().map(|first| first.to_ascii_uppercase()).into_iter().chain(letters).collect()
}

/// A state of anything, colored by what it means to the operator.
pub(super) fn badge(state: &str) -> Markup {
    let tone = match state {
        "accepted" | "passed" | "fulfilled" | "delivered" | "done" | "valid" | "working" => "good",
        "rejected" | "failed" | "refused" | "parked" | "critical" | "expired" | "gap" => "bad",
        "overdue" | "failing" | "accepted_with_errors" | "warning" | "estimated" | "check" | "in_doubt" => "warn",
        "sent" | "received" | "acknowledged" | "leased" => "info",
        _ => "plain",
    };
    html! { span class={ "badge " (tone) } { (words(state)) } }
}

pub(super) fn via(via: Via) -> String {
    if via == Via::Folder { "folder".into() } else { via.name().to_uppercase() }
}

pub(super) fn contents_of(queue: Queue) -> &'static str {
    match queue {
        Queue::Hu => "Usage history",
        Queue::Hiu => "Interval history",
        Queue::Mu => "Monthly usage",
        Queue::Requests => "Request or response",
        Queue::Other => "Other",
        Queue::Test => "Test data",
        Queue::Rejected => "Rejected",
    }
}

/// With commas between the thousands. No digit changes.
pub(super) fn grouped(number: impl Display) -> String {
    let mut text = number.to_string();
    let (start, mut at) = (usize::from(text.starts_with('-')), text.find('.').unwrap_or(text.len()));
    while at > start + 3 {
        at -= 3;
        text.insert(at, ',');
    }
    text
}

pub(super) fn count(number: impl Display, noun: &str) -> String {
    let number = grouped(number);
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

pub(super) fn amount(number: Number, unit: &str) -> String {
    format!("{} {}", grouped(number.0.normalize()), unit.replace('_', " "))
}

pub(super) fn size(bytes: u64) -> String {
    match bytes {
        0..1_000 => count(bytes, "byte"),
        1_000..1_000_000 => format!("{:.1} kB", bytes as f64 / 1e3),
        _ => format!("{:.1} MB", bytes as f64 / 1e6),
    }
}

pub(super) fn length(seconds: u64) -> String {
    match seconds {
        0..7_200 => count(seconds / 60, "minute"),
        7_200..172_800 => count(seconds / 3_600, "hour"),
        _ => count(seconds / 86_400, "day"),
    }
}

pub(super) fn day(day: Date) -> String {
    day.strftime("%b %-d, %Y").to_string()
}

pub(super) fn period(document: &Document) -> Option<String> {
    Some(format!("{} – {}", day(document.summary.first_day?), day(document.summary.last_day?)))
}

/// For an account number: half of one is another number.
pub(super) fn unbroken(content: Markup) -> Markup {
    html! { span.unbroken { (content) } }
}

/// A link to the account that a document is for.
pub(super) fn account(document: &Document) -> Markup {
    let Document { summary, partner, sender, queue, .. } = document;
    maybe(
        summary
            .account
            .as_ref()
            .map(|account| match queue {
                Queue::Hu | Queue::Hiu | Queue::Mu => {
                    let place = [("partner", partner.as_str()), ("sender", sender.as_str())];
                    link(address_of(&account_path(account), place), account)
                }
                _ => text(account),
            })
            .map(unbroken),
    )
}

pub(super) fn card(title: &str, aside: Markup, body: Markup) -> Markup {
    html! { section.card { header { h2 { (title) } div.aside { (aside) } } (body) } }
}

pub(super) fn empty(title: &str, advice: Markup) -> Markup {
    html! { div.empty { strong { (title) } p { (advice) } } }
}

/// What is wrong with an input, from the API's line for each problem.
pub(super) fn problems(title: &str, lines: &str) -> Markup {
    let has_place =
        |(place, _): &(&str, &str)| ["row ", "sheet ", "line ", "request "].iter().any(|it| place.starts_with(it));
    let row = |line: &str| {
        let (place, problem) = line.split_once(": ").filter(has_place).unwrap_or(("all of it", line));
        [text(place), prose(problem)]
    };
    html! { div.problems role="alert" { (card(title, html! {}, table(["Where", "Detail"], lines.lines().map(row), html! {}))) } }
}

pub(super) fn tile(label: &str, value: impl Display, unit: &str, note: Markup) -> Markup {
    html! { div.tile { span { (label) } strong { (value.to_string()) " " small { (unit) } } span { (note) } } }
}

/// Those that have a value.
pub(super) fn facts<'a>(facts: impl IntoIterator<Item = (&'a str, Option<Markup>)>) -> Markup {
    html! { dl.facts { @for (name, value) in facts { @if let Some(value) = value { div { dt { (name) } dd { (value) } } } } } }
}

/// A heading that starts with `#` is that of a column of numbers. On a phone each cell shows its heading.
pub(super) fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [Markup; N]>,
    if_empty: Markup,
) -> Markup {
    let mut rows = rows.into_iter().peekable();
    if rows.peek().is_none() {
        return if_empty;
    }
    let columns =
        headings.map(|heading| (heading.trim_start_matches('#'), heading.starts_with('#').then_some("number")));
    html! {
        table.list {
            thead { tr { @for (heading, class) in columns { th scope="col" class=[class] { (heading) } } } }
            tbody {
                @for row in rows {
                    tr { @for (cell, (heading, class)) in row.into_iter().zip(columns) { td class=[class] data-heading=(heading) { (cell) } } }
                }
            }
        }
    }
}

/// The cursor of the page after a full one.
pub(super) fn last_of<T, C>(rows: &[T], cursor: impl Fn(&T) -> C) -> Option<C> {
    rows.last().filter(|_| rows.len() == PAGE).map(cursor)
}

impl Visit {
    pub fn time(&self, at: Timestamp) -> Markup {
        self.timed(at, at.to_zoned_datetime(self.zone().clone()).strftime("%b %-d, %Y, %H:%M"))
    }

    pub fn ago(&self, at: Timestamp) -> Markup {
        let seconds = self.now.as_second() - at.as_second();
        match seconds {
            ..=-60 => self.timed(at, format!("in {}", length(seconds.unsigned_abs()))),
            -59..60 => self.timed(at, "just now"),
            60.. => self.timed(at, format!("{} ago", length(seconds.unsigned_abs()))),
        }
    }

    fn timed(&self, at: Timestamp, label: impl Display) -> Markup {
        let exact = at.to_zoned_datetime(self.zone().clone()).strftime("%Y-%m-%d %H:%M:%S %Z").to_string();
        html! { time datetime=(format!("{at:.0}")) title=(exact) { (label.to_string()) } }
    }

    pub fn partner(&self, partner: &PartnerId) -> Markup {
        text(self.name_of(partner))
    }

    /// Only its label, for a user who cannot open it.
    pub fn link(&self, address: impl Display, label: impl Display) -> Markup {
        if self.can_open(&address.to_string()) { link(address, label) } else { text(label) }
    }

    /// A form that changes something. Nothing, for a user who cannot use it.
    pub fn form(&self, action: &str, content: Markup) -> Markup {
        self.encoded_form(action, None, content)
    }

    /// The same, with files or long text.
    pub fn upload_form(&self, action: &str, content: Markup) -> Markup {
        self.encoded_form(action, Some("multipart/form-data"), content)
    }

    fn encoded_form(&self, action: &str, encoding: Option<&str>, content: Markup) -> Markup {
        if !self.can_post(action) {
            return html! {};
        }
        html! {
            form method="post" action=(action) enctype=[encoding] {
                input type="hidden" name="key" value=(self.session_key.form_key(&self.session));
                input type="hidden" name="made" value=(self.now.as_microsecond());
                (content)
            }
        }
    }

    /// A form that narrows this page.
    pub fn filters(&self, fields: Markup) -> Markup {
        html! { form.fields action=(self.path) { (fields) button { "Show" } } }
    }

    pub fn input(&self, label: &str, name: &str, kind: &str) -> Markup {
        html! { label { (label) input type=(kind) name=(name) value=[self.fields.text(name)]; } }
    }

    pub fn select<'a>(&self, label: &str, name: &str, options: impl Iterator<Item = (&'a str, String)>) -> Markup {
        html! {
            label {
                (label)
                select name=(name) {
                    option value="" { "Any" }
                    @for (value, shown) in options { option value=(value) selected[self.fields.text(name) == Some(value)] { (shown) } }
                }
            }
        }
    }

    pub fn select_choice<T: Choice>(&self, label: &str, name: &str) -> Markup {
        self.select(label, name, T::NAMES.iter().map(|(name, _)| (*name, words(name))))
    }

    pub fn select_partner(&self) -> Markup {
        self.select("Partner", "partner", self.site.partners.values().map(|it| (it.id.as_str(), it.name.clone())))
    }

    /// Leads through a list whose place is in the field `name`.
    pub fn pager(&self, name: &str, next: Option<impl Display>) -> Markup {
        let is_first = self.fields.text(name).is_none();
        html! {
            @if !is_first || next.is_some() {
                nav.pager aria-label="Pages" {
                    @if !is_first { a.button href=(self.with(&[(name, "")])) { "First page" } }
                    @if let Some(next) = next { a.button rel="next" href=(self.with(&[(name, &next.to_string())])) { "Next page" } }
                }
            }
        }
    }
}

/// A format's name on a button.
pub(super) fn format(name: &str) -> String {
    match name {
        "greenbutton" => "Green Button".into(),
        "xlsx" => "Workbook".into(),
        _ if name.len() <= 4 => name.to_uppercase(),
        _ => words(name),
    }
}
