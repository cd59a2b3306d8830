//! X12 beside its meaning, with each finding under its segment. A long set is shown a stretch at a time, and what holds
//! no readable set is shown as the text that it is.

use std::collections::BTreeMap;
use std::io::{Read, Seek};

use maud::{Markup, html};
use store::Content;
use usage::{FindingCode, ReadOptions, Severity};
use x12::{Event, Excerpt, Set};

use super::meaning;
use super::visit::Visit;
use super::widgets::{count, grouped, size};
use crate::admin::api::http::Problem;

const SEGMENTS_SHOWN: u32 = 300;
const FINDINGS_LISTED: usize = 30;
const BYTES_SHOWN: u64 = 16 << 10;

/// A finding of ours, or an error that a partner reported.
#[derive(Clone)]
pub(super) struct Note {
    /// ST is 1.
    pub segment: u32,
    pub element: Option<usize>,
    pub rejects: bool,
    pub message: String,
    pub rule: Option<String>,
}

impl Note {
    fn tone(&self) -> &'static str {
        if self.rejects { "bad" } else { "warn" }
    }
}

/// The first set with this ST02, with its own findings and these.
pub(super) fn of_set(
    visit: &Visit,
    mut content: Content,
    reading: &ReadOptions,
    control: &str,
    notes: &[Note],
) -> Result<Markup, Problem> {
    let first = visit.fields.get::<u32>("segment")?.unwrap_or(1).max(1);
    let options = x12::Options { limits: visit.site.settings.limits, bare_sets: false };
    let show = |set: &Set| (set.control() == control).then(|| segments(visit, set, reading, first, notes.to_vec()));
    // The error is what ends the reading early.
    let read = x12::read(&mut content, &options, show, |event| match event {
        Event::Set(_, Some(shown)) => Err(shown),
        _ => Ok(()),
    });
    match read {
        Err(shown) => Ok(shown),
        Ok(_) => {
            content.rewind().map_err(anyhow::Error::from)?;
            of_text(content)
        }
    }
}

pub(super) fn of_text(content: Content) -> Result<Markup, Problem> {
    let (whole, mut bytes) = (content.size(), Vec::new());
    content.take(BYTES_SHOWN).read_to_end(&mut bytes).map_err(anyhow::Error::from)?;
    let text = x12::text(&bytes).replace('\r', "");
    let text = if text.contains("~\n") { text } else { text.replace('~', "~\n") };
    Ok(html! {
        pre { (text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")) }
        @if whole > BYTES_SHOWN { p.more { "This is only the start. Download the file to see all " (size(whole)) "." } }
    })
}

/// Adds the set's findings, and returns the words for the segments that `is_shown` picks.
fn examine(
    reading: &ReadOptions,
    set: &Set,
    is_shown: impl Fn(u32) -> bool,
    notes: &mut Vec<Note>,
) -> BTreeMap<u32, String> {
    let record = reading.read(set);
    let inquiry = usage::read_inquiry(set);
    let mut meanings = BTreeMap::from([(1, format!("Start of the {} set {}", set.id(), set.control()))]);
    let syntax = set.walk(|segment| {
        if is_shown(segment.position) {
            meanings.extend(meaning::of_segment(segment).map(|words| (segment.position, words)));
        }
        Ok(())
    });
    let readings = record.iter().flat_map(|record| &record.series).flat_map(|series| &series.readings);
    meanings.extend(readings.filter(|it| is_shown(it.segment)).map(|it| (it.segment, meaning::of_reading(it))));

    notes.extend(syntax.errors.iter().map(|error| Note {
        segment: error.position,
        element: error.element(),
        rejects: error.rejects,
        message: error.message.clone(),
        rule: Some(if error.rejects { "X12: the set is rejected" } else { "X12: the 997 only notes it" }.into()),
    }));
    let findings = record.iter().flat_map(|it| &it.findings).chain(inquiry.iter().flat_map(|it| &it.findings));
    notes.extend(findings.filter(|finding| finding.code != FindingCode::Syntax).map(|finding| Note {
        segment: finding.segment,
        element: finding.element.map(usize::from),
        rejects: finding.severity == Severity::Error,
        message: finding.message.clone(),
        rule: finding.rule.as_deref().map(str::to_owned),
    }));
    notes.sort_by_key(|note| note.segment);
    meanings
}

fn segments(visit: &Visit, set: &Set, reading: &ReadOptions, first: u32, mut notes: Vec<Note>) -> Markup {
    let end = first.saturating_add(SEGMENTS_SHOWN);
    let meanings = examine(reading, set, |position| (first..end).contains(&position), &mut notes);

    // Asked for a segment past the last, the locator gives the last again.
    let (mut locator, mut lines, mut has_more) = (set.locator(), Vec::new(), false);
    let mut before = (first > 1).then(|| locator.segment(first - 1).place(None));
    for position in first..=end {
        let source = locator.segment(position);
        if before.replace(source.place(None)) == Some(source.place(None)) {
            break;
        } else if position == end {
            has_more = true;
        } else {
            let here: Vec<&Note> = notes.iter().filter(|note| note.segment == position).collect();
            lines.push((position, source.excerpt(here.first().and_then(|note| note.element)), here));
        }
    }
    let address = |position: u32| {
        let stretch = position.saturating_sub(1) / SEGMENTS_SHOWN * SEGMENTS_SHOWN + 1;
        format!("{}#segment-{position}", visit.with(&[("segment", &stretch.to_string())]))
    };
    html! {
        @if !notes.is_empty() {
            ul.findings {
                @for note in notes.iter().take(FINDINGS_LISTED) {
                    li class=(note.tone()) { a href=(address(note.segment)) { "Segment " (grouped(note.segment)) } " " (note.message) }
                }
                @if notes.len() > FINDINGS_LISTED { li { (count(notes.len() - FINDINGS_LISTED, "more finding")) " on later segments" } }
            }
        }
        ol.x12 start=(first) {
            @for (position, excerpt, here) in &lines { (line(*position, excerpt, meanings.get(position), here)) }
        }
        @if first > 1 || has_more {
            nav.pager aria-label="Segments" {
                @if first > 1 { a.button href=(address(first.saturating_sub(SEGMENTS_SHOWN).max(1))) { "Earlier segments" } }
                @if has_more { a.button href=(address(end)) { "Later segments" } }
            }
        }
    }
}

fn line(position: u32, Excerpt { text, underline }: &Excerpt, meaning: Option<&String>, notes: &[&Note]) -> Markup {
    let tone = notes.iter().max_by_key(|note| note.rejects).map(|note| note.tone());
    let tag = text.find(|c: char| !c.is_ascii_alphanumeric()).unwrap_or(text.len());
    html! {
        li id={ "segment-" (position) } class=[tone] {
            span.position { (position) }
            code {
                @if notes.is_empty() { b { (&text[..tag]) } (&text[tag..]) } @else {
                    (&text[..underline.start]) mark { (&text[underline.clone()]) } (&text[underline.end..])
                }
            }
            span.meaning { @if let Some(meaning) = meaning { (meaning) } @else if &text[..tag] == "SE" { "End of the set" } }
            @for note in notes { p { (note.message) @if let Some(rule) = &note.rule { small { (rule) } } } }
        }
    }
}
